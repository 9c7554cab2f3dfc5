//! One analysis of the iterative ensemble Kalman smoother (Bocquet and Sakov 2014).
//!
//! Each iteration is a linear analysis of the window's prior inputs, with predictions that are linear about the
//! iterate before it. Only the way to find those differs with localisation.

use super::super::analyse::{adapt_inflation, log_likelihood};
use super::EnsembleFilter;
use super::inputs::Inputs;
use super::meeting::{Meeting, predictions};
use crate::Result;
use crate::analysis::iterate::gauss_newton::{Iterate, Linearised, linearise};
use crate::analysis::{Draws, Update};
use crate::cycle::estimators::ensemble::nearby::Sighting;
use crate::cycle::estimators::{Assimilated, Estimator};
use crate::cycle::members::Members;
use crate::ensemble::Ensemble;
use crate::observation::Observation;
use ndarray::Axis;
use std::slice;

/// A slope is measured over this share of the way from an iterate back to its prior.
const NUDGE: f64 = 0.01;

/// Predictions have settled when the mean square of their change, over that of their errors, is below this.
const SETTLED: f64 = 1e-4;

/// What the iterations of one analysis share.
struct Problem<'p, 'a> {
    meeting: Meeting<'a>,
    /// This rank's.
    used: Vec<Observation>,
    update: &'p mut Update,
    step: usize,
    most_iterations: usize,
}

/// `inputs` are the members', and then any witnesses'. Also gives the number of iterations, and whether they
/// converged.
pub(super) fn assimilate(
    filter: &mut EnsembleFilter,
    (inputs, update): (&mut [Inputs], &mut Update),
    observations: &[Observation],
    used: &[usize],
) -> Result<(Assimilated, usize, bool)> {
    let (settings, step) = (filter.settings, filter.step);
    let own = Sighting::of(settings, used.iter().map(|&index| &observations[index]), 0);
    let meeting = Meeting::new(filter, &filter.members.share.team.join(own)?)?;
    inputs
        .iter_mut()
        .zip(filter.members_and_witnesses())
        .for_each(|(inputs, set)| inputs.cycle.clone_from(&set.cycle));
    if filter.inflation() != 1.0 {
        meeting.with_parts(&mut inputs[..1], |parts| Update::inflate(parts, filter.inflation()));
        inputs[0].replay(&mut filter.members, step)?;
    }
    let forecast = filter.predict(observations)?;
    let log_likelihood = log_likelihood(filter, observations, &filter.predicted, used)?;

    let mut problem = Problem {
        meeting,
        used: used.iter().map(|&index| observations[index].clone()).collect(),
        update,
        step,
        most_iterations: settings.filter.most_iterations(),
    };
    let found = match settings.filter.is_localised() {
        true => problem.extrapolated(&mut filter.members, &inputs[0])?,
        false => problem.transformed(&mut filter.members, &inputs[0])?,
    };
    let witnessed = match &mut filter.witnesses {
        Some(witnesses) if settings.nonlinearity().is_none() => Some(predictions(witnesses, &problem.used)?),
        Some(witnesses) => Some(problem.about_solution(witnesses, inputs, &found.predicted)?),
        None => None,
    };

    let Problem { meeting, update, .. } = problem;
    inputs[0].sums = filter.sums.0.values_mut().map(std::mem::take).collect();
    meeting.correct(
        update,
        inputs,
        [found.predicted].into_iter().chain(witnessed).collect(),
        Draws::Step(step),
    )?;
    if settings.filter.rotate {
        meeting.with_parts(&mut inputs[..1], |parts| update.rotate(parts, step));
    }
    filter.sums.0.values_mut().zip(inputs[0].sums.drain(..)).for_each(|(held, sum)| *held = sum);
    inputs
        .iter()
        .zip(filter.members_and_witnesses())
        .try_for_each(|(inputs, set)| inputs.install(set, step))?;
    filter.members.check(step)?;
    adapt_inflation(filter, observations, &forecast, used)?;
    Ok((Assimilated { forecast, log_likelihood, pi_fallbacks: 0 }, found.iterations, found.converged))
}

