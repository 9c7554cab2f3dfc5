//! The config of `enflux compare`: that of `enflux run`, and a `[compare]` table.

mod axes;
mod cases;
mod tune;
mod variants;

use super::{Document, parse_value};
use crate::jobs::compare::{Comparison, Options};
use crate::{Error, Result};
use axes::SweptKey;
use cases::{Entry, Expanded};
use serde::Deserialize;
use std::path::PathBuf;
use toml::{Table, Value};
use tune::TuneTable;
use variants::{VariantReader, add_new};

/// What is compared, besides the config's own scheme, if it lists no cases and no grid.
const MAIN_SCHEMES: [&str; 6] = ["letkf", "enkf", "pi", "denkf", "ensrf", "free"];

/// The keys that are read here; the others are each case's to check.
#[derive(Deserialize)]
struct Outer {
    seed: Option<u64>,
    #[serde(default)]
    compare: CompareTable,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct CompareTable {
    seeds: Option<Value>,
    score: Option<String>,
    exact: Option<bool>,
    snapshots: Option<Vec<usize>>,
    #[serde(default)]
    cases: Vec<Table>,
    #[serde(default)]
    grid: Table,
    tune: Option<Table>,
}

/// A comparison as a config defines it.
pub(crate) struct Compare {
    pub comparison: Comparison,
    /// The config and every file that any case names.
    pub inputs: Vec<PathBuf>,
}

/// Checks every case of `document`. `assigned` are the keys that the command line has set.
pub(crate) fn read(document: &Document, assigned: &[&str]) -> Result<Compare> {
    document.blaming(|| build(document, document.parse()?, assigned))
}

fn build(document: &Document, Outer { seed, compare }: Outer, assigned: &[&str]) -> Result<Compare> {
    let CompareTable { seeds: listed, score, exact, snapshots, mut cases, grid, tune } = compare;
    let seeds = seeds("compare.seeds", listed.unwrap_or(Value::Integer(5)), seed.unwrap_or(1))?;
    let tuning = tune.map(|table| TuneTable::read(table, &seeds)).transpose()?;
    let mut shared = axes::grid("compare.grid", &grid)?;
    if cases.is_empty() {
        cases.push(Table::new());
        if shared.is_empty() {
            shared.push(main_schemes(document));
        }
    }
    let entry =
        |(index, table)| Entry::read(&format!("compare.cases[{index}]"), table, &shared, document.table());
    let entries: Vec<Entry> = cases.into_iter().enumerate().map(entry).collect::<Result<_>>()?;
    let mut reader = VariantReader::new(document);
    let mut expanded = Expanded::default();
    entries.iter().try_for_each(|entry| expanded.add(entry, tuning.as_ref(), &mut reader))?;

    let is_fixed = |case: &&crate::jobs::compare::Case| tuning.is_some() && case.variants.len() == 1;
    let fixed: Vec<&str> = expanded.cases.iter().filter(is_fixed).map(|case| case.name.as_str()).collect();
    reader.notes.extend(
        (!fixed.is_empty())
            .then(|| format!("not tuned, as there is nothing to choose between: {}", fixed.join("; "))),
    );
    let tuning = tuning.filter(|_| fixed.len() < expanded.cases.len());
    let (tuned_keys, tuning_seeds) = tuning.map(|tuning| (tuning.keys(), tuning.seeds)).unwrap_or_default();
    let options = Options { seeds, tuning_seeds, tuned_keys, score, exact, snapshots };
    let mut comparison = Comparison::new(expanded.cases, expanded.variants, options)?;
    let overruled = assigned.iter().filter(|key| entries.iter().flat_map(Entry::keys).any(|own| own == *key));
    let overruled = overruled.map(|key| format!("cases that set or sweep {key} keep their own value of it"));
    comparison.warnings = reader.warnings;
    comparison.notes.extend(reader.notes.into_iter().chain(overruled));
    Ok(Compare { comparison, inputs: reader.inputs })
}

fn main_schemes(document: &Document) -> SweptKey {
    let own = document.table().get("filter").and_then(|filter| filter.get("scheme"));
    let mut values = Vec::from_iter(own.cloned());
    add_new(&mut values, MAIN_SCHEMES.map(Value::from));
    SweptKey { key: "filter.scheme".to_owned(), values }
}

/// A list of seeds, or how many there are from `first` on.
fn seeds(key: &str, value: Value, first: u64) -> Result<Vec<u64>> {
    let seeds: Vec<u64> = match value {
        Value::Array(_) => parse_value(key, value)?,
        _ => (first..).take(parse_value::<usize>(key, value)?.min(axes::MOST + 1)).collect(),
    };
    Error::unless((1..=axes::MOST).contains(&seeds.len()), key, "must give from 1 to 10,000 seeds")?;
    let distinct = seeds.iter().collect::<std::collections::HashSet<_>>().len() == seeds.len();
    Error::unless(distinct, key, "lists a seed twice, which would narrow the intervals; remove one")?;
    Ok(seeds)
}
