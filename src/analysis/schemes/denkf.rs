//! The deterministic ensemble Kalman filter (Sakov and Oke 2008).

use super::Transform;
use super::enkf;
use crate::Result;
use crate::analysis::kernel::Terms;

/// The EnKF without perturbations, and with half its gain for the anomalies: x ← x − ½ x A⁻¹ SᵀS.
pub(crate) fn transform(terms: Terms<'_>) -> Result<Transform<'_>> {
    enkf::partial(Terms { b: terms.s, ..terms }, 0.5)
}
