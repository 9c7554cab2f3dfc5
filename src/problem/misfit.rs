//! The caution about how well the observations are fitted.

use crate::diagnostics::{Residuals, Summary};
use crate::observation::Counts;

/// A `chi2` beyond this factor from 1, and beyond its own sampling error, earns a warning.
const FAR_OFF: f64 = 2.0;

/// A `chi2` above this is no matter of tuning.
const DIVERGED_CHI2: f64 = 1000.0;

/// The gate is for outliers; it earns a warning by rejecting this share of the observations.
const SHARE_REJECTED: f64 = 0.05;

/// Fewer rejected observations than this earn no warning.
const LEAST_REJECTED: usize = 5;

/// What may move chi2 though the stated errors are right.
#[derive(Clone, Copy, Debug)]
pub(super) enum Chi2Cause {
    /// `esmda` on a problem that is not linear.
    Passes,
    /// `esmda` under localisation, where the members' spread overstates how far each observation pulled.
    LocalisedPasses,
    /// The witnesses show far more error than the members do.
    Members,
}

impl Chi2Cause {
    fn explains(self, chi2: f64) -> Option<&'static str> {
        match self {
            Self::Passes if !(1.0 / FAR_OFF..=1.0).contains(&chi2) => Some(
                "The passes may not have converged, or may have settled on a wrong answer with too small a ±. Double \
                 filter.iterations, take more members and try other seeds; if chi2 stays, change the observations' `error`",
            ),
            Self::LocalisedPasses if chi2 > FAR_OFF => Some(
                "Under localisation `esmda` can overstate it threefold; judge the stated errors by a run of `letkf` or \
                 `kalman`",
            ),
            Self::Members if chi2 > FAR_OFF => Some(
                "The members may be too sure of themselves, so judge the stated errors by `kalman` or a larger \
                 ensemble. If chi2 stays, the uncertainties are too small. Raise the observations' `error`, the prior's \
                 `sd` or `drift`, or the inflation",
            ),
            _ => None,
        }
    }
}

/// What is amiss with the fit. `suspect` is a likelier cause of a chi2 far from 1 than the stated errors.
pub(super) fn caution(summary: &Summary, likely_cause: Option<Chi2Cause>) -> Option<String> {
    let rejected = summary.observations.skipped.rejected;
    let used = summary.observations.used;
    let share = rejected as f64 / (rejected + used) as f64;
    if used > 0 && share > SHARE_REJECTED && rejected >= LEAST_REJECTED {
        return Some(format!(
            "the gate rejected {:.0} % of the observations, so it may have shut out a real change, each ± may be \
             too small, and chi2 covers only the rest. Compare with a run without `gate`, or raise the prior's `drift`",
            100.0 * share
        ));
    }
    if used == 0 {
        let Counts { read, skipped, .. } = &summary.observations;
        let hint = if skipped.outside > 0 {
            "; check the times and positions against [time] and [model]"
        } else {
            ""
        };
        return Some(format!("no observation was used (of {read} read), so the result is the prior{hint}"));
    }
    let Residuals { count, chi2, .. } = summary.residuals?;
    if chi2 > DIVERGED_CHI2 {
        return Some(format!(
            "chi2 is {chi2:.1e} where about 1 is expected, so the result cannot be used: the filter has diverged, \
             or the observations' units, fill values or `error` are wrong"
        ));
    }
    if chi2.ln().abs() < 3.0 * (2.0 / count as f64).sqrt() {
        return None;
    }
    if let Some(cause) = likely_cause.and_then(|likely_cause| likely_cause.explains(chi2)) {
        return Some(format!("chi2 is {chi2:.2} where about 1 is expected. {cause}"));
    }
    let (size, effect, remedy) = match chi2 {
        _ if chi2 > FAR_OFF => ("larger", "too small", "Raise"),
        _ if chi2 < 1.0 / FAR_OFF => ("smaller", "too large", "Lower"),
        _ => return None,
    };
    Some(format!(
        "chi2 is {chi2:.2} where about 1 is expected: the misfits are {size} than the stated errors imply, so the \
             uncertainties are {effect}. {remedy} the observations' `error`, the prior's `sd` or `drift`, or the inflation"
    ))
}
