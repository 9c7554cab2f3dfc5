//! What an analysis, or a check of one, has to report.

use super::observations::{Measurement, Observed};
use super::state::Fitting;
use super::survey::Variable;
use super::update::Changes;
use super::{Block, Prediction, Setup, Treatment};
use crate::diagnostics::chi2;
use crate::io::grid::Role;
use crate::observation::{FileReport, Skipped};
use crate::space::Surface;
use serde::Serialize;
use std::fmt;
use std::path::Path;

/// What became of the rows that were read. `read` is the sum of all the others.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct Counts {
    pub read: usize,
    pub used: usize,
    /// Rows that went into a mean with another.
    #[serde(skip_serializing_if = "is_zero")]
    pub merged: usize,
    #[serde(serialize_with = "Skipped::of_analyse")]
    pub skipped: Skipped,
}

fn is_zero(count: &usize) -> bool {
    *count == 0
}

impl Counts {
    pub(super) fn of(blocks: &[Observed]) -> Self {
        let mut sum = Self::default();
        for counts in blocks.iter().map(Observed::counts) {
            sum.read += counts.read;
            sum.used += counts.used;
            sum.merged += counts.merged;
            sum.skipped += counts.skipped;
        }
        sum
    }
}

impl fmt::Display for Counts {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let reasons = [
            (self.merged, "averaged with others"),
            (self.skipped.flagged, "flagged"),
            (self.skipped.missing, "missing"),
            (self.skipped.invalid, "invalid"),
            (self.skipped.outside, "outside the grid"),
            (self.skipped.masked, "next to fill values or the mask"),
            (self.skipped.rejected, "rejected by the gate"),
        ];
        write!(formatter, "{} read, {} used", self.read, self.used)?;
        reasons
            .iter()
            .filter(|(count, _)| *count > 0)
            .try_for_each(|(count, why)| write!(formatter, ", {count} {why}"))
    }
}

#[derive(Debug, Serialize)]
pub(crate) struct Description {
    pub name: String,
    pub treatment: Treatment,
    pub shape: String,
    /// What the horizontal grid was taken for, and the unit of a radius on it.
    pub grid: String,
    /// The variables or the projection that place its cells.
    pub coordinates: Vec<String>,
    /// What gives its levels, and their unit.
    pub levels: Option<String>,
}

