//! What an analysis, or a check of one, has to report.

use super::members::{Content, Field, Treatment, Variable};
use super::neighbours::Space;
use super::observations::Observed;
use super::role::Role;
use super::write::Fitting;
use super::{Block, Job, Prediction};
use crate::ensemble::{self, Moments};
use crate::observation::Skipped;
use serde::Serialize;

/// What became of the rows that were read. `read` is the sum of all the others.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct Counts {
    pub read: usize,
    pub used: usize,
    #[serde(serialize_with = "Skipped::of_analyse")]
    pub skipped: Skipped,
}

impl Counts {
    pub(super) fn of(blocks: &[Observed]) -> Self {
        let sum = |count: fn(&Self) -> usize| blocks.iter().map(|block| count(&block.counts)).sum();
        let mut skipped = Skipped::default();
        blocks.iter().for_each(|block| skipped += block.counts.skipped);
        Self { read: sum(|counts| counts.read), used: sum(|counts| counts.used), skipped }
    }
}

#[derive(Debug, Serialize)]
pub(crate) struct Description {
    pub name: String,
    pub treatment: Treatment,
    pub shape: String,
    /// What the horizontal grid was taken for, and the unit of a radius on it.
    pub grid: String,
}

impl Description {
    pub(super) fn of(job: &Job, variable: &Variable) -> Self {
        let horizontal = variable.layout.horizontal();
        let unit = horizontal.first().map(|axis| match (axis.role, &axis.unit) {
            (Some(Role::Latitude | Role::Longitude), _) => "degrees".to_owned(),
            (_, Some(unit)) => unit.clone(),
            (_, None) => format!("units of {}", axis.name),
        });
        let grid = match (super::neighbours::surface(&horizontal, job.period), horizontal.len(), unit) {
            (.., None) => "none".to_owned(),
            (Space::Sphere, ..) => "sphere, km".to_owned(),
            (Space::Ring(_), _, Some(unit)) => format!("ring, {unit}"),
            (Space::Flat, 1, Some(unit)) => format!("line, {unit}"),
            (Space::Flat, _, Some(unit)) => format!("plane, {unit}"),
        };
        Self {
            name: variable.name.clone(),
            treatment: variable.treatment,
            shape: variable.layout.shape(),
            grid,
        }
    }
}

/// Each figure is a root mean square over the values that are not missing.
#[derive(Debug, Serialize)]
pub(crate) struct VariableSummary {
    #[serde(flatten)]
    pub description: Description,
    /// Of the ensemble's mean.
    pub increment: f64,
    /// Before inflation.
    pub forecast_spread: f64,
    pub analysis_spread: f64,
    #[serde(flatten)]
    pub fitting: Fitting,
}

impl VariableSummary {
    pub(super) fn of(job: &Job, field: &Field, before: &[Moments], fitting: Fitting) -> Self {
        let after = ensemble::moments(&field.values);
        let rows = || (0..after.len()).filter(|&row| field.contents[row] != Content::Missing);
        Self {
            description: Description::of(job, &field.variable),
            increment: mean(rows().map(|row| (after[row].mean - before[row].mean).powi(2))).sqrt(),
            forecast_spread: mean(rows().map(|row| before[row].variance)).sqrt(),
            analysis_spread: mean(rows().map(|row| after[row].variance)).sqrt(),
            fitting,
        }
    }
}

/// How one block of observations fits. A figure that does not exist is NaN.
#[derive(Debug, Serialize)]
pub(crate) struct BlockSummary {
    /// The observed variable, or the source of the predicted values.
    pub name: String,
    #[serde(flatten)]
    pub counts: Counts,
    pub chi2: f64,
    /// The mean of value − forecast.
    pub forecast_bias: f64,
    pub forecast_rmse: f64,
    /// Only where the variable is interpolated.
    pub analysis_rmse: f64,
}

impl BlockSummary {
    pub(super) fn of(
        job: &Job,
        block: &Block,
        observed: &Observed,
        forecast: &[Moments],
        fields: &[Field],
    ) -> Self {
        let pairs = || observed.measurements.iter().zip(forecast);
        let rmse = |estimates: &[Moments]| {
            let pairs = observed.measurements.iter().zip(estimates);
            mean(pairs.map(|(one, estimate)| (one.value - estimate.mean).powi(2))).sqrt()
        };
        let analysis = || rmse(&ensemble::moments(&observed.predict(fields, job.members.len())));
        Self {
            name: match &block.prediction {
                Prediction::Interpolated(name) | Prediction::Variable(name) => name.clone(),
                Prediction::Columns => "columns".to_owned(),
            },
            counts: observed.counts,
            chi2: mean(pairs().map(|(one, at)| crate::diagnostics::chi2(one.value, one.error, *at))),
            forecast_bias: mean(pairs().map(|(one, forecast)| one.value - forecast.mean)),
            forecast_rmse: rmse(forecast),
            analysis_rmse: if observed.is_interpolated() { analysis() } else { f64::NAN },
        }
    }
}

#[derive(Debug, Serialize)]
pub(crate) struct Seconds {
    pub reading: f64,
    /// From the spatial index and inflation to the updated ensemble.
    pub analysis: f64,
    pub output: f64,
    pub total: f64,
}

#[derive(Debug, Serialize)]
pub(crate) struct Summary {
    pub scheme: &'static str,
    pub members: usize,
    pub output: String,
    pub variables: Vec<VariableSummary>,
    pub observations: Counts,
    pub blocks: Vec<BlockSummary>,
    pub chi2: f64,
    pub pi_fallbacks: usize,
    pub seconds: Seconds,
}

/// The mean over all blocks' observations.
pub(super) fn chi2(blocks: &[BlockSummary]) -> f64 {
    let used = || blocks.iter().filter(|block| block.counts.used > 0);
    let count: usize = used().map(|block| block.counts.used).sum();
    used().map(|block| block.chi2 * block.counts.used as f64).sum::<f64>() / count as f64
}

/// What `enflux check` finds. Observations next to fill values count as used, since no field is read.
#[derive(Debug, Serialize)]
pub(crate) struct Plan {
    pub scheme: &'static str,
    pub members: usize,
    pub files: Vec<String>,
    pub variables: Vec<Description>,
    pub observations: Counts,
    pub memory_bytes: f64,
}

/// NaN if there are none.
fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}
