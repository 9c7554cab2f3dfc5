//! The ensemble Kalman filter with perturbed observations (Burgers, van Leeuwen and Evensen 1998).

use crate::Result;
use crate::analysis::kernel::{Kernel, functions};
use crate::analysis::terms::Terms;
use crate::analysis::transform::Transform;
use crate::linalg::multiply;

/// x ← x − x A⁻¹ Sᵀ B, and the mean gains x A⁻¹ Sᵀ d / √(N−1), with A = I + SᵀS and B = S + E.
pub(crate) fn transform(terms: Terms<'_>) -> Result<Transform<'_>> {
    partial(terms, 1.0)
}

/// The same, with only a `share` of the change to the anomalies.
pub(crate) fn partial(terms: Terms<'_>, share: f64) -> Result<Transform<'_>> {
    let Terms { s, b, .. } = terms;
    let (inverse, gain) = functions(Kernel::Enkf, terms)?;
    let inverse = inverse * -share;
    if terms.few_observations() {
        // A⁻¹ Sᵀ = Sᵀ (I + S Sᵀ)⁻¹
        return Ok(Transform::new(Some((s, b)), inverse, gain));
    }
    Ok(Transform::new(None, multiply(inverse.view(), multiply(s.t(), b).view()), gain))
}