impl Problem<'_, '_> {
    fn run(&self, inputs: &Inputs, set: &mut Members) -> Result<Ensemble> {
        inputs.replay(set, self.step)?;
        predictions(set, &self.used)
    }

    /// Where one transform serves all rows, it can be taken out of the predictions again.
    fn transformed(&self, members: &mut Members, prior: &Inputs) -> Result<Linearised> {
        let first = predictions(members, &self.used)?;
        let run = |iterate: &Iterate| {
            let mut inputs = prior.clone();
            inputs.arrays_mut().for_each(|array| iterate.apply(array));
            self.run(&inputs, members)
        };
        linearise(first, (&self.meeting.values, &self.meeting.errors), self.most_iterations, run)
    }

    /// The members' `prior` after the linear analysis of these predictions.
    fn iterate(&mut self, prior: &Inputs, predicted: &Ensemble) -> Result<Inputs> {
        let mut iterate = prior.clone();
        let draws = Draws::Step(self.step);
        self.meeting.correct(self.update, slice::from_mut(&mut iterate), vec![predicted.clone()], draws)?;
        Ok(iterate)
    }

    /// The witnesses' predictions by the model's tangent at the members' solution. A truth as far off as a witness
    /// would have drawn the iterations to itself, so it is the slope at the solution that sets the error, and not the
    /// witness's own. `priors` are the members' and the witnesses', and `predicted` the members' last.
    fn about_solution(
        &mut self,
        witnesses: &mut Members,
        priors: &[Inputs],
        predicted: &Ensemble,
    ) -> Result<Ensemble> {
        let means = |array: &Ensemble| {
            array.map_axis(Axis(1), |row| row.sum() / row.len() as f64).insert_axis(Axis(1))
        };
        let mut solution = self.iterate(&priors[0], predicted)?;
        let (mut first_guess, mut here, mut nudged) =
            (priors[0].clone(), priors[1].clone(), priors[1].clone());
        let of_members = solution.arrays_mut().zip(first_guess.arrays_mut());
        for ((solution, first_guess), (here, nudged)) in
            of_members.zip(here.arrays_mut().zip(nudged.arrays_mut()))
        {
            here.assign(&means(solution));
            *nudged -= &means(first_guess);
            *nudged *= NUDGE;
            *nudged += &*here;
        }
        Ok((self.run(&nudged, witnesses)? - self.run(&here, witnesses)?) / NUDGE + means(predicted))
    }

    /// Under localisation each member's prediction is carried back from its iterate to its prior along its own slope,
    /// which takes a second run.
    fn extrapolated(&mut self, members: &mut Members, prior: &Inputs) -> Result<Linearised> {
        let mut found =
            Linearised { predicted: predictions(members, &self.used)?, iterations: 1, converged: false };
        while !found.converged && found.iterations < self.most_iterations {
            let mut iterate = self.iterate(prior, &found.predicted)?;
            let here = self.run(&iterate, members)?;
            for (iterate, prior) in iterate.arrays_mut().zip(prior.clone().arrays_mut()) {
                iterate.zip_mut_with(prior, |iterate, prior| *iterate += NUDGE * (prior - *iterate));
            }
            let nudged = self.run(&iterate, members)?;
            let predicted = (nudged - &here) / NUDGE + here;

            let change = &predicted - &found.predicted;
            let squares = change
                .rows()
                .into_iter()
                .zip(&self.meeting.errors)
                .map(|(row, error)| row.iter().map(|change| (change / error).powi(2)).sum::<f64>());
            let converged = squares.sum::<f64>() < SETTLED * change.len() as f64;
            found = Linearised { predicted, iterations: found.iterations + 1, converged };
        }
        Ok(found)
    }
}
