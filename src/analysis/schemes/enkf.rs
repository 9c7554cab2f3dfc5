//! The ensemble Kalman filter with perturbed observations (Burgers, van Leeuwen and Evensen 1998).

use super::Transform;
use crate::Result;
use crate::analysis::kernel::Terms;
use crate::analysis::kernel::{Method, functions};
use crate::linalg::multiply;
use ndarray::Array2;

/// x ← x − x A⁻¹ Sᵀ B, and the mean gains x A⁻¹ Sᵀ d / √(N−1), with A = I + SᵀS and B = S + E (4).
pub(crate) fn transform(terms: Terms<'_>) -> Result<Transform<'_>> {
    partial(terms, 1.0)
}

/// The EnKF's transform, with only a `share` of the change to the anomalies.
pub(crate) fn partial(terms: Terms<'_>, share: f64) -> Result<Transform<'_>> {
    let Terms { s, b, .. } = terms;
    let (inverse, gain) = functions(Method::Enkf, terms)?;
    let inverse = inverse * -share;
    if terms.few_observations() {
        // A⁻¹ Sᵀ = Sᵀ (I + S Sᵀ)⁻¹
        return Ok(Transform::new(Some((s, b)), inverse, gain));
    }
    Ok(Transform::new(None, multiply(inverse.view(), multiply(s.t(), b).view()), gain))
}

/// A⁻¹ Sᵀ D / √(N−1) (9), where S is first multiplied by `stretch`.
pub(super) fn witness_weights(terms: Terms, stretch: f64) -> Result<Array2<f64>> {
    let s = &terms.s * stretch;
    let stretched = Terms { s: s.view(), b: s.view(), ..terms.reborrow() };
    let (inverse, _) = functions(Method::Enkf, stretched)?;
    let weights = if terms.few_observations() {
        multiply(s.t(), multiply(inverse.view(), terms.witnesses).view())
    } else {
        multiply(inverse.view(), multiply(s.t(), terms.witnesses).view())
    };
    Ok(weights * terms.scale())
}
