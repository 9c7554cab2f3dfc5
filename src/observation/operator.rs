//! Observation operators: what an instrument would read, given the state.

use super::Kernel;
use super::Observation;
use crate::ensemble::rows_per_task;
use crate::space::grid::Grid;
use crate::{Error, Result};
use ndarray::{ArrayView2, ArrayViewMut1, ArrayViewMut2};
use rayon::prelude::*;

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

/// An affine operator: `offset` plus a weighted sum of cells.
#[derive(Debug)]
pub(crate) struct Footprint {
    pub weights: Vec<(usize, f64)>,
    pub offset: f64,
}

impl Footprint {
    /// Σⱼ pⱼ/n + wⱼ (cⱼ − pⱼ) over the n layers, where cⱼ is the mean of layer j and pⱼ its prior (Rodgers
    /// 2000). `None` if a layer lies wholly outside the domain.
    pub(crate) fn of(kernel: &Kernel, grid: &Grid) -> Option<Self> {
        let layers = kernel.weights.len() as f64;
        let edge = |layer: usize| kernel.from + (kernel.to - kernel.from) * layer as f64 / layers;
        let mut footprint = Self { weights: Vec::new(), offset: 0.0 };
        for (layer, (weight, prior)) in kernel.weights.iter().zip(&kernel.prior).enumerate() {
            let span = grid.overlap(edge(layer), edge(layer + 1), 1.0);
            let cells: f64 = span.cells().map(|(_, share)| share).sum();
            if cells <= 0.0 {
                return None;
            }
            let covered = span.cells().filter(|&(_, share)| share > 0.0);
            footprint.weights.extend(covered.map(|(cell, share)| (cell, weight * share / cells)));
            footprint.offset += prior * (1.0 / layers - weight);
        }
        Some(footprint)
    }
}

/// An averaging kernel that every observation of a block carries, centred on its position.
#[derive(Clone, Debug, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct KernelShape {
    width: f64,
    weights: Option<Vec<f64>>,
    #[serde(default)]
    prior: f64,
}

impl KernelShape {
    pub(crate) fn check(&self, key: &str) -> Result<()> {
        Error::unless_positive(&format!("{key}.width"), self.width)?;
        let empty = self.weights.as_ref().is_some_and(Vec::is_empty);
        Error::unless(
            !empty,
            &format!("{key}.weights"),
            "needs at least one weight; leave it out for a plain mean",
        )
    }

    pub(crate) fn at(&self, position: f64) -> Kernel {
        let weights = self.weights.clone().unwrap_or_else(|| vec![1.0]);
        let prior = vec![self.prior; weights.len()];
        Kernel { from: position - self.width / 2.0, to: position + self.width / 2.0, weights, prior }
    }
}

impl Observation {
    /// Calls `term` with each cell and weight of the built-in operator, and returns its constant.
    #[inline(always)]
    pub(crate) fn terms(&self, grid: &Grid, mut term: impl FnMut(usize, f64)) -> f64 {
        let point;
        let (weights, offset) = match &self.footprint {
            Some(footprint) => (&footprint.weights[..], footprint.offset),
            None => {
                point = grid.interpolation(self.position);
                (&point[..if point[1].1 == 0.0 { 1 } else { 2 }], 0.0)
            }
        };
        for &(cell, weight) in weights {
            term(cell, weight);
        }
        offset
    }

    pub(crate) fn site(&self, grid: &Grid) -> Site {
        Site { time: self.time, position: self.position, neighbours: grid.interpolation(self.position) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_kernel_returns_its_prior_plus_the_weighted_departures_from_it() {
        let kernel = Kernel { from: 0.5, to: 3.5, weights: vec![0.2, 0.4], prior: vec![10.0, 20.0] };
        let footprint = Footprint::of(&kernel, &Grid::open(4, 4.0).unwrap()).unwrap();
        let state = [3.0, 6.0, 9.0, 18.0];
        let found = footprint.weights.iter().map(|&(cell, weight)| weight * state[cell]).sum::<f64>();
        // The layers' means are 5 and 12.
        assert!((found + footprint.offset - (15.0 + 0.2 * (5.0 - 10.0) + 0.4 * (12.0 - 20.0))).abs() < 1e-13);
    }
}
