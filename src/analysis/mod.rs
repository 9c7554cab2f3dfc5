//! The analysis step. A scheme sees rows of an ensemble and predicted observations, and knows no model.

#[doc(hidden)]
pub mod bench;

use crate::Result;
use ndarray::{ArrayView2, ArrayViewMut2};

/// Cells are analysed in aligned blocks of this many. A cell's result depends on its block and on the
/// observations within that block's reach, and on nothing else.
pub(crate) const CELL_BLOCK: usize = 64;

/// The built-in ways to update an ensemble.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Method {
    Letkf,
    Enkf,
    Pi,
}

impl Method {
    /// Whether the scheme needs [`Batch::perturbations`].
    pub(crate) fn perturbs(self) -> bool {
        self != Self::Letkf
    }
}

/// How an observation's weight falls with distance. Each is zero from the radius on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Taper {
    /// Gaspari and Cohn's (1999) fifth-order polynomial.
    #[default]
    GaspariCohn,
    /// A Gaussian of the same width, cut at the radius.
    Gaussian,
    /// Full weight inside the radius.
    Step,
}

/// One step's observations. The analysis may overwrite the two arrays.
pub(crate) struct Batch<'a> {
    /// Observations × members, not centred.
    pub predicted: ArrayViewMut2<'a, f64>,
    pub values: &'a [f64],
    /// Standard deviations, above zero.
    pub errors: &'a [f64],
    /// Observations × members: centred draws from N(0, error²).
    pub perturbations: Option<ArrayViewMut2<'a, f64>>,
}

/// Cells and observations on a line or a ring.
#[derive(Clone, Copy)]
pub(crate) struct Line<'a> {
    /// Ascending.
    pub centres: &'a [f64],
    /// One per observation, ascending; within `0..period` on a ring.
    pub positions: &'a [f64],
    pub period: Option<f64>,
    pub radius: f64,
    pub taper: Taper,
}

impl Line<'_> {
    /// Whether any observation has a weight above zero at `cell`.
    pub(crate) fn reaches(&self, cell: usize) -> bool {
        todo!()
    }
}

/// Any other geometry.
pub(crate) trait Neighbourhood: Sync {
    /// Replaces `found` with the index and taper of each observation that weighs on `cell`, by ascending index.
    fn near(&self, cell: usize, found: &mut Vec<(usize, f64)>);
}

/// Which observations each cell sees.
#[derive(Clone, Copy)]
pub(crate) enum Locality<'a> {
    /// All of them, at full weight: one analysis serves every cell.
    Global,
    Line(Line<'a>),
    Listed(&'a dyn Neighbourhood),
}

/// What an analysis has to report.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Outcome {
    /// Cells where π had no real root and took the EnKF's update.
    pub pi_fallbacks: usize,
}

/// A scheme with its workspace, kept from step to step.
pub(crate) struct Analyser {
    method: Method,
}

impl Analyser {
    pub(crate) fn new(method: Method) -> Self {
        Self { method }
    }

    /// Updates `fields` in place, on the current rayon pool. Each is cells × members in standard layout,
    /// not centred, and gives each cell one row.
    pub(crate) fn analyse(
        &mut self,
        fields: &mut [ArrayViewMut2<f64>],
        batch: Batch,
        locality: Locality,
    ) -> Result<Outcome> {
        todo!()
    }
}

/// Holds OpenBLAS to the calling thread. Cheap to call again.
pub(crate) fn pin_blas() {}
