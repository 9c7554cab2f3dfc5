//! Klimova's (2018) π-algorithm.

use super::Transform;
use super::enkf;
use crate::Result;
use crate::analysis::kernel::Terms;
use crate::linalg::{combine, inverse, multiply, principal_root};

/// x ← x Tᵀ, and the mean gains x Tᵀ T Sᵀ d / √(N−1), with T = (√(SᵀB + ¼I) + ½I)⁻¹ and B = S + E.
/// Where the root is not real this is the EnKF.
pub(crate) fn transform(terms: Terms<'_>) -> Result<Transform<'_>> {
    let Terms { s, b, d, .. } = terms;
    let few = terms.few_observations();
    let mut square = if few { multiply(b, s.t()) } else { multiply(s.t(), b) };
    square.diag_mut().mapv_inplace(|value| value + 0.25);
    let Some(mut root) = principal_root(square)? else {
        let mut transform = enkf::transform(terms)?;
        transform.fallback = true;
        return Ok(transform);
    };
    root.diag_mut().mapv_inplace(|value| value + 0.5);
    let r = inverse(root)?;
    let witnessed = terms.witnesses.ncols() > 0;
    if few {
        // T = I − Sᵀ R² B and T Sᵀ = Sᵀ R.
        let core = -multiply(r.t(), r.t());
        let moved = combine(combine(d, r.t()).view(), s);
        let back = combine(combine(moved.view(), s.t()).view(), core.t());
        let gain = moved + combine(back.view(), b);
        let witness_weights = witnessed.then(|| {
            let moved = multiply(s.t(), multiply(r.view(), terms.witnesses).view());
            let back = multiply(core.view(), multiply(s, moved.view()).view());
            (moved + multiply(b.t(), back.view())) * terms.scale()
        });
        let mut transform = Transform::new(Some((b, s)), core, gain);
        transform.witness_weights = witness_weights;
        return Ok(transform);
    }
    let gain = combine(combine(combine(d, s).view(), r.t()).view(), r.view());
    let mut core = r.t().as_standard_layout().into_owned();
    core.diag_mut().mapv_inplace(|value| value - 1.0);
    let mut transform = Transform::new(None, core, gain);
    transform.witness_weights = witnessed.then(|| {
        let moved = multiply(r.view(), multiply(s.t(), terms.witnesses).view());
        multiply(r.t(), moved.view()) * terms.scale()
    });
    Ok(transform)
}
