//! The likelihood of the observations, as one term for each.

use super::log_density;

/// One observation, given all that came before it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Term {
    /// The innovation over `sd`. If the stated errors are right, these are independent and standard normal.
    pub whitened: f64,
    pub sd: f64,
}

impl Term {
    pub(crate) fn log_likelihood(terms: &[Self]) -> f64 {
        terms.iter().map(|term| log_density(term.whitened, term.sd)).sum()
    }
}

/// The likelihood of one step's used observations.
#[derive(Default)]
pub(crate) struct LogLikelihood {
    /// The sum over all ranks.
    pub sum: f64,
    /// This rank's terms, in the order of its observations.
    pub terms: Vec<Term>,
}
