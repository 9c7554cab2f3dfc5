//! Observations: reading, placing on the grid, operators and quality control.

mod load;
mod network;
mod operator;
mod series;

pub(crate) use load::{FileBlock, FileReport, Placement};
pub(crate) use network::{Block, Network, Schedule, Sites};
pub(crate) use operator::{Footprint, KernelShape};
pub use operator::{Operator, Site};
pub(crate) use series::{Kernel, Record, Series};

use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// One measurement, placed on the grid and in its step.
#[derive(Clone, Debug)]
pub(crate) struct Observation {
    pub time: f64,
    pub position: f64,
    pub value: f64,
    /// The whole standard deviation, above zero.
    pub error: f64,
    /// How far into its step it was made: the weight of the state at the step's end.
    pub late: f64,
    /// For an average over cells, in place of the value at `position`.
    pub footprint: Option<Arc<Footprint>>,
    /// Index into [`Network::stations`].
    pub station: Option<u32>,
    /// Index into [`Network::blocks`].
    pub block: u32,
    /// Counted from 1.
    pub step: u32,
}

/// What became of an observation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Used,
    Withheld,
    Rejected,
}

/// What became of the rows that were read. `read` is the sum of all the others.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Counts {
    pub read: usize,
    pub used: usize,
    /// Rows that went into a mean with another.
    pub merged: usize,
    pub withheld: usize,
    pub skipped: Skipped,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Skipped {
    pub flagged: usize,
    pub missing: usize,
    pub invalid: usize,
    /// Before or after the run, or beyond the ends of the domain.
    pub outside: usize,
    /// By the innovation gate.
    pub rejected: usize,
}
