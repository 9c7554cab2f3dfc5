//! What the prior's source adds to each observation, of which a block's `relative_error` takes a share.

use super::Settings;
use super::members::{Members, SampleKind};
use crate::Result;
use crate::ensemble::{Ensemble, flat};
use crate::observation::Observation;
use crate::space::grid::Patch;
use crate::team::Team;

/// For each step, what the source adds to each of its observations in the whole domain, by ascending position.
pub(crate) struct Enhancements(Vec<Vec<Enhancement>>);

struct Enhancement {
    cell: usize,
    value: f64,
}

impl Enhancements {
    /// Runs the prior's mean state twice, with the prior's mean source and with none, and takes the difference.
    pub(super) fn of(settings: &Settings) -> Result<Self> {
        let start = || Members::draw(settings, settings.share(&Team::solo()), SampleKind::Centre, 1);
        let mut with_source = start();
        let mut without_source = start();
        let mut steps = Vec::new();
        for step in 1..=settings.clock.steps {
            let observations = settings.network.at(settings.grid().whole(), &settings.clock, step);
            let rates = with_source.rates(step);
            with_source.advance(step, rates.as_ref())?;
            without_source.advance(step, None)?;
            let raised = predict(&mut with_source, step, &observations)?;
            let background = predict(&mut without_source, step, &observations)?;
            let enhancement = |(row, observation): (usize, &Observation)| Enhancement {
                cell: settings.grid().cell_at(observation.position),
                value: flat(&raised)[row] - flat(&background)[row],
            };
            steps.push(observations.iter().enumerate().map(enhancement).collect());
        }
        Ok(Self(steps))
    }

    pub(crate) fn are_all_zero(&self) -> bool {
        self.0.iter().flatten().all(|enhancement| enhancement.value == 0.0)
    }
}

fn predict(state: &mut Members, step: usize, observations: &[Observation]) -> Result<Ensemble> {
    state.check(step)?;
    state.add_to_means(step)?;
    let mut predicted = Ensemble::zeros((0, 1));
    state.predict(observations, &mut predicted).map(|()| predicted)
}

impl Settings {
    /// The observations of `step` in these cells, by ascending position, with their whole independent errors.
    pub(crate) fn observations(&self, patch: Patch, step: usize) -> Vec<Observation> {
        let mut observations = self.network.at(patch, &self.clock, step);
        let all = self.enhancements.iter().flat_map(|enhancements| &enhancements.0[step - 1]);
        let own = all.filter(|enhancement| patch.cells().contains(&enhancement.cell));
        for (observation, enhancement) in observations.iter_mut().zip(own) {
            let share = self.network.blocks[observation.block as usize].relative_error;
            observation.error = observation.error.hypot(share * enhancement.value);
        }
        observations
    }
}
