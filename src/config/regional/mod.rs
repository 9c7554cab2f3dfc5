//! The config of an inversion through footprints.
//!
//! What the files say is read once, and kept for any config that differs only in sizes or in its filter.

mod maps;
mod observations;
mod prior;

use super::run::answers::periods;
use super::run::time::TimeTable;
use super::{Document, filter::FilterTable};
use crate::inversion::{InverseProblem, UNUSED};
use crate::io::conversion;
use crate::io::per_mole_and_second;
use crate::jobs::regional::Sources;
use crate::{Error, Result};
use maps::Reader;
use observations::Blocks;
use prior::PriorTable;
use serde::Deserialize;
use std::path::PathBuf;
use toml::Value;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Root {
    seed: Option<u64>,
    note: Option<String>,
    model: ModelTable,
    time: TimeTable,
    truth: Option<TruthTable>,
    prior: PriorTable,
    observations: Value,
    filter: Option<FilterTable>,
    #[serde(default)]
    score: ScoreTable,
    #[serde(default)]
    totals: TotalsTable,
    #[serde(rename = "compare")]
    _compare: Option<toml::Table>,
    #[serde(rename = "fit")]
    _fit: Option<toml::Table>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ModelTable {
    #[serde(rename = "kind")]
    _kind: String,
    unit: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TruthTable {
    source: Option<Value>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct ScoreTable {
    #[serde(default)]
    halves: usize,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct TotalsTable {
    regions: Option<Value>,
    #[serde(alias = "periods")]
    period: Option<Value>,
    molar_mass: Option<f64>,
    unit: Option<String>,
}

/// An inversion as a config defines it.
pub(crate) struct Regional {
    pub inversion: InverseProblem,
    /// The config and every file that it names.
    pub inputs: Vec<PathBuf>,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

pub(crate) fn is_meant(document: &Document) -> bool {
    document.table().get("model").and_then(|model| model.get("kind")?.as_str()) == Some("footprints")
}

/// Checks `document` and reads the files that it names.
pub(crate) fn read(document: &Document) -> Result<Regional> {
    document.blaming(|| build(document, document.parse()?))
}

/// The filter of `table`, and a note if it ignores any key. With no table it is the exact one.
pub(super) fn filter(
    table: Option<&FilterTable>,
    document: &Document,
) -> Result<(crate::Filter, Option<String>)> {
    table.map_or(Ok((crate::Filter::new(crate::Algorithm::Kalman), None)), |table| {
        table.read(&UNUSED, &document.supplied)
    })
}

fn build(document: &Document, root: Root) -> Result<Regional> {
    let Root { seed, model, time, truth, prior, observations, score, totals, .. } = &root;
    let (clock, clock_note) = time.clock()?;
    Error::unless(
        clock.epoch.is_some(),
        "time.start",
        "must be a date such as 2014-03-01, as the footprints' times are",
    )?;
    let is_fraction = conversion("mol/mol", &model.unit).is_some();
    Error::unless(
        is_fraction,
        "model.unit",
        "must be a mole fraction, as footprints give: ppm, ppb, ppt or mol/mol",
    )?;
    let (filter, filter_note) = filter(root.filter.as_ref(), document)?;
    totals.molar_mass.iter().try_for_each(|&mass| Error::unless_positive("totals.molar_mass", mass))?;
    let unit = totals
        .unit
        .clone()
        .unwrap_or_else(|| if totals.molar_mass.is_some() { "Tg/yr" } else { "mol/s" }.to_owned());
    let size = per_mole_and_second(&unit, 0, totals.molar_mass)
        .map_err(|problem| Error::setting("totals.unit", problem))?;

    let mut reader = Reader::new(document, clock, totals.molar_mass);
    let blocks = Blocks::parse(observations)?;
    let given = truth
        .as_ref()
        .and_then(|truth| truth.source.as_ref())
        .filter(|source| source.as_str() != Some("prior"));
    let boundary = prior.boundary_source(&mut reader)?;
    let sources = Sources {
        clock,
        unit: model.unit.clone(),
        blocks: blocks.sources(&model.unit, truth.is_some(), &boundary, &mut reader)?,
        sectors: prior.sector_sources(&mut reader)?,
        boundary,
        truth: given.map(|source| reader.map("truth.source", source, true)).transpose()?,
        regions: totals
            .regions
            .as_ref()
            .map(|regions| reader.regions("totals.regions", regions))
            .transpose()?,
        periods: periods(totals.period.as_ref(), &clock)?,
        totals_unit: (unit, 1.0 / size),
    };
    let recipe = format!("{sources:?}");
    let inputs = reader.kept.made(&recipe, || sources.load())?;

    let boundary = inputs.boundary.1.sum_axis(ndarray::Axis(1));
    let mut inversion = InverseProblem {
        seed: seed.unwrap_or(1),
        clock,
        filter,
        network: inputs.network.clone(),
        components: prior.sector_components(&inputs, &recipe, &mut reader)?,
        parameters: Vec::new(),
        observations: inputs.observations.clone(),
        lasting: vec![Default::default(); inputs.places.len()],
        expected: inputs
            .enhancements
            .iter()
            .zip(boundary)
            .map(|(enhancement, boundary)| enhancement + boundary)
            .collect(),
        is_twin: truth.is_some(),
        halves: score.halves,
        inputs,
    };
    prior.add_boundary(&mut inversion)?;
    blocks.apply(&mut inversion)?;
    let mut inversion = inversion.checked()?;
    let network = &mut inversion.network;
    let notes = root
        .note
        .clone()
        .into_iter()
        .chain(clock_note)
        .chain(filter_note)
        .chain(network.notes.drain(..))
        .collect();
    let warnings = reader.warnings.into_iter().chain(network.warnings.drain(..)).collect();
    Ok(Regional { inversion, inputs: reader.inputs, notes, warnings })
}
