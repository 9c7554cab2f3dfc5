//! From one step's observations to the scaled terms S, B and d that every scheme starts from.

use super::sweep;
use crate::ensemble::vectorised;
use crate::linalg::WORTH_SHARING;
use crate::linalg::{dot, mean};
use crate::{Error, Result};
use ndarray::{ArrayView1, ArrayView2, ArrayViewMut2, aview1};
use pulp::Arch;

/// The largest ratio of forecast to observation variance whose square, summed, is sure not to overflow.
const LARGEST_RATIO: f64 = 1e100;

/// One step's observations. The analysis may overwrite the two arrays.
pub(crate) struct Batch<'a> {
    /// Observations × members, not centred.
    pub predicted: ArrayViewMut2<'a, f64>,
    pub values: &'a [f64],
    /// Standard deviations, above zero.
    pub errors: &'a [f64],
    /// Observations × members: centred draws from N(0, error²).
    pub perturbations: Option<ArrayViewMut2<'a, f64>>,
}

/// Finite, and in standard layout.
#[derive(Clone, Copy)]
pub(super) struct Terms<'a> {
    /// S, observations × members.
    pub s: ArrayView2<'a, f64>,
    /// B = S + E for a built-in scheme, E for a custom one, and S where nothing is perturbed.
    pub b: ArrayView2<'a, f64>,
    pub d: ArrayView1<'a, f64>,
    /// The instructions to work with.
    pub arch: Arch,
}

impl Terms<'_> {
    pub(super) fn members(&self) -> usize {
        self.s.ncols()
    }

    /// Whether m × m matrices are smaller than N × N ones.
    pub(super) fn few_observations(&self) -> bool {
        self.s.nrows() < self.s.ncols()
    }
}

impl Batch<'_> {
    /// Turns `predicted` into the untapered S, and `perturbations` into S + E if `summed`, else E. Returns d.
    pub(super) fn scale(&mut self, summed: bool) -> Result<Vec<f64>> {
        let (count, members) = self.predicted.dim();
        let step = (WORTH_SHARING / 64 / members).max(1);
        let root = (members as f64 - 1.0).sqrt();
        let (errors, mut innovations) = (self.errors, self.values.to_vec());
        let mut draws =
            self.perturbations.as_mut().map(|draws| sweep::flat(draws).chunks_mut(step * members));
        let pieces =
            sweep::flat(&mut self.predicted).chunks_mut(step * members).zip(innovations.chunks_mut(step));
        let pieces = pieces.map(|piece| (piece, draws.as_mut().and_then(Iterator::next))).enumerate();
        let mut workers = vec![(); sweep::workers(16 * count * members)];
        sweep::share(&mut workers, pieces, |(), (piece, ((predicted, values), draws))| {
            let mut draws = draws.map(|draws| draws.chunks_exact_mut(members));
            let rows = predicted.chunks_exact_mut(members).zip(values).zip(&errors[piece * step..]);
            vectorised(
                #[inline(always)]
                || {
                    for ((s, d), &error) in rows {
                        let (value, centre, factor) = (*d, mean(s), 1.0 / (error * root));
                        s.iter_mut().for_each(|s| *s = (*s - centre) * factor);
                        *d = (value - centre) / error;
                        let mut size = dot(s, s);
                        if let Some(e) = draws.as_mut().and_then(Iterator::next) {
                            let share = f64::from(summed);
                            e.iter_mut().zip(&*s).for_each(|(e, s)| *e = *e * factor + share * s);
                            size += dot(e, e);
                        }
                        if !(size < LARGEST_RATIO && d.is_finite() && error > 0.0) {
                            return Err(unusable(value, error, centre));
                        }
                    }
                    Ok(0)
                },
            )
        })?;
        Ok(innovations)
    }

    /// The terms, after [`Self::scale`].
    pub(super) fn terms<'a>(&'a self, innovations: &'a [f64], arch: Arch) -> Terms<'a> {
        let s = self.predicted.view();
        Terms {
            s,
            b: self.perturbations.as_ref().map_or(s, |draws| draws.view()),
            d: aview1(innovations),
            arch,
        }
    }
}

#[cold]
fn unusable(value: f64, error: f64, forecast: f64) -> Error {
    Error::Numerical(format!(
        "cannot assimilate the observation {value:e} with error {error:e} and forecast mean {forecast:e}: \
         all must be finite, and the error above zero and not vanishing beside the ensemble's spread; \
         if the ensemble blew up, try a shorter step, less inflation or more members"
    ))
}
