//! Observations: reading, placing on the grid, operators and quality control.

mod counts;
mod load;
mod mean;
mod network;
pub(crate) mod noise;
mod operator;
mod period;
mod preview;
mod series;
mod spanning;

pub(crate) use counts::{Counts, Skipped};
pub(crate) use load::{FileBlock, FileReport, Placement};
pub(crate) use network::{Block, Network, Schedule, Sites, Station};
pub(crate) use operator::{Footprint, KernelShape};
pub use operator::{Operator, Site};
pub(crate) use preview::{FirstRow, Preview, range};
pub(crate) use series::{Coordinate, Kernel, Location, Record, Series};
pub(crate) use spanning::PartOfMean;

use std::sync::Arc;

/// One measurement, placed on the grid and in its step.
#[derive(Clone, Debug, Default)]
pub(crate) struct Observation {
    pub time: f64,
    pub position: f64,
    pub value: f64,
    /// The whole standard deviation, above zero.
    pub error: f64,
    /// How far into its step it was made: the weight of the state at the step's end.
    pub into_step: f64,
    /// For an average over cells, in place of the value at `position`.
    pub footprint: Option<Arc<Footprint>>,
    /// Index into [`Network::stations`].
    pub station: Option<u32>,
    /// Index into [`Network::blocks`].
    pub block: u32,
    /// Counted from 1. For a mean over several steps it is the last, and `into_step` is where in it the mean ends.
    pub step: u32,
    /// The first step of such a mean; for any other observation, `step`.
    pub first_step: u32,
    /// How far into `first_step` such a mean starts.
    pub into_first_step: f64,
    /// The parameter in which such a mean is summed.
    pub sum: Option<u32>,
}

/// What became of an observation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Used,
    Withheld,
    Rejected,
}
