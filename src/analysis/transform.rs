//! An analysis as a linear map of a row's anomalies, computed once and applied to any number of rows.

use crate::ensemble::{add_scaled, flat_mut, vectorised};
use crate::linalg::{Store, product};
use crate::linalg::{dot, mean};
use ndarray::{Array1, Array2, ArrayView2, ArrayViewMut2};
use pulp::Arch;

/// Rows that are best transformed together.
pub(super) const TILE_ROWS: usize = 60;

/// The anomalies x of a row gain x Pᵀ `core` Q, and its mean gains x · `weights`.
pub(super) struct Transform<'a> {
    /// P and Q, m × N. Without them `core` is N × N, and holds the weights too.
    sides: Option<(ArrayView2<'a, f64>, ArrayView2<'a, f64>)>,
    core: Array2<f64>,
    weights: Array1<f64>,
    /// Multiplies the anomalies of the current rows beforehand.
    pub stretch: f64,
    /// Whether this stands in for a π that has no real root.
    pub fallback: bool,
}

/// Room for [`Transform::apply`].
#[derive(Default)]
pub(super) struct Tiles {
    anomalies: Vec<f64>,
    projected: Vec<f64>,
    solved: Vec<f64>,
}

impl<'a> Transform<'a> {
    /// `gain` is the N-vector that a row's anomalies are multiplied by, before the division by √(N−1).
    pub(super) fn new(
        sides: Option<(ArrayView2<'a, f64>, ArrayView2<'a, f64>)>,
        mut core: Array2<f64>,
        gain: Array1<f64>,
    ) -> Self {
        let root = (gain.len() as f64 - 1.0).sqrt();
        let weights = gain / root;
        if sides.is_none() {
            for (row, weight) in flat_mut(&mut core).chunks_exact_mut(weights.len()).zip(&weights) {
                row.iter_mut().for_each(|element| *element += weight);
            }
        }
        Self { sides, core, weights, stretch: 1.0, fallback: false }
    }

    /// Updates `rows`, which are not centred. No bit of a row depends on the other rows.
    pub(super) fn apply(&self, arch: Arch, rows: &mut [f64], current: bool, tiles: &mut Tiles) {
        let (members, order) = (self.weights.len(), self.core.nrows());
        let count = rows.len() / members;
        let stretch = if current { self.stretch } else { 1.0 };
        let weights = self.weights.as_slice().expect("an owned vector is contiguous");
        tile(&mut tiles.anomalies, count, members);
        vectorised(
            #[inline(always)]
            || {
                for (row, x) in rows.chunks_exact_mut(members).zip(tiles.anomalies.chunks_exact_mut(members))
                {
                    let centre = mean(row);
                    x.iter_mut().zip(&*row).for_each(|(x, value)| *x = (value - centre) * stretch);
                    if stretch != 1.0 {
                        add_scaled(row, 1.0 - 1.0 / stretch, x);
                    }
                    if self.sides.is_some() {
                        let shift = dot(x, weights);
                        row.iter_mut().for_each(|value| *value += shift);
                    }
                }
            },
        );
        let x = tile(&mut tiles.anomalies, count, members);
        let rows = ArrayViewMut2::from_shape((count, members), rows).expect("whole rows");
        let Some((probe, response)) = self.sides else {
            return product(arch, x.view(), self.core.view(), Store::Add, rows);
        };
        let mut projected = tile(&mut tiles.projected, count, order);
        let mut solved = tile(&mut tiles.solved, count, order);
        product(arch, x.view(), probe.t(), Store::Replace, projected.view_mut());
        product(arch, projected.view(), self.core.view(), Store::Replace, solved.view_mut());
        product(arch, solved.view(), response, Store::Add, rows);
    }
}

/// The start of `room`, grown if need be, as a matrix.
pub(super) fn tile(room: &mut Vec<f64>, rows: usize, columns: usize) -> ArrayViewMut2<'_, f64> {
    if room.len() < rows * columns {
        room.resize(rows * columns, 0.0);
    }
    ArrayViewMut2::from_shape((rows, columns), &mut room[..rows * columns]).expect("the length fits")
}
