//! The built-in schemes, one to a file. Each turns the scaled terms into a transform.

mod denkf;
mod enkf;
mod enkf_n;
mod ensrf;
mod letkf;
mod pi;
mod precise;
mod transform;

pub(super) use transform::{TILE_ROWS, Tiles, Transform, tile};

pub(crate) use super::kernel::Method;
use super::kernel::Terms;
use crate::Result;

impl Method {
    /// Whether the scheme needs perturbed observations.
    pub(crate) fn perturbs(self) -> bool {
        matches!(self, Self::Enkf | Self::Pi)
    }

    pub(super) fn transform(self, terms: Terms<'_>) -> Result<Transform<'_>> {
        if terms.are_precise(0..terms.d.len()) {
            return precise::transform(self, terms);
        }
        let mut transform = match self {
            Self::Letkf => letkf::transform(terms)?,
            Self::Enkf => enkf::transform(terms)?,
            Self::Pi => pi::transform(terms)?,
            Self::Denkf => denkf::transform(terms)?,
            Self::Ensrf => ensrf::transform(terms),
            Self::EnkfN => enkf_n::transform(terms)?,
        };
        // Unless a scheme says otherwise, its mean takes Kalman's gain.
        if terms.witnesses.ncols() > 0 && transform.witness_weights.is_none() {
            transform.witness_weights = Some(enkf::witness_weights(terms, transform.stretch)?);
        }
        Ok(transform)
    }
}
