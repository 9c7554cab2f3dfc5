//! The config of `enflux run`.

pub(super) mod answers;
mod model;
mod observations;
pub(super) mod offsets;
mod point_source;
mod prior;
pub(super) mod time;
mod truth;

use super::Document;
use super::filter::FilterTable;
use super::values::Context;
use crate::cycle::{Settings, Size};
use crate::team::Team;
use crate::{Error, Result};
use answers::{InfluenceTable, OutputTable, ScoreTable, TotalsTable};
use model::ModelTable;
use serde::Deserialize;
use std::path::PathBuf;
use std::sync::Arc;
use toml::Value;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RunTable {
    seed: Option<u64>,
    note: Option<String>,
    model: toml::Table,
    time: time::TimeTable,
    truth: Option<truth::TruthTable>,
    #[serde(default)]
    prior: prior::PriorTable,
    observations: Option<Value>,
    #[serde(default)]
    filter: FilterTable,
    #[serde(default)]
    score: ScoreTable,
    totals: Option<TotalsTable>,
    influence: Option<InfluenceTable>,
    #[serde(default)]
    output: OutputTable,
    /// For `enflux compare`.
    #[serde(rename = "compare")]
    _compare: Option<toml::Table>,
    /// For `enflux fit`.
    #[serde(rename = "fit")]
    _fit: Option<toml::Table>,
}

/// An experiment as a config defines it.
pub(crate) struct Run {
    pub settings: Settings,
    /// The config and every file that it names.
    pub inputs: Vec<PathBuf>,
    /// What the user should know of how it was read.
    pub notes: Vec<String>,
    /// What may make the result wrong.
    pub warnings: Vec<String>,
    /// The memory that each rank of the team will need.
    pub bytes: f64,
}

/// Checks `document` and reads the files that it names. A run that would not fit in memory is refused.
pub(crate) fn read(document: &Document, team: &Team) -> Result<Run> {
    let elsewhere = "`footprints` runs from the command line and from Python, and is no `Experiment`";
    Error::unless(!super::regional::is_meant(document), "model.kind", elsewhere)?;
    document.blaming(|| build(document, document.parse()?, team))
}

