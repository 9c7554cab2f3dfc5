//! From `[[compare.cases]]` and the grids to the rows of the table.

use super::axes::{self, Change, SweptKey, combinations, overlap};
use super::tune::TuneTable;
use super::variants::{VariantReader, add_new, has_effect};
use crate::config::parse_value;
use crate::jobs::compare::{Case, Variant};
use crate::{Error, Result};
use std::collections::HashSet;
use toml::Table;

const SCHEME: &str = "filter.scheme";

/// One entry of `[[compare.cases]]`.
pub(super) struct Entry {
    name: Option<String>,
    fixed: Vec<Change>,
    /// The axes of the shared grid that the case leaves alone, and then its own.
    axes: Vec<SweptKey>,
}

impl Entry {
    pub(super) fn read(origin: &str, mut table: Table, shared: &[SweptKey], config: &Table) -> Result<Self> {
        let [name, grid] = ["name", "grid"].map(|key| (format!("{origin}.{key}"), table.remove(key)));
        let own = grid.1.map(|value| axes::grid(&grid.0, &parse_value(&grid.0, value)?)).transpose()?;
        let own = own.unwrap_or_default();
        let fixed = axes::changes(origin, &table, Some(config))?;
        let taken = fixed.iter().map(|change| &change.key).chain(own.iter().map(|axis| &axis.key));
        let free = shared.iter().filter(|axis| !taken.clone().any(|key| overlap(key, &axis.key)));
        let axes = free.chain(&own).cloned().collect();
        let given: Option<String> = name.1.map(|value| parse_value(&name.0, value)).transpose()?;
        Error::unless(given.as_ref().is_none_or(|given| !given.trim().is_empty()), &name.0, "is empty")?;
        Ok(Self { name: given, fixed, axes })
    }

    /// The keys that the case sets or sweeps.
    pub(super) fn keys(&self) -> impl Iterator<Item = &String> {
        self.fixed.iter().map(|change| &change.key).chain(self.axes.iter().map(|axis| &axis.key))
    }

    /// Its name, or else its changes, followed by these swept values.
    fn title<'a>(&'a self, swept: impl Iterator<Item = &'a Change>) -> String {
        let last = |key: &'a str| key.rsplit('.').next().unwrap_or(key);
        let shown = self.fixed.iter().filter(|_| self.name.is_none());
        let keys = shown.clone().map(|change| &change.key).chain(self.axes.iter().map(|axis| &axis.key));
        let part = |change: &'a Change| {
            let is_clear = keys.clone().all(|key| *key == change.key || last(key) != last(&change.key));
            match &*change.key {
                SCHEME => change.word(),
                key => format!("{}={}", if is_clear { last(key) } else { key }, change.word()),
            }
        };
        self.name.iter().cloned().chain(shown.chain(swept).map(part)).collect::<Vec<_>>().join(", ")
    }
}

#[derive(Default)]
pub(super) struct Expanded {
    pub cases: Vec<Case>,
    pub variants: Vec<Variant>,
    names: HashSet<String>,
}

impl Expanded {
    /// Adds a case for each point of the entry's grid. Points that differ only in keys which the scheme ignores
    /// make one case.
    pub(super) fn add(
        &mut self,
        entry: &Entry,
        tuning: Option<&TuneTable>,
        reader: &mut VariantReader,
    ) -> Result<()> {
        let mut seen = HashSet::new();
        let mut effective = HashSet::new();
        for mut swept in combinations(&entry.axes)? {
            let changes = [&entry.fixed[..], &swept].concat();
            let title = entry.title(swept.iter());
            let variant = reader.variant(if title.is_empty() { "as given" } else { &title }, &changes)?;
            effective.extend(variant.changes.keys().cloned());
            if !seen.insert(variant.label.clone()) {
                continue;
            }
            let description = variant.problem.describe();
            swept.retain(|change| has_effect(change, &description));
            let scheme = description.filter.name();
            let title = |kept: &dyn Fn(&str) -> bool| {
                let title = entry.title(swept.iter().filter(|change| kept(&change.key)));
                if title.is_empty() { scheme.to_owned() } else { title }
            };
            let name = title(&|_| true);
            let family = title(&|key| key == SCHEME);
            let curve = |Change { key, .. }: &Change| {
                let others = entry.title(swept.iter().filter(|change| change.key != *key));
                let unnamed = if key == SCHEME { "all schemes" } else { scheme };
                (key.clone(), if others.is_empty() { unnamed.to_owned() } else { others })
            };
            let twice = format!("two cases are called `{name}`; give each its own `name`");
            Error::unless(self.names.insert(name.clone()), "compare.cases", &twice)?;
            let first = self.variants.len();
            match tuning {
                Some(tuning) => {
                    self.add_candidates(&name, &changes, &swept, tuning.axes(&description), reader)?
                }
                None => self.variants.push(variant),
            }
            axes::require_few(self.variants.len())?;
            let curves = swept.iter().map(curve).collect();
            self.cases.push(Case { name, family, curves, variants: first..self.variants.len() });
        }
        let note = |key: &String| {
            let name = entry.name.as_ref().map_or("its scheme".to_owned(), |name| format!("`{name}`"));
            format!("ignored, as {name} has no use for it: {key}")
        };
        let idle = entry.keys().filter(|&key| !effective.contains(key));
        add_new(&mut reader.notes, idle.map(note));
        Ok(())
    }

    /// A key that the case sweeps is not tuned.
    fn add_candidates(
        &mut self,
        name: &str,
        changes: &[Change],
        swept: &[Change],
        mut axes: Vec<SweptKey>,
        reader: &mut VariantReader,
    ) -> Result<()> {
        axes.retain(|axis| !swept.iter().any(|change| overlap(&change.key, &axis.key)));
        let kept: Vec<Change> =
            changes.iter().filter(|change| axes.iter().all(|axis| axis.key != change.key)).cloned().collect();
        let mut seen = HashSet::new();
        for tuned in combinations(&axes)? {
            let variant = reader.variant(name, &[&kept[..], &tuned].concat())?;
            self.variants.extend(seen.insert(variant.label.clone()).then_some(variant));
        }
        Ok(())
    }
}
