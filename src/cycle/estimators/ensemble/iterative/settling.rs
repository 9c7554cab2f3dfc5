//! Whether the passes of `esmda` have found a point source, and which witnesses they have left behind.
//!
//! A plume that meets no gauge at the right time gives no slope to follow. The members can then collapse beside the
//! answer, and a witness can end far from it. A regression over the last members tells these apart.

use crate::Result;
use crate::cycle::estimators::ensemble::nearby::Sighting;
use crate::cycle::members::Members;
use crate::ensemble::{Ensemble, Moments, moments};
use crate::linalg::{combine, eigh, gram, multiply, upper_median};
use crate::prior::Role;
use ndarray::{Array1, Array2, Axis};

/// The most that a Gauss-Newton step from the members' mean may gain in the sum of squares.
const MOST_GAIN: f64 = 2.0;

/// The most that the posterior's variance by the local slopes may be, over the members' own in any direction.
const MOST_COLLAPSE: f64 = 2.0;

/// A witness has strayed if the squared distance of its predictions is this many times that of the median one. A
/// normal witness does so less than 3 times in 1,000.
const STRAY: f64 = 20.0;

/// The means of the rows of `array`, and its anomalies over √(N−1), with each row divided by its scale.
fn scaled(array: &Ensemble, scales: &Array1<f64>) -> (Array1<f64>, Array2<f64>) {
    let means: Array1<f64> = moments(array).iter().map(|moments| moments.mean).collect();
    let divisors = scales * ((array.ncols() - 1) as f64).sqrt();
    let anomalies = (array - &means.view().insert_axis(Axis(1))) / divisors.insert_axis(Axis(1));
    (means / scales, anomalies)
}

/// Whether the `members`, which have `predicted` the `used` observations, lie where the slopes among them put the
/// posterior of the model's parameters, and are as wide as it.
pub(super) fn has_settled(members: &Members, predicted: &Ensemble, used: &[Sighting]) -> Result<bool> {
    let parameters = members.settings.parameters.iter().enumerate();
    let (rows, sds): (Vec<usize>, Vec<f64>) = parameters
        .filter(|(_, one)| one.estimate && one.role == Role::Model && one.sd > 0.0)
        .map(|(index, one)| (index, one.first_sd()))
        .unzip();
    if rows.is_empty() {
        return Ok(true);
    }
    let departures = members.parameters.departures.select(Axis(0), &rows).as_standard_layout().into_owned();
    let (departure, anomalies) = scaled(&departures, &sds.into());
    let (mean, s) = scaled(predicted, &used.iter().map(|one| one.error).collect());
    let residuals = used.iter().map(|one| one.value / one.error).collect::<Array1<f64>>() - mean;

    // The unknowns are changed to the members' principal axes, in units of their spread.
    let (variances, axes) = eigh(gram(anomalies.view()))?;
    if variances[0] <= f64::EPSILON * variances[rows.len() - 1] {
        return Ok(false);
    }
    let spreads = variances.sqrt();
    let whitened = multiply(axes.view(), anomalies.view()) / spreads.view().insert_axis(Axis(1));
    let slopes = multiply(s.view(), whitened.t());
    let gradient = combine(residuals.view(), slopes.view()) - combine(departure.view(), axes.t()) * spreads;
    let (curvatures, directions) = eigh(gram(slopes.t()) + Array2::from_diag(&variances))?;
    let gain = (combine(gradient.view(), directions.t()).pow2() / &curvatures).sum();
    Ok(gain < MOST_GAIN && curvatures[0] * MOST_COLLAPSE > 1.0)
}

/// For each of the first `count` columns of `witnessed`, whether it is far from what the members have `predicted`.
pub(super) fn strays(
    witnessed: &Ensemble,
    count: usize,
    predicted: &Ensemble,
    used: &[Sighting],
) -> Vec<bool> {
    let mut squares = vec![0.0; count];
    for ((row, Moments { mean, .. }), one) in witnessed.rows().into_iter().zip(moments(predicted)).zip(used) {
        squares.iter_mut().zip(row).for_each(|(sum, value)| *sum += ((value - mean) / one.error).powi(2));
    }
    let limit = upper_median(squares.iter().copied()).map_or(0.0, |median| STRAY * median);
    squares.into_iter().map(|square| square > limit).collect()
}