impl Description {
    pub(super) fn of(setup: &Setup, variable: &Variable) -> Self {
        let (shape, horizontal) = (&variable.shape, variable.shape.horizontal());
        let unit = horizontal.first().map(|axis| match (axis.role, &axis.unit) {
            (Some(Role::Latitude | Role::Longitude), _) => "degrees".to_owned(),
            (_, Some(unit)) => unit.clone(),
            (_, None) => format!("units of {}", axis.name),
        });
        let grid = match (shape.surface(setup.period), horizontal.len(), unit) {
            (.., None) => "none".to_owned(),
            (Surface::Sphere, ..) => "sphere, km".to_owned(),
            (Surface::Ring(_), _, Some(unit)) => format!("ring, {unit}"),
            (Surface::Flat, 1, Some(unit)) => format!("line, {unit}"),
            (Surface::Flat, _, Some(unit)) => format!("plane, {unit}"),
        };
        let of_axes = || horizontal.iter().filter_map(|axis| axis.source.clone()).collect();
        let levels = variable.levels.as_ref().map(|levels| match &levels.unit.name {
            Some(unit) => format!("{}, {unit}", levels.source),
            None => levels.source.clone(),
        });
        Self {
            name: variable.name.clone(),
            treatment: variable.treatment,
            shape: shape.describe(),
            grid,
            coordinates: shape.geography.as_ref().map_or_else(of_axes, |geography| geography.sources.clone()),
            levels,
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
    fn of(block: &Block, observed: &Observed) -> Self {
        let counts = observed.counts();
        let mean = |of: fn(&Measurement) -> f64| observed.used().map(of).sum::<f64>() / counts.used as f64;
        Self {
            name: match &block.prediction {
                Prediction::Interpolated(name) | Prediction::Variable(name) => name.clone(),
                Prediction::Columns => "columns".to_owned(),
            },
            counts,
            chi2: mean(|one| chi2(one.value, one.error, one.forecast)),
            forecast_bias: mean(|one| one.value - one.forecast.mean),
            forecast_rmse: mean(|one| (one.value - one.forecast.mean).powi(2)).sqrt(),
            analysis_rmse: mean(|one| (one.value - one.analysis.mean).powi(2)).sqrt(),
        }
    }
}

#[derive(Debug, Serialize)]
pub(crate) struct Seconds {
    pub reading: f64,
    /// From the predictions to the updated ensemble.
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
    pub warnings: Vec<String>,
}

impl Summary {
    /// With no variables and no warnings yet.
    pub(super) fn of(
        setup: &Setup,
        output: &Path,
        members: usize,
        observed: &[Observed],
        changes: &Changes,
        seconds: Seconds,
    ) -> Self {
        let blocks: Vec<_> = setup
            .blocks
            .iter()
            .zip(observed)
            .map(|(block, observed)| BlockSummary::of(block, observed))
            .collect();
        let observations = Counts::of(observed);
        let sums = blocks
            .iter()
            .filter(|block| block.counts.used > 0)
            .map(|block| block.chi2 * block.counts.used as f64);
        Self {
            scheme: setup.filter.name(),
            members,
            output: output.display().to_string(),
            variables: Vec::new(),
            observations,
            chi2: sums.sum::<f64>() / observations.used as f64,
            blocks,
            pi_fallbacks: changes.pi_fallbacks,
            seconds,
            warnings: Vec::new(),
        }
    }

    pub(super) fn describe_variables(
        &mut self,
        setup: &Setup,
        variables: &[Variable],
        changes: &Changes,
        fittings: &[Fitting],
    ) {
        for ((variable, change), &fitting) in variables.iter().zip(&changes.variables).zip(fittings) {
            self.variables.push(VariableSummary {
                description: Description::of(setup, variable),
                increment: (change.squared_increment / change.count).sqrt(),
                forecast_spread: (change.forecast_variance / change.count).sqrt(),
                analysis_spread: (change.analysis_variance / change.count).sqrt(),
                fitting,
            });
        }
    }

    /// What its figures give reason to warn of.
    pub(super) fn cautions(&self) -> Vec<String> {
        let mut cautions = Vec::new();
        for (index, BlockSummary { counts, chi2, .. }) in self.blocks.iter().enumerate() {
            if counts.used == 0 {
                cautions.push(format!("observations[{index}] has nothing usable: {counts}"));
            } else if *chi2 > 100.0 {
                cautions.push(format!(
                    "observations[{index}] has a chi2 of {chi2:.3e}, not about 1; check its units and errors"
                ));
            } else if counts.skipped.rejected > counts.used + counts.merged {
                cautions.push(format!(
                    "the gate of observations[{index}] rejects most of its rows; check its units and errors"
                ));
            }
        }
        if self.observations.used == 0 {
            cautions.push("no observation was used, so the members were copied as they are".to_owned());
        }
        for variable in &self.variables {
            let (name, Fitting { repacked, clipped }) = (&variable.description.name, variable.fitting);
            if variable.forecast_spread.is_nan() {
                cautions.push(format!("`{name}` is missing or masked everywhere"));
            } else if variable.forecast_spread == 0.0 {
                cautions.push(format!("`{name}` is the same in all members, so no observation can move it"));
            } else if variable.increment == 0.0
                && variable.analysis_spread == variable.forecast_spread
                && self.observations.used > 0
                && variable.description.treatment != Treatment::Observed
            {
                cautions.push(format!(
                    "`{name}` did not move; is it within the radius of an observation that `updates` it?"
                ));
            }
            if repacked > 0 {
                cautions.push(format!(
                    "`{name}` outgrew its packing in {repacked} members, which have a new `scale_factor` or `add_offset`"
                ));
            }
            if clipped > 0 {
                cautions.push(format!("{clipped} values of `{name}` were clipped to its valid range"));
            }
        }
        cautions
    }
}

/// What `enflux check` finds. No field is read, so rows that it would mask, reject or average count as used.
#[derive(Debug, Serialize)]
pub(crate) struct Plan {
    pub scheme: &'static str,
    pub members: usize,
    /// How many of `files` are the members'. The rest hold observations.
    #[serde(skip)]
    pub member_files: usize,
    pub files: Vec<String>,
    pub variables: Vec<Description>,
    pub observations: Counts,
    /// How each file of observations was read.
    pub tables: Vec<FileReport>,
    pub memory_bytes: f64,
    /// The disk that holds the state meanwhile, if the memory cannot.
    pub scratch_bytes: f64,
    pub warnings: Vec<String>,
}
