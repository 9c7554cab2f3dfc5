//! A twin's truth, and the observations that are made of it. Neither depends on the filter's settings.

use super::Settings;
use super::members::Members;
use super::source::Rates;
use crate::diagnostics::Variable;
use crate::ensemble::{Ensemble, flat, from_flat};
use crate::model::{Model, Step};
use crate::observation::Observation;
use crate::random::{Key, Purpose};
use crate::space::field::Field;
use crate::team::{Share, Team};
use crate::{Error, Result};
use std::collections::VecDeque;
use std::sync::Arc;

#[derive(Clone)]
pub(crate) enum TrueSource {
    Given(Field),
    /// One more draw from the prior, with its drift.
    Prior,
}

/// What makes a run a twin experiment.
#[derive(Clone)]
pub(crate) struct Twin {
    pub model: Arc<dyn Model>,
    /// By default one more draw from the prior.
    pub start: Option<Field>,
    pub source: TrueSource,
    /// Times, and the factor by which the source changes for the steps that start at or after each.
    pub changes: Vec<(f64, f64)>,
}

/// Every rank runs the whole truth, which is as cheap as one member.
pub(crate) struct Truth<'a> {
    twin: &'a Twin,
    member: Members<'a>,
    /// The parameters whose true value is given, and those values as a column.
    given: (Vec<String>, Ensemble),
    /// A column with an entry for every parameter.
    biases: Ensemble,
    /// The smoothed variable at the steps that the smoother has yet to settle, the latest first.
    recent: VecDeque<Vec<f64>>,
    step: usize,
    /// Periods × regions.
    pub totals: Vec<Vec<f64>>,
}

impl<'a> Truth<'a> {
    pub(crate) fn new(settings: &'a Settings, twin: &'a Twin) -> Self {
        let share = Share::even(&Team::solo(), settings.grid().cells(), 1);
        let drawn = matches!(twin.source, TrueSource::Prior).then_some(Purpose::TrueSource);
        let mut member = Members::draw(settings, share, 1, (Purpose::TrueState, drawn));
        if let Some(start) = &twin.start {
            member.state = from_flat(start.on(settings.grid(), settings.clock.start), 1);
        }
        let known = settings
            .parameters
            .iter()
            .filter_map(|parameter| Some((parameter.name.clone(), parameter.truth?)));
        let (names, values) = known.unzip();
        let biases = from_flat(
            settings.parameters.iter().map(|parameter| parameter.truth.unwrap_or(0.0)).collect(),
            1,
        );
        let totals = settings
            .totals
            .iter()
            .flat_map(|all| vec![vec![0.0; all.regions.len()]; all.periods.len()])
            .collect();
        Self {
            twin,
            member,
            given: (names, from_flat(values, 1)),
            biases,
            recent: VecDeque::new(),
            step: 0,
            totals,
        }
    }

    pub(crate) fn advance(&mut self) -> Result<()> {
        self.step += 1;
        let (settings, number) = (self.member.settings, self.step);
        self.member.renew_source(number);
        let rates = self.source().map(Rates::given);
        let step = Step::new(&settings.clock, number).with_parameters(&self.given.0, self.given.1.view());
        // The source is known by now, so the control has no more to add.
        let control = self.member.control.take();
        self.member.advance(&*self.twin.model, &step, rates.as_ref(), None)?;
        self.member.control = control;
        self.member.check(number).map_err(|_| {
            let name = settings.name_of(Variable::State);
            Error::Numerical(format!(
                "the true {name} (the twin's one true member) blew up at step {number}; try a shorter step"
            ))
        })?;
        if let (Some(totals), Some(rates)) = (&settings.totals, &rates) {
            let current = totals
                .periods
                .iter()
                .zip(&mut self.totals)
                .filter(|(period, _)| period.steps().contains(&number));
            for (period, sums) in current {
                let regions = sums.iter_mut().zip(&totals.regions);
                regions.for_each(|(sum, region)| *sum += period.share(number) * region.dot(&rates.mean));
            }
        }
        self.recent.truncate(number - 1 - settings.lags().settled(number - 1));
        self.recent.push_front(rates.map_or_else(|| flat(&self.member.state).to_vec(), |rates| rates.mean));
        Ok(())
    }

    fn source(&self) -> Option<Vec<f64>> {
        let Settings { clock, source, .. } = self.member.settings;
        let (grid, prior) = (self.member.settings.grid(), source.as_ref()?);
        let rates = match &self.twin.source {
            TrueSource::Given(field) => field.during(grid, clock.middle_of(self.step), clock.step),
            TrueSource::Prior => {
                flat(&prior.rates(grid, clock, self.step).of(0, self.member.control.as_ref()?)).to_vec()
            }
        };
        let begun = self.twin.changes.iter().filter(|(at, _)| clock.elapsed(*at) <= (self.step - 1) as f64);
        let factor: f64 = begun.map(|(_, factor)| factor).product();
        Some(rates.into_iter().map(|rate| factor * rate).collect())
    }

    /// The current state, or the smoothed variable at a step that has not settled before this one.
    pub(crate) fn at(&self, variable: Variable, step: usize) -> &[f64] {
        if variable == self.member.settings.smoothed() {
            &self.recent[self.step - step]
        } else {
            flat(&self.member.state)
        }
    }

    /// Gives this step's observations their values.
    pub(crate) fn measure(&self, observations: &mut [Observation]) -> Result<()> {
        let (mut exact, mut noise) = (Ensemble::zeros((0, 1)), vec![0.0; observations.len()]);
        self.member.predict(observations, &self.biases, &mut exact)?;
        Key::new(self.member.settings.seed, Purpose::ObservationNoise, self.step).fill(0, 1, &mut noise);
        for ((observation, exact), noise) in observations.iter_mut().zip(flat(&exact)).zip(noise) {
            observation.value = exact + observation.error * noise;
        }
        Ok(())
    }
}
