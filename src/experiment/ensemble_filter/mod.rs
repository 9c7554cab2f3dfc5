//! The estimator behind every ensemble scheme.

mod analyse;
mod flux_only;
mod frozen;
mod regions;

use super::Settings;
use super::estimator::{Arrays, Estimator};
use super::members::Members;
use super::parameters::Parameters;
use super::source::Rates;
use crate::Result;
use crate::analysis::window::Window;
use crate::analysis::{Algorithm, CELL_BLOCK, Mode, Update};
use crate::diagnostics::{Assessment, Innovations, Variable};
use crate::ensemble::{Ensemble, Moments, duplicate, flat, map_slice_rows, moments};
use crate::model::Step;
use crate::observation::Observation;
use crate::random::Purpose;
use crate::team::{Share, Team};
use frozen::Frozen;

/// How the ensemble gets from one step to the next.
enum Motion<'a> {
    /// Each member goes on from its analysis.
    Joint,
    /// Each member runs again through the lag window, from this mean state at its start (cells × 1).
    FluxOnly(Ensemble),
    Frozen(Box<Frozen<'a>>),
}

pub(super) struct EnsembleFilter<'a> {
    settings: &'a Settings,
    step: usize,
    members: Members<'a>,
    motion: Motion<'a>,
    parameters: Parameters<'a>,
    /// The smoothed variable in earlier slots.
    lagged: Window<Ensemble>,
    /// For each open period, the running mean of the source's departure from the prior mean.
    sums: Window<Ensemble>,
    /// This rank's share of the step's observations × members.
    predicted: Ensemble,
    update: Option<Update>,
    /// One number, as an array for the checkpoint's sake.
    inflation: Ensemble,
}

impl<'a> EnsembleFilter<'a> {
    pub(super) fn new(settings: &'a Settings, team: &Team) -> Result<Self> {
        let (filter, share) = (&settings.filter, Share::even(team, settings.grid().cells(), CELL_BLOCK));
        let motion = match (filter.algorithm, filter.mode) {
            (Algorithm::Enoi | Algorithm::Climatology, _) => {
                Motion::Frozen(Box::new(Frozen::train(settings, &share)?))
            }
            (_, Mode::FluxOnly) => Motion::FluxOnly(flux_only::first_anchor(settings, &share)),
            (_, Mode::Joint) => Motion::Joint,
        };
        let parameters = Parameters::draw(settings, share.own().len());
        Ok(Self {
            settings,
            step: 0,
            members: Members::draw(
                settings,
                share,
                filter.members,
                (Purpose::PriorState, Some(Purpose::PriorSource)),
            ),
            motion,
            parameters,
            lagged: Window::default(),
            sums: Window::default(),
            predicted: Ensemble::zeros((0, filter.members)),
            update: Update::new(filter, settings.seed),
            inflation: Ensemble::from_elem((1, 1), filter.inflation),
        })
    }

    fn rates(&self, step: usize) -> Option<Rates> {
        Some(self.settings.source.as_ref()?.rates(self.settings.grid(), &self.settings.clock, step))
    }

    /// Takes every member through `step`, with the source that it now has for that step.
    fn advance(&mut self, step: usize) -> Result<()> {
        let (settings, values, rates) = (self.settings, self.parameters.values(), self.rates(step));
        let earlier = self.lagged.0.get(&settings.lags().slot_of(step));
        let step = Step::new(&settings.clock, step).with_parameters(&self.parameters.names, values.view());
        self.members.advance(&*settings.model, &step, rates.as_ref(), earlier)
    }

    fn current(&self, variable: Variable) -> &Ensemble {
        self.members.control.as_ref().filter(|_| variable == Variable::Source).unwrap_or(&self.members.state)
    }

    fn hold_sums(&mut self, periods: impl Iterator<Item = usize>) {
        self.sums.hold(periods, |_| Ensemble::zeros(self.members.state.dim()));
    }
}

