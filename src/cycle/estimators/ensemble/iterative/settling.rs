//! Whether the passes of `esmda` have found a point source.
//!
//! A plume that meets no gauge at the right time gives no slope to follow. The members can then collapse beside the
//! answer. A regression over the last members shows whether they have.

use crate::Result;
use crate::analysis::iterate::ObservedValues;
use crate::cycle::members::Members;
use crate::ensemble::{Ensemble, moments, select_rows};
use crate::linalg::{combine, eigh, gram, multiply};
use crate::prior::ParameterRole;
use ndarray::{Array1, Array2, Axis, aview1, s};

/// The most that a Gauss-Newton step from the members' mean may gain in the sum of squares.
const MOST_GAIN: f64 = 2.0;

/// The most that the posterior's variance by the local slopes may be, over the members' own in any direction.
const MOST_COLLAPSE: f64 = 2.0;

/// The means of the rows of `array`, and its anomalies over √(N−1), with each row divided by its scale.
fn scaled(array: &Ensemble, scales: &Array1<f64>) -> (Array1<f64>, Array2<f64>) {
    let means: Array1<f64> = moments(array).iter().map(|moments| moments.mean).collect();
    let divisors = scales * ((array.ncols() - 1) as f64).sqrt();
    let anomalies = (array - &means.view().insert_axis(Axis(1))) / divisors.insert_axis(Axis(1));
    (means / scales, anomalies)
}

/// Whether the `members`, which have `predicted` the `measured` observations, lie where the slopes among them put the
/// posterior of the model's parameters, and are as wide as it.
pub(super) fn has_settled(members: &Members, predicted: &Ensemble, measured: ObservedValues) -> Result<bool> {
    let parameters = members.settings.parameters.iter().enumerate();
    let (rows, sds): (Vec<usize>, Vec<f64>) = parameters
        .filter(|(_, one)| one.estimate && one.role == ParameterRole::Model && one.sd > 0.0)
        .map(|(index, one)| (index, one.first_sd()))
        .unzip();
    if rows.is_empty() {
        return Ok(true);
    }
    // The last columns are copies, which ran in the place of any members that were dropped.
    let departures = select_rows(members.parameters.departures.slice(s![.., ..predicted.ncols()]), &rows);
    let (departure, anomalies) = scaled(&departures, &sds.into());
    let errors = aview1(measured.errors).to_owned();
    let (mean_prediction, predicted_anomalies) = scaled(predicted, &errors);
    let residuals = &aview1(measured.values) / &errors - mean_prediction;

    // The unknowns are changed to the members' principal axes, in units of their spread.
    let (variances, axes) = eigh(gram(anomalies.view()))?;
    if variances[0] <= f64::EPSILON * variances[rows.len() - 1] {
        return Ok(false);
    }
    let spreads = variances.sqrt();
    let whitened = multiply(axes.view(), anomalies.view()) / spreads.view().insert_axis(Axis(1));
    let slopes = multiply(predicted_anomalies.view(), whitened.t());
    let gradient = combine(residuals.view(), slopes.view()) - combine(departure.view(), axes.t()) * spreads;
    let (curvatures, directions) = eigh(gram(slopes.t()) + Array2::from_diag(&variances))?;
    let gain = (combine(gradient.view(), directions.t()).pow2() / &curvatures).sum();
    Ok(gain < MOST_GAIN && curvatures[0] * MOST_COLLAPSE > 1.0)
}