fn build(document: &Document, table: RunTable, team: &Team) -> Result<Run> {
    let (clock, clock_note) = table.time.clock()?;
    let (filter, filter_note) = table.filter.read(&[], &document.supplied)?;
    let model_table = ModelTable::parse("model", table.model.clone())?;
    // A first estimate, since even the grid of a far too large run would exhaust the memory.
    let (cells, lags) = (model_table.cells()?, table.prior.lags(filter.lag, clock.steps));
    let has_source = model_table.has_source(table.prior.has_source());
    let variables = 1 + usize::from(has_source);
    Size::at_least(&filter, lags, cells, variables).require_roughly(team)?;

    let grid = model_table.grid()?;
    let inputs = vec![document.path().to_owned()].into();
    let notes = clock_note.into_iter().chain(filter_note).collect::<Vec<_>>().into();
    let length_unit = model_table.length_unit.as_deref();
    let context = Context {
        document,
        grid: &grid,
        clock: &clock,
        length_unit,
        inputs,
        notes,
        warnings: Vec::new().into(),
    };
    let model = model_table.build("model", has_source, &context)?;
    let (state, source) = table.prior.fields(&model_table, &context)?;
    let mut truth =
        table.truth.as_ref().map(|truth| truth.read(&table.model, &model, &context)).transpose()?;
    let mut parameters = table.prior.parameters(&model, truth.as_ref(), &context)?;
    let factor = table.totals.as_ref().and_then(|totals| totals.factor).unwrap_or(1.0);
    let in_one_cell = grid.cells() as f64 / factor;
    let point_source = table
        .prior
        .point_source
        .as_ref()
        .map(|point| point.prior(in_one_cell, &mut parameters, &context))
        .transpose()?;
    if let (Some(truth), Some(stated)) = (&mut truth, &table.truth) {
        let is_drawn = stated.source.is_none() || truth.draws("point_source");
        let drawn = (point_source.is_some() && is_drawn).then(Default::default);
        let point = stated.point_source.as_ref().or(drawn.as_ref());
        truth.twin.point_source = point
            .map(|point| point.truth(point_source.as_ref(), in_one_cell, &mut parameters, &context))
            .transpose()?;
    }
    let guess = |name: &str| {
        parameters.iter().find(|parameter| parameter.name == name).map(|parameter| parameter.mean)
    };
    let substeps = model.substeps("model", guess, &context);
    if truth.is_none() && source.is_some() {
        model.doubt_mixing(substeps, guess, &context);
    }
    let unit = model_table.unit.as_deref();
    let mut network =
        observations::read(table.observations, unit, truth.is_some(), &mut parameters, &context)?;
    network.warnings.drain(..).for_each(|warning| context.warn(warning));
    network.notes.drain(..).for_each(|note| context.note(note));
    for (key, given) in [("totals", table.totals.is_some()), ("influence", table.influence.is_some())] {
        Error::unless(!given || source.is_some(), key, "needs a model with a source; remove it")?;
    }
    let has_adjoint = table.influence.is_none() || !model.is_function;
    Error::unless(has_adjoint, "influence", "needs the built-in model's adjoint; remove it")?;
    let by_default = (truth.is_none() && source.is_some()).then(TotalsTable::default);
    let totals = table
        .totals
        .or(by_default)
        .map(|totals| totals.read(network.unit.as_deref(), &context))
        .transpose()?;
    table.note.into_iter().chain(remarks(&filter, &grid)).for_each(|note| context.note(note));
    let (scored, scored_lags) = table.score.read(&filter, &context);
    let settings = Settings {
        seed: table.seed.unwrap_or(1),
        model: model.model,
        transport: model.transport,
        substeps,
        clock,
        state,
        source,
        point_source,
        parameters,
        network: Arc::new(network),
        twin: truth.map(|truth| truth.twin),
        storage: table.output.read(model_table.length_unit.clone(), &filter, &context)?,
        filter,
        scored,
        scored_lags,
        totals,
        halves: table.score.halves,
        format_1: false,
        influence: table.influence.map(|influence| influence.read(&context)).transpose()?,
    }
    .checked()?;
    if settings.filter.witnesses.is_some_and(|count| count != settings.witnesses()) {
        context.note(
            "ignored, as `kalman` needs them only for parameters that are not estimated: filter.witnesses"
                .to_owned(),
        );
    }
    if settings.filter.smooth_concentration && settings.source.is_none() {
        context.note(
            "ignored, as the lag smooths this model's state anyway: filter.smooth_concentration".to_owned(),
        );
    }
    let bytes = settings.size().require(team)?;
    Ok(Run {
        settings,
        inputs: context.inputs.into_inner(),
        notes: context.notes.into_inner(),
        warnings: context.warnings.into_inner(),
        bytes,
    })
}

/// On settings that are allowed, but seldom meant.
fn remarks(filter: &crate::Filter, grid: &crate::Grid) -> impl Iterator<Item = String> {
    let (inflation, length) = (filter.inflation, grid.bounds().1 - grid.bounds().0);
    let is_static = filter.algorithm == crate::Algorithm::Enoi;
    let shrinks = (inflation < 1.0 && !is_static).then(|| {
        format!("filter.inflation = {inflation} shrinks the ensemble at every step; 1 leaves it alone, and 1.05 adds 5 % to its variance")
    });
    let wide = filter.localisation.filter(|near| near.radius > length).map(|near| {
        format!("filter.localisation.radius = {} is wider than the domain's {length}, so it hardly localises; it is a distance, not a number of cells", near.radius)
    });
    shrinks.into_iter().chain(wide)
}
