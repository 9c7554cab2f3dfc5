//! The settings of each case. Files are read once for all the variants that differ only in their filter.

use super::axes::Change;
use crate::config::filter::FilterTable;
use crate::config::{Document, parse_value, regional, subject};
use crate::inversion::UNUSED;
use crate::jobs::Subject;
use crate::jobs::compare::Variant;
use crate::{Error, Result};
use std::path::PathBuf;
use std::sync::Arc;
use toml::Table;

pub(super) struct Reader<'a> {
    document: &'a Document,
    /// Each config that was read, without its filter, and its settings.
    problems: Vec<(Table, Subject)>,
    /// Footprints are large, so all cases share them.
    kept: Arc<crate::io::kept::Kept>,
    pub inputs: Vec<PathBuf>,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(document: &'a Document) -> Self {
        Self {
            document,
            problems: Vec::new(),
            kept: Arc::default(),
            inputs: Vec::new(),
            notes: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// The config with these changes. An error names the case.
    pub(super) fn variant(&mut self, case: &str, changes: &[Change]) -> Result<Variant> {
        let (problem, settings) = self.read(changes).map_err(|error| {
            let in_case = |problem: &str| format!("in the case `{case}`, {problem}");
            match error {
                Error::Input { path, line, key, problem } => {
                    Error::Input { path, line, key, problem: in_case(&problem) }
                }
                Error::Setting { key, problem } => {
                    let key = key.trim_start_matches("--set ");
                    match self.document.has_file() {
                        true => Error::Input {
                            path: self.document.path().to_owned(),
                            line: None,
                            key: Some(key.to_owned()),
                            problem: in_case(&format!("{key}: {problem}")),
                        },
                        false => Error::setting(key, in_case(&problem)),
                    }
                }
                other => other,
            }
        })?;
        let used = changes.iter().filter(|change| has_effect(change, &settings));
        let label = used.clone().map(Change::assignment).collect::<Vec<_>>().join(" ");
        let changes = used.map(|change| (change.key.clone(), change.json())).collect();
        Ok(Variant { label, changes, problem, settings })
    }

    fn read(&mut self, changes: &[Change]) -> Result<(usize, Subject)> {
        let mut document = self.document.clone();
        document.set("compare", None)?;
        changes.iter().try_for_each(|change| change.apply(&mut document))?;
        let mut rest = document.table().clone();
        let is_regional = regional::is_meant(&document);
        let (filter, ignored) = document.blaming(|| {
            let table =
                rest.remove("filter").map(|table| parse_value::<FilterTable>("filter", table)).transpose()?;
            if is_regional {
                regional::filter(table.as_ref(), &document)
            } else {
                table.unwrap_or_default().read(&[], &document.supplied)
            }
        })?;
        if let Some(problem) = self.problems.iter().position(|(known, _)| *known == rest) {
            return document
                .blaming(|| Ok((problem, self.problems[problem].1.with_filter(filter).checked()?)));
        }
        document.kept = is_regional.then(|| self.kept.clone());
        let subject::Read { subject: settings, inputs, mut notes, warnings } = subject::read(&document)?;
        // That one filter table serves all schemes is the point of a comparison.
        notes.retain(|note| Some(note) != ignored.as_ref());
        add_new(&mut self.inputs, inputs);
        add_new(&mut self.warnings, warnings);
        add_new(&mut self.notes, notes);
        self.problems.push((rest, settings.clone()));
        Ok((self.problems.len() - 1, settings))
    }
}

/// False for a filter key that the scheme ignores.
pub(super) fn has_effect(change: &Change, settings: &Subject) -> bool {
    change.filter_key().and_then(crate::analysis::FilterKey::named).is_none_or(|key| {
        settings.filter().algorithm.uses(key) && (settings.cycle().is_some() || !UNUSED.contains(&key))
    })
}

pub(super) fn add_new<T: PartialEq>(known: &mut Vec<T>, more: impl IntoIterator<Item = T>) {
    for item in more {
        if !known.contains(&item) {
            known.push(item);
        }
    }
}
