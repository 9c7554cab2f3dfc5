//! States that the model carries along: a filter's ensemble, or the single member that is a twin's truth.

use super::Settings;
use super::source::Rates;
use crate::Result;
use crate::diagnostics::Variable;
use crate::ensemble::{Ensemble, add_scaled, duplicate, first_wild, for_rows, resize, row};
use crate::error::Error;
use crate::model::{Model, Step, advance_blocks, block_width};
use crate::observation::Observation;
use crate::random::{Key, Purpose};
use crate::space::Correlated;
use crate::team::Share;

/// Each array holds this rank's cells.
pub(super) struct Members<'a> {
    pub settings: &'a Settings,
    pub share: Share,
    pub state: Ensemble,
    /// At the start of the step; kept only if some observation falls inside a step.
    pub previous: Option<Ensemble>,
    /// The source's control variable, where the source is random.
    pub control: Option<Ensemble>,
    noise: Option<(Correlated, Purpose)>,
}

impl<'a> Members<'a> {
    /// `count` draws from the prior, of the state and, given a purpose for its numbers, of the source.
    pub(super) fn draw(
        settings: &'a Settings,
        share: Share,
        count: usize,
        purposes: (Purpose, Option<Purpose>),
    ) -> Self {
        let (grid, own, prior) = (settings.grid(), share.own(), &settings.state);
        let key = |purpose| Key::new(settings.seed, purpose, 0);
        let (mut state, mean) =
            (Ensemble::zeros((own.len(), count)), prior.mean.on(grid, settings.clock.start));
        for_rows(&mut state, |cell, members| members.fill(mean[own.start + cell]));
        let noise =
            Correlated::new(grid.centres(), grid.period(), prior.correlation_length, own.clone().map(Some));
        noise.add(key(purposes.0), prior.sd, &mut state);
        drop(noise);
        let previous = settings.network.is_asynchronous().then(|| duplicate(&state, None));
        let mut members = Self { settings, share, state, previous, control: None, noise: None };
        if let (Some(source), Some(purpose)) = (&settings.source, purposes.1) {
            let noise = source.noise(grid, own);
            noise.add(key(purpose), source.sd, members.control.insert(Ensemble::zeros(members.state.dim())));
            members.noise = Some((noise, purpose));
        }
        members
    }

    /// The cell of the first row.
    pub(super) fn first(&self) -> usize {
        self.share.own().start
    }

    /// Lets the source drift, if `step` opens a window.
    pub(super) fn renew_source(&mut self, step: usize) {
        let settings = self.settings;
        if let (Some(source), Some(control), Some((noise, purpose))) =
            (&settings.source, &mut self.control, &self.noise)
            && settings.lags().opens_slot(step)
        {
            source.renew(&settings.clock, noise, Key::new(settings.seed, *purpose, step), control);
        }
    }

    /// c ← F c + Δt·g, where g comes from `rates` and the control: `earlier`, or else the current one.
    pub(super) fn advance(
        &mut self,
        model: &dyn Model,
        step: &Step,
        rates: Option<&Rates>,
        earlier: Option<&Ensemble>,
    ) -> Result<()> {
        self.previous = self.previous.take().map(|spare| duplicate(&self.state, Some(spare)));
        let width = block_width(self.share.rows(), self.state.ncols());
        self.share.by_members(&mut self.state, width, |first, block| {
            advance_blocks(model, &step.for_members(first, block.ncols()), block, width)
        })?;
        let Some(rates) = rates else { return Ok(()) };
        let (first, duration, control) = (self.first(), step.duration(), earlier.or(self.control.as_ref()));
        for_rows(
            &mut self.state,
            #[inline(always)]
            |cell, members| match control {
                Some(control) => {
                    rates.each(first + cell, row(control, cell), members, |c, g| *c += duration * g)
                }
                None => members.iter_mut().for_each(|c| *c += duration * rates.mean[first + cell]),
            },
        );
        Ok(())
    }

    /// Fails if any member has blown up.
    pub(super) fn check(&self, step: usize) -> Result<()> {
        let fields = [(Variable::Source, self.control.as_ref()), (Variable::State, Some(&self.state))];
        let wild = fields.into_iter().find_map(|(variable, field)| Some((variable, first_wild(field?)?)));
        wild.map_or(Ok(()), |(variable, place)| Err(self.divergence(step, variable, place)))
    }

    pub(super) fn divergence(
        &self,
        step: usize,
        variable: Variable,
        (row, member, value): (usize, usize, f64),
    ) -> Error {
        let variable = self.settings.name_of(variable).to_owned();
        Error::Diverged { step, variable, member, cell: self.first() + row, value }
    }

    /// Which rank predicts which of a step's observations: the one that holds its cell.
    pub(super) fn share_of(&self, observations: &[Observation]) -> Share {
        self.share.following(observations, |observation| self.settings.grid().cell_at(observation.position))
    }

    /// Sets `predicted` to what each member implies for this rank's share of `observations`. `parameters`
    /// holds their biases.
    pub(super) fn predict(
        &self,
        observations: &[Observation],
        parameters: &Ensemble,
        predicted: &mut Ensemble,
    ) -> Result<()> {
        let (grid, network, own) = (self.settings.grid(), &*self.settings.network, self.share.own());
        let observations = &observations[self.share_of(observations).own()];
        let mut foreign = Vec::new();
        if self.share.team.size > 1 {
            for observation in observations {
                observation.terms(grid, |cell, _| foreign.extend((!own.contains(&cell)).then_some(cell)));
            }
            foreign.sort_unstable();
            foreign.dedup();
        }
        let borrow = |held| self.share.fetch(held, &foreign).map(|borrowed| (held, borrowed));
        let ends = [self.previous.as_ref().map(borrow).transpose()?, Some(borrow(&self.state)?)];
        resize(predicted, observations.len());
        for_rows(
            predicted,
            #[inline(always)]
            |index, members| {
                let observation = &observations[index];
                members.fill(0.0);
                for (end, weight) in ends.iter().zip([1.0 - observation.late, observation.late]) {
                    let Some((held, borrowed)) = end.as_ref().filter(|_| weight != 0.0) else { continue };
                    let cell = |cell: usize| match own.contains(&cell) {
                        true => row(held, cell - own.start),
                        false => row(borrowed, foreign.partition_point(|&other| other < cell)),
                    };
                    network.predict(observation, grid, (held.view(), cell), weight, members);
                }
                if let Some(bias) = network.bias(observation) {
                    add_scaled(members, 1.0, row(parameters, bias));
                }
            },
        );
        Ok(())
    }
}
