//! An inflow that the config takes as known, and that is not. A source above the first station can stand in for it
//! at a chi2 of 1, so the residuals do not tell; a run of the filter with the term added does.

use crate::cycle::Settings;
use crate::diagnostics::Term;
use crate::model::Transport;
use crate::prior::{Parameter, ParameterRole};
use crate::problem::rounded;
use crate::space::grid::Geometry;
use crate::{Error, Result};

/// The term must gain this much log-likelihood, which chance gives two more sizes once in a thousand times.
const GAIN: f64 = 6.9;

/// The term must also gain this much for each observation, which is what 1 % of the variance is worth.
const GAIN_OF_EACH: f64 = 0.005;

/// How far the inflow wanders over the whole run in each trial, in typical errors of a forecast.
const TRIAL_DRIFTS: [f64; 5] = [1.0, 3.0, 10.0, 30.0, 100.0];

/// The likeliest `prior.inflow` that was tried.
pub(super) struct MissingInflow {
    sd: f64,
    drift: f64,
    gain: f64,
    pub terms: Vec<Term>,
}

impl MissingInflow {
    pub(super) fn warning(&self) -> String {
        let Self { sd, drift, gain, .. } = self;
        format!(
            "the background that enters is not as model.inflow has it: estimating it gains {gain:.0} in \
             log-likelihood. The fit has put the difference into the source, which then shows emissions that are not \
             there; add prior.inflow = {{ sd = {sd}, drift = {drift} }} and fit again"
        )
    }
}

/// `terms` are those of `settings`, and `filter` gives those of any others.
pub(super) fn missing(
    settings: &Settings,
    terms: &[Term],
    filter: &dyn Fn(&Settings) -> Result<Vec<Term>>,
) -> Result<Option<MissingInflow>> {
    let is_estimated = settings.parameters.iter().any(|parameter| parameter.role == ParameterRole::Inflow);
    if is_estimated || settings.transport.is_none() || settings.grid().geometry() != Geometry::Open {
        return Ok(None);
    }
    let count = terms.len() as f64;
    let sd = rounded((terms.iter().map(|term| term.sd.ln()).sum::<f64>() / count).exp(), 2);
    let known = Parameter::new(
        Transport::INFLOW.to_owned(),
        "prior.inflow".to_owned(),
        ParameterRole::Inflow,
        0.0,
        sd,
    );
    let mut best: Option<MissingInflow> = None;
    for wander in TRIAL_DRIFTS {
        let drift = rounded(wander * sd / (settings.clock.end() - settings.clock.start).sqrt(), 2);
        let mut trial = settings.clone();
        trial.parameters.push(Parameter { drift, ..known.clone() });
        let tried = match filter(&trial) {
            Err(Error::Numerical(_)) => break,
            other => other?,
        };
        let gain = Term::log_likelihood(&tried) - Term::log_likelihood(terms);
        if best.as_ref().is_some_and(|best| gain <= best.gain) {
            break;
        }
        best = Some(MissingInflow { sd, drift, gain, terms: tried });
    }
    Ok(best.filter(|best| best.gain > GAIN.max(GAIN_OF_EACH * count)))
}