impl Estimator for EnsembleFilter<'_> {
    fn forecast(&mut self, step: usize) -> Result<()> {
        self.step = step;
        if let Motion::Frozen(frozen) = &mut self.motion {
            frozen.forecast(step, &mut self.members)?;
            return self.members.check(step);
        }
        self.members.renew_source(step);
        self.parameters.drift(step);
        match self.motion {
            Motion::FluxOnly(_) => self.run_through_window()?,
            _ => self.advance(step)?,
        }
        self.members.check(step)
    }

    fn inflate(&mut self, observations: &[Observation]) -> Result<()> {
        self.inflate_within_reach(observations)
    }

    fn predict(&mut self, observations: &[Observation]) -> Result<Vec<Moments>> {
        self.members.predict(observations, &self.parameters.values(), &mut self.predicted)?;
        self.members.share.team.join(moments(&self.predicted))
    }

    fn analyse(&mut self, innovations: &Innovations) -> Result<usize> {
        self.correct(innovations)
    }

    fn accumulate(&mut self) {
        let Some(totals) = &self.settings.totals else { return };
        self.hold_sums(totals.open_at(self.step, self.settings.lags()));
        let (Some(rates), Some(control)) = (self.rates(self.step), &self.members.control) else { return };
        for (&period, sum) in &mut self.sums.0 {
            let share = totals.periods[period].share(self.step);
            if share > 0.0 {
                rates.add_departures(self.members.first(), control, share, sum);
            }
        }
    }

    fn assess(&self, variable: Variable, step: usize, truth: Option<&[f64]>) -> Result<Vec<Assessment>> {
        let earlier = self
            .lagged
            .0
            .get(&self.settings.lags().slot_of(step))
            .filter(|_| variable == self.settings.smoothed());
        let (field, first) = (earlier.unwrap_or(self.current(variable)), self.members.first());
        let rates = if variable == Variable::Source { self.rates(step) } else { None };
        let cells = map_slice_rows(
            flat(field),
            field.ncols(),
            #[inline(always)]
            |cell, members, [converted, scratch]| {
                let mut members = members;
                if let Some(rates) = &rates {
                    converted.resize(members.len(), 0.0);
                    rates.each(first + cell, members, converted, |to, rate| *to = rate);
                    members = converted;
                }
                Assessment::of_members(members, truth.map(|truth| truth[first + cell]), scratch)
            },
        );
        self.members.share.team.join(cells)
    }

    fn departures(&self, period: usize) -> Result<Vec<Moments>> {
        let regions = self.settings.totals.as_ref().map_or(&[][..], |totals| &totals.regions);
        Ok(moments(&self.members.share.sums(&self.sums.0[&period], regions)?))
    }

    fn parameters(&self) -> Vec<Moments> {
        self.parameters.moments()
    }

    fn shift(&mut self) -> Result<()> {
        let (settings, step) = (self.settings, self.step);
        self.move_anchor()?;
        let newest = self.members.control.as_ref().unwrap_or(&self.members.state);
        self.lagged.hold(settings.lags().held_after(step), |spare| duplicate(newest, spare));
        if let Some(totals) = &settings.totals {
            self.hold_sums(totals.open_after(step, settings.lags()));
        }
        Ok(())
    }

    fn arrays(&mut self, step: usize) -> Arrays<'_> {
        let settings = self.settings;
        self.lagged.hold(settings.lags().held_after(step), |_| Ensemble::zeros(self.members.state.dim()));
        self.hold_sums(settings.totals.iter().flat_map(|totals| totals.open_after(step, settings.lags())));
        let Members { share, state, control, .. } = &mut self.members;
        let mut split = vec![("state".to_owned(), state)];
        split.extend(control.as_mut().map(|control| ("control".to_owned(), control)));
        if let Motion::FluxOnly(anchor) = &mut self.motion {
            split.push(("anchor".to_owned(), anchor));
        }
        split.extend(self.lagged.0.iter_mut().map(|(slot, layer)| (format!("lagged_{slot}"), layer)));
        split.extend(self.sums.0.iter_mut().map(|(period, layer)| (format!("sum_{period}"), layer)));
        let whole = [("parameters", &mut self.parameters.departures), ("inflation", &mut self.inflation)];
        let split = split.into_iter().map(|(name, array)| (name, Some(share.clone()), array));
        split.chain(whole.map(|(name, array)| (name.to_owned(), None, array))).collect()
    }

    fn ensemble(&self, variable: Variable) -> Option<(&Share, &Ensemble)> {
        Some((&self.members.share, self.current(variable)))
    }

    fn inflation(&self) -> Option<f64> {
        self.settings.filter.adaptive_inflation.then_some(self.inflation[[0, 0]])
    }
}
