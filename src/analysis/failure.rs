//! Which members a run of the model has lost.

use crate::ensemble::is_tame;
use crate::linalg::upper_median;
use ndarray::ArrayView2;

/// A member whose worst misfit is this many times that of the median member is on its way to infinity.
const RUNAWAY: f64 = 1e6;

/// For each column of `predicted`, whether it is of no use. `measured` gives each row's value and error.
pub(crate) fn failed_columns(
    predicted: ArrayView2<f64>,
    measured: impl Iterator<Item = (f64, f64)>,
) -> Vec<bool> {
    let mut worst = vec![1.0_f64; predicted.ncols()];
    for (row, (value, error)) in predicted.rows().into_iter().zip(measured) {
        for (worst, &one) in worst.iter_mut().zip(row) {
            *worst = if is_tame(one) { worst.max((one - value).abs() / error) } else { f64::INFINITY };
        }
    }
    let finite = worst.iter().copied().filter(|misfit| misfit.is_finite());
    let limit = upper_median(finite).map_or(0.0, |median| RUNAWAY * median);
    worst.into_iter().map(|misfit| misfit > limit).collect()
}
