//! An operator that the user writes, in Rust or Python.

use crate::Result;
use crate::ensemble::rows_per_task;
use crate::observation::Observation;
use crate::parallel::*;
use crate::space::grid::Grid;
use ndarray::{ArrayView2, ArrayViewMut1, ArrayViewMut2};

/// An observation operator of your own, which may be nonlinear.
///
/// For an observation inside a step, the engine calls it on the states at both ends of the step and
/// interpolates the two results in time.
pub trait Operator: Send + Sync {
    /// Sets `predicted` to what each member of `state`, cells × members, implies at `site`.
    fn predict(&self, site: &Site, state: ArrayView2<f64>, predicted: ArrayViewMut1<f64>);

    /// The same for all of a block's `sites` in one step, with `predicted` as sites × members. This is what the engine
    /// calls; override it to work on all sites at once, or to fail.
    fn predict_all(
        &self,
        sites: &[Site],
        state: ArrayView2<f64>,
        mut predicted: ArrayViewMut2<f64>,
    ) -> Result<()> {
        let rows =
            predicted.outer_iter_mut().into_par_iter().zip(sites).with_min_len(rows_per_task(state.ncols()));
        rows.for_each(|(row, site)| self.predict(site, state, row));
        Ok(())
    }
}

/// Where and when an observation was made.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Site {
    /// In the run's time.
    pub time: f64,
    /// In the grid's coordinate.
    pub position: f64,
    /// The two cells around `position`, with the weights that interpolate linearly to it.
    pub neighbours: [(usize, f64); 2],
}

impl Observation {
    pub(crate) fn site(&self, grid: &Grid) -> Site {
        Site { time: self.time, position: self.position, neighbours: grid.interpolation(self.position) }
    }
}
