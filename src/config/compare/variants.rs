//! The settings of each case. Files are read once for all the variants that differ only in their filter.

use super::axes::Change;
use crate::config::filter::FilterTable;
use crate::config::{Document, parse_value, run};
use crate::experiment::Settings;
use crate::jobs::compare::Variant;
use crate::team::Team;
use crate::{Error, Result};
use std::path::PathBuf;
use toml::{Table, Value};

pub(super) struct Reader<'a> {
    document: &'a Document,
    /// Each config that was read, without its filter, and its settings.
    problems: Vec<(Table, Settings)>,
    pub inputs: Vec<PathBuf>,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(document: &'a Document) -> Self {
        Self { document, problems: Vec::new(), inputs: Vec::new(), notes: Vec::new(), warnings: Vec::new() }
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

    fn read(&mut self, changes: &[Change]) -> Result<(usize, Settings)> {
        let mut document = self.document.clone();
        document.set("compare", None)?;
        changes.iter().try_for_each(|change| change.apply(&mut document))?;
        let mut rest = document.table().clone();
        let filter = rest.remove("filter").unwrap_or_else(|| Value::Table(Table::new()));
        let (filter, ignored) = document
            .blaming(|| parse_value::<FilterTable>("filter", filter)?.read(&[], &document.supplied))?;
        if let Some(problem) = self.problems.iter().position(|(known, _)| *known == rest) {
            return document.blaming(|| {
                let settings = Settings { filter, ..self.problems[problem].1.clone() }.checked()?;
                settings.size().require(&Team::solo())?;
                Ok((problem, settings))
            });
        }
        let run::Run { settings, inputs, mut notes, warnings, .. } = run::read(&document, &Team::solo())?;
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
pub(super) fn has_effect(change: &Change, settings: &Settings) -> bool {
    change
        .filter_key()
        .and_then(crate::analysis::FilterKey::named)
        .is_none_or(|key| settings.filter.algorithm.uses(key))
}

pub(super) fn add_new<T: PartialEq>(known: &mut Vec<T>, more: impl IntoIterator<Item = T>) {
    for item in more {
        if !known.contains(&item) {
            known.push(item);
        }
    }
}
