//! The likelihood of a model that steps through time, from a run of its filter.

use super::{Model, inflow, residuals};
use crate::analysis::Algorithm;
use crate::cycle::{Sample, Settings};
use crate::diagnostics::Term;
use crate::team::Team;
use crate::{Error, Result};
use std::sync::atomic::AtomicBool;

/// The multiplications that one run of the exact filter may take, a second or so: a fit makes a hundred or two.
const AFFORDABLE: f64 = 2e10;

type With<'a> = &'a (dyn Fn(&[f64]) -> Result<Settings> + Sync);

pub(crate) struct Filtered<'a> {
    with: With<'a>,
    stop: &'a AtomicBool,
    exact: bool,
    scheme: &'static str,
    bytes: f64,
    sample: Sample,
    substeps: usize,
}

fn is_exact(settings: &Settings) -> Result<bool> {
    let algorithm = settings.filter.algorithm;
    let no_forecasts = "`esmda` fits all observations at once, so it has no likelihood; fit with `kalman`, or with \
                        `letkf` if the problem is not linear, and set `esmda` again in the written config";
    Error::unless(algorithm != Algorithm::Esmda, "filter.scheme", no_forecasts)?;
    let filter = settings.clone().for_likelihood(true);
    let exact =
        algorithm == Algorithm::Kalman || (filter.exact_work() < AFFORDABLE && filter.exact_is_affordable());
    let problem =
        format!("`{}` has no likelihood that the sizes can be fitted by; choose `letkf`", algorithm.name());
    Error::unless(exact || algorithm.cycles(), "filter.scheme", &problem).map(|()| exact)
}

impl<'a> Filtered<'a> {
    /// A twin makes its observations from `settings`, whose run takes `bytes`. `with` gives them with other values of
    /// the sizes.
    pub(crate) fn new(settings: &Settings, bytes: f64, with: With<'a>, stop: &'a AtomicBool) -> Result<Self> {
        let exact = is_exact(settings)?;
        let filter = settings.clone().for_likelihood(exact);
        let (scheme, bytes) = (filter.filter.name(), bytes.max(filter.size().bytes(&Team::solo())));
        Ok(Self { with, stop, exact, scheme, bytes, sample: Sample::of(settings, stop)?, substeps: 0 })
    }

    fn settings(&self, values: &[f64]) -> Result<Settings> {
        Ok((self.with)(values)?.for_likelihood(self.exact))
    }
}

impl Model for Filtered<'_> {
    fn scheme(&self) -> &'static str {
        self.scheme
    }

    fn bytes(&self) -> f64 {
        self.bytes
    }

    fn terms(&self, values: &[f64]) -> Result<Vec<Term>> {
        self.sample.terms(&Settings { substeps: self.substeps, ..self.settings(values)? }, self.stop)
    }

    fn hold(&mut self, values: &[f64]) -> Result<(Vec<Term>, bool)> {
        let settings = self.settings(values)?;
        let (terms, others) = self.sample.screen(&settings, self.stop)?;
        let before = std::mem::replace(&mut self.substeps, settings.substeps);
        Ok((terms, others || before != self.substeps))
    }

    fn review(&self, values: &[f64], terms: &[Term]) -> Result<Vec<String>> {
        let settings = self.settings(values)?;
        let inflow = match self.exact {
            true => inflow::missing(&settings, terms, |trial| self.sample.terms(trial, self.stop))?,
            false => None,
        };
        // What the inflow explains calls for no other term.
        let terms = inflow.as_ref().map_or(terms, |inflow| &inflow.terms);
        let mut warnings: Vec<String> = inflow.iter().map(inflow::Missing::warning).collect();
        warnings.extend(residuals::missing_terms(&settings, self.sample.used(&settings), terms));
        Ok(warnings)
    }
}
