//! The exact likelihood of an inversion through footprints.

use super::{Model, residuals};
use crate::analysis::{Algorithm, Filter};
use crate::diagnostics::Term;
use crate::inversion::InverseProblem;
use crate::{Error, Result};
use std::sync::atomic::{AtomicBool, Ordering};

type With<'a> = &'a (dyn Fn(&[f64]) -> Result<InverseProblem> + Sync);

pub(crate) struct Inverted<'a> {
    with: With<'a>,
    stop: &'a AtomicBool,
    bytes: f64,
    /// Of the observations, which a twin makes once.
    values: Vec<f64>,
}

impl<'a> Inverted<'a> {
    /// `with` gives `inversion` with other values of the sizes.
    pub(crate) fn new(inversion: &InverseProblem, with: With<'a>, stop: &'a AtomicBool) -> Result<Self> {
        let bytes = InverseProblem { filter: Filter::new(Algorithm::Kalman), ..inversion.clone() }.bytes();
        Ok(Self { with, stop, bytes, values: inversion.values()? })
    }

    fn inversion(&self, sizes: &[f64]) -> Result<InverseProblem> {
        if self.stop.load(Ordering::Relaxed) {
            return Err(Error::Interrupted("stopped".to_owned()));
        }
        let mut inversion = (self.with)(sizes)?;
        inversion.observations.iter_mut().zip(&self.values).for_each(|(one, &value)| one.value = value);
        Ok(inversion)
    }
}

impl Model for Inverted<'_> {
    fn scheme(&self) -> &'static str {
        Algorithm::Kalman.name()
    }

    fn bytes(&self) -> f64 {
        self.bytes
    }

    fn terms(&self, values: &[f64]) -> Result<Vec<Term>> {
        Ok(self.inversion(values)?.likelihood()?.1)
    }

    fn hold(&mut self, values: &[f64]) -> Result<(Vec<Term>, bool)> {
        Ok((self.terms(values)?, false))
    }

    fn review(&self, values: &[f64], terms: &[Term]) -> Result<Vec<String>> {
        let inversion = self.inversion(values)?;
        let mut warnings =
            residuals::missing_at_stations(&inversion.network.stations, inversion.likelihood()?.0, terms);
        warnings.extend((!inversion.is_linear()).then(|| {
            "the sizes were fitted as if the positive source were linear, which holds where its sd is well below 1".to_owned()
        }));
        Ok(warnings)
    }
}
