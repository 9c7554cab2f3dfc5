//! The likelihood of a run's observations. It needs the filter alone: no smoother, totals or witnesses.

use super::{Assimilation, Settings, Truth};
use crate::analysis::{Algorithm, Filter, Mode};
use crate::diagnostics::Term;
use crate::observation::{Observation, Verdict};
use crate::team::Team;
use crate::{Error, Result};
use std::sync::atomic::{AtomicBool, Ordering};

/// That of one step's used observations.
#[derive(Default)]
pub(crate) struct LogLikelihood {
    pub sum: f64,
    /// This rank's, in order.
    pub terms: Vec<Term>,
}

/// The observations as they are held while the settings vary, so that likelihoods can be compared.
#[derive(Default)]
pub(crate) struct Sample {
    /// By step, the values that a twin has made up. Empty for real data.
    values: Vec<Vec<f64>>,
    /// By step.
    verdicts: Vec<Vec<Verdict>>,
}

fn unless_stopped(stop: &AtomicBool) -> Result<()> {
    if stop.load(Ordering::Relaxed) { Err(Error::Interrupted("stopped".to_owned())) } else { Ok(()) }
}

impl Sample {
    /// Runs any truth. [`Sample::screen`] comes next.
    pub(crate) fn of(settings: &Settings, stop: &AtomicBool) -> Result<Self> {
        let Some(twin) = &settings.twin else { return Ok(Self::default()) };
        let mut truth = Truth::new(settings, twin, settings.share(&Team::solo()));
        let measure = |step: usize| {
            unless_stopped(stop)?;
            let mut observations = settings.network.at(settings.grid().whole(), &settings.clock, step);
            truth.advance()?;
            truth.measure(&mut observations)?;
            Ok(observations.iter().map(|observation| observation.value).collect())
        };
        let values = (1..=settings.clock.steps).map(measure).collect::<Result<_>>()?;
        Ok(Self { values, verdicts: Vec::new() })
    }

    /// Lets the gates of `settings` decide anew which observations count. Returns the terms of those, and whether
    /// they are others than before.
    pub(crate) fn screen(&mut self, settings: &Settings, stop: &AtomicBool) -> Result<(Vec<Term>, bool)> {
        let before = std::mem::take(&mut self.verdicts);
        let mut verdicts = Vec::new();
        let terms = self.filter(settings, stop, |given| verdicts.push(given))?;
        self.verdicts = verdicts;
        Ok((terms, before != self.verdicts))
    }

    /// A term for each observation that is used and scored.
    pub(crate) fn terms(&self, settings: &Settings, stop: &AtomicBool) -> Result<Vec<Term>> {
        self.filter(settings, stop, drop)
    }

    /// The observations that the terms belong to.
    pub(crate) fn used<'a>(&'a self, settings: &'a Settings) -> impl Iterator<Item = Observation> + 'a {
        let scored = (1..).zip(&self.verdicts).filter(|(step, _)| settings.scored.contains(step));
        scored.flat_map(|(step, verdicts)| {
            let all =
                settings.network.at(settings.grid().whole(), &settings.clock, step).into_iter().zip(verdicts);
            all.filter(|(_, verdict)| **verdict == Verdict::Used).map(|(observation, _)| observation)
        })
    }

    fn filter(
        &self,
        settings: &Settings,
        stop: &AtomicBool,
        mut take: impl FnMut(Vec<Verdict>),
    ) -> Result<Vec<Term>> {
        let mut cycle = Assimilation::new(settings, &Team::solo())?;
        let mut terms = Vec::new();
        for index in 0..settings.clock.steps.min(*settings.scored.end()) {
            unless_stopped(stop)?;
            let mut observations = cycle.forecast()?;
            for (observation, value) in
                observations.iter_mut().zip(self.values.get(index).into_iter().flatten())
            {
                observation.value = *value;
            }
            let verdicts = match self.verdicts.get(index) {
                Some(held) => held.clone(),
                None => cycle.screen(&observations)?,
            };
            let assimilated = cycle.estimator.assimilate(&observations, &verdicts)?;
            cycle.estimator.shift()?;
            if settings.scored.contains(&cycle.step) {
                terms.extend(assimilated.log_likelihood.terms);
            }
            take(verdicts);
        }
        match Term::log_likelihood(&terms).is_finite() {
            true => Ok(terms),
            false => {
                Err(Error::Numerical("the likelihood is not finite; check the priors' scale".to_owned()))
            }
        }
    }
}

impl Settings {
    /// Without all that the likelihood does not depend on, and if `exact`, under the exact filter.
    pub(crate) fn for_likelihood(mut self, exact: bool) -> Self {
        use Algorithm::{Denkf, Enkf, EnkfN, Ensrf, Etkf, Letkf, Pi};
        if exact {
            self.filter = Filter::new(Algorithm::Kalman);
        }
        let only_filters = matches!(self.filter.algorithm, Letkf | Etkf | Enkf | Pi | Denkf | Ensrf | EnkfN);
        if only_filters && self.filter.mode == Mode::Joint {
            self.filter.lag = 0;
        }
        self.filter.witnesses = Some(0);
        Self { twin: None, totals: None, influence: None, halves: 0, ..self }
    }
}
