//! What one step of a run yields.

use super::{Score, Total};
use crate::ensemble::Moments;
use crate::observation::{Observation, Verdict};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Variable {
    State,
    Source,
}

/// How many later observations an estimate has seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    Analysis,
    /// Part of the smoother's lag. It is scored, but not stored.
    Lagged(usize),
    Smoothed,
}

/// A field that a run estimates at every step, such as `source_smoothed`.
#[derive(Clone, Debug)]
pub(crate) struct Product {
    pub name: String,
    pub variable: Variable,
    pub stage: Stage,
}

impl Product {
    pub(crate) fn is_stored(&self) -> bool {
        !matches!(self.stage, Stage::Lagged(_))
    }
}

/// One product at one step.
pub(crate) struct Snapshot {
    /// Index into the run's products.
    pub product: usize,
    pub step: usize,
    /// For each cell; empty if the product is not stored.
    pub cells: Vec<Moments>,
    /// In a twin.
    pub score: Option<Score>,
}

/// One step's observations by ascending position, with what was predicted for each.
#[derive(Default)]
pub(crate) struct Innovations {
    pub observations: Vec<Observation>,
    pub verdicts: Vec<Verdict>,
    pub forecast: Vec<Moments>,
    pub analysis: Vec<Moments>,
}

impl Innovations {
    /// As the output file names them.
    pub(crate) const COLUMNS: [&str; 9] =
        ["step", "time", "position", "value", "error", "forecast", "forecast_spread", "analysis", "station"];

    /// The indices of the observations with this verdict.
    pub(crate) fn with(&self, verdict: Verdict) -> impl Iterator<Item = usize> + '_ {
        self.verdicts.iter().enumerate().filter(move |(_, given)| **given == verdict).map(|(index, _)| index)
    }

    /// Appends one of [`Innovations::COLUMNS`] for the observations with this verdict.
    pub(crate) fn append_column(&self, column: usize, verdict: Verdict, values: &mut Vec<f64>) {
        let (rows, all) = (self.with(verdict), &self.observations);
        match column {
            0 => values.extend(rows.map(|row| f64::from(all[row].step))),
            1 => values.extend(rows.map(|row| all[row].time)),
            2 => values.extend(rows.map(|row| all[row].position)),
            3 => values.extend(rows.map(|row| all[row].value)),
            4 => values.extend(rows.map(|row| all[row].error)),
            5 => values.extend(rows.map(|row| self.forecast[row].mean)),
            6 => values.extend(rows.map(|row| self.forecast[row].spread())),
            7 => values.extend(rows.map(|row| self.analysis[row].mean)),
            _ => values.extend(rows.map(|row| all[row].station.map_or(-1.0, f64::from))),
        }
    }
}

pub(crate) struct Record {
    pub step: usize,
    /// Of this step and, from the smoother, of earlier ones; only of steps that are stored or scored.
    pub snapshots: Vec<Snapshot>,
    /// Each variable, in a twin and if this step is stored.
    pub truth: Vec<Vec<f64>>,
    pub innovations: Innovations,
    pub parameters: Vec<Moments>,
    /// The periods that this step closes, each with a total for every region.
    pub totals: Vec<(usize, Vec<Total>)>,
}

impl Record {
    /// About how much memory it holds.
    pub(crate) fn bytes(&self) -> usize {
        let cells: usize = self.snapshots.iter().map(|snapshot| snapshot.cells.len()).sum();
        1024 + 24 * cells + 100 * self.innovations.observations.len()
    }
}
