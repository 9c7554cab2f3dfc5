//! The ensemble Kalman filter with perturbed observations (Burgers, van Leeuwen and Evensen 1998).

use super::linalg::{combine, gram, inverse_of_identity_plus, multiply};
use super::terms::Terms;
use super::transform::Transform;
use crate::Result;

/// x ← x − x A⁻¹ Sᵀ B, and the mean gains x A⁻¹ Sᵀ d / √(N−1), with A = I + SᵀS and B = S + E.
pub(super) fn transform(terms: Terms<'_>) -> Result<Transform<'_>> {
    let Terms { s, b, d } = terms;
    if terms.few_observations() {
        // A⁻¹ Sᵀ = Sᵀ (I + S Sᵀ)⁻¹
        let inverse = inverse_of_identity_plus(gram(s))?;
        let gain = combine(combine(d, inverse.view()).view(), s);
        return Ok(Transform::new(Some((s, b)), -inverse, gain));
    }
    let inverse = inverse_of_identity_plus(gram(s.t()))?;
    let gain = combine(combine(d, s).view(), inverse.view());
    Ok(Transform::new(None, -multiply(inverse.view(), multiply(s.t(), b).view()), gain))
}
