//! An analysis as a linear map of a row's anomalies, computed once and applied to any number of rows.

use crate::ensemble::{add_scaled, flat_mut, vectorised};
use crate::linalg::{ProductMode, product};
use crate::linalg::{dot, mean};
use ndarray::{Array1, Array2, ArrayView2, ArrayViewMut2, CowArray, Ix2, s};
use pulp::Arch;

/// Rows that are best transformed together.
pub(crate) const TILE_ROWS: usize = 60;

type Side<'a> = CowArray<'a, f64, Ix2>;

/// The anomalies x of a row gain x Pᵀ `core` Q, and its mean gains x · `weights`.
pub(crate) struct Transform<'a> {
    /// P and Q, m × N. Without them `core` is N × N, and holds the weights too.
    sides: Option<(Side<'a>, Side<'a>)>,
    core: Array2<f64>,
    pub weights: Array1<f64>,
    /// N × M: a row's witnesses gain x times this.
    pub witness_weights: Option<Array2<f64>>,
    /// Multiplies the anomalies of the current rows beforehand.
    pub stretch: f64,
    /// Whether this stands in for a π that has no real root.
    pub fallback: bool,
}

/// Memory for [`Transform::apply`].
#[derive(Default)]
pub(crate) struct Tiles {
    anomalies: Vec<f64>,
    projected: Vec<f64>,
    solved: Vec<f64>,
}

impl<'a> Transform<'a> {
    /// `gain` is the N-vector that a row's anomalies are multiplied by, before the division by √(N−1).
    pub(crate) fn new(
        sides: Option<(ArrayView2<'a, f64>, ArrayView2<'a, f64>)>,
        core: Array2<f64>,
        gain: Array1<f64>,
    ) -> Self {
        Self::between(sides.map(|(probe, response)| (probe.into(), response.into())), core, gain)
    }

    /// A transform whose sides may be owned or borrowed.
    pub(crate) fn between(
        sides: Option<(Side<'a>, Side<'a>)>,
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
        Self { sides, core, weights, witness_weights: None, stretch: 1.0, fallback: false }
    }

    /// Updates `rows`, which are not centred, and the `witnesses` of the first of them. No bit of a row depends on the other rows.
    pub(crate) fn apply(
        &self,
        arch: Arch,
        rows: &mut [f64],
        witnesses: &mut [f64],
        current: bool,
        tiles: &mut Tiles,
    ) {
        let members = self.weights.len();
        let order = self.core.nrows();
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
        if let Some(weights) = self.witness_weights.as_ref().filter(|_| !witnesses.is_empty()) {
            let shape = (witnesses.len() / weights.ncols(), weights.ncols());
            let witnesses = ArrayViewMut2::from_shape(shape, witnesses).expect("whole rows");
            product(arch, x.slice(s![..shape.0, ..]), weights.view(), ProductMode::Add, witnesses);
        }
        let rows = ArrayViewMut2::from_shape((count, members), rows).expect("whole rows");
        let Some((probe, response)) = &self.sides else {
            return product(arch, x.view(), self.core.view(), ProductMode::Add, rows);
        };
        let mut projected = tile(&mut tiles.projected, count, order);
        let mut solved = tile(&mut tiles.solved, count, order);
        product(arch, x.view(), probe.t(), ProductMode::Replace, projected.view_mut());
        product(arch, projected.view(), self.core.view(), ProductMode::Replace, solved.view_mut());
        product(arch, solved.view(), response.view(), ProductMode::Add, rows);
    }
}

/// The start of `buffer`, grown if need be, as a matrix.
pub(crate) fn tile(buffer: &mut Vec<f64>, rows: usize, columns: usize) -> ArrayViewMut2<'_, f64> {
    if buffer.len() < rows * columns {
        buffer.resize(rows * columns, 0.0);
    }
    ArrayViewMut2::from_shape((rows, columns), &mut buffer[..rows * columns]).expect("the length fits")
}
