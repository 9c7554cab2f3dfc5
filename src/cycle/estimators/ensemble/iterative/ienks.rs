//! One analysis of the cycle by the iterative ensemble Kalman smoother (Bocquet and Sakov 2014).
//!
//! Each iteration is a linear analysis of the window's prior inputs, with predictions that are linear about the
//! iterate before it. Only the way to find those differs with localisation.

use super::super::analyse::{adapt_inflation, log_likelihood};
use super::EnsembleFilter;
use super::inputs::ModelInputs;
use super::window_analysis::{WindowAnalysis, predictions};
use crate::Result;
use crate::analysis::iterate::ienks::{FINITE_DIFFERENCE_STEP, GaussNewton, Iterate, Secant};
use crate::analysis::{Draws, Update};
use crate::cycle::estimators::ensemble::nearby::UsedObservation;
use crate::cycle::estimators::{Assimilated, Estimator};
use crate::cycle::members::Members;
use crate::ensemble::Ensemble;
use crate::observation::Observation;
use ndarray::Axis;
use std::slice;

/// What became of one analysis.
pub(super) struct Iterated {
    pub assimilated: Assimilated,
    pub iterations: usize,
    pub converged: bool,
}

/// `inputs` are the members', and then any witnesses'. `used` are indices into `observations`.
pub(super) fn assimilate(
    filter: &mut EnsembleFilter,
    inputs: &mut [ModelInputs],
    update: &mut Update,
    observations: &[Observation],
    used: &[usize],
) -> Result<Iterated> {
    let settings = filter.settings;
    let step = filter.step;
    let own: Vec<Observation> = used.iter().map(|&index| observations[index].clone()).collect();
    let of_all_ranks = filter.members.share.team.join(UsedObservation::of(settings, own.iter(), 0))?;
    let analysis = WindowAnalysis::new(filter, &of_all_ranks)?;
    for (inputs, set) in inputs.iter_mut().zip(filter.members_and_witnesses()) {
        inputs.cycle.clone_from(&set.cycle);
    }
    if filter.inflation() != 1.0 {
        analysis.with_parts(&mut inputs[..1], |parts| Update::inflate(parts, filter.inflation()));
        inputs[0].replay(&mut filter.members, step)?;
    }
    let forecast = filter.predict(observations)?;
    let log_likelihood = log_likelihood(filter, observations, &filter.predicted, used)?;

    let mut problem = WindowProblem { analysis: &analysis, used: &own, update, step };
    let GaussNewton { predicted, iterations, converged } =
        problem.linearise(&mut filter.members, &inputs[0])?;
    let witnessed = match &mut filter.witnesses {
        Some(witnesses) if settings.nonlinearity().is_none() => predictions(witnesses, &own)?,
        Some(witnesses) => problem.along_tangent(witnesses, inputs, &predicted)?,
        None => Ensemble::default((0, 0)),
    };

    inputs[0].sums = filter.sums.0.values_mut().map(std::mem::take).collect();
    analysis.correct(update, inputs, analysis.evidence(predicted, witnessed), Draws::Step(step))?;
    if settings.filter.rotate {
        analysis.with_parts(&mut inputs[..1], |parts| update.rotate(parts, step));
    }
    filter.sums.0.values_mut().zip(inputs[0].sums.drain(..)).for_each(|(held, sum)| *held = sum);
    for (inputs, set) in inputs.iter().zip(filter.members_and_witnesses()) {
        inputs.install(set, step)?;
    }
    filter.members.check(step)?;
    adapt_inflation(filter, observations, &forecast, used)?;
    let assimilated = Assimilated { forecast, log_likelihood, pi_fallbacks: 0 };
    Ok(Iterated { assimilated, iterations, converged })
}

/// What the iterations of one analysis share.
struct WindowProblem<'p, 'a> {
    analysis: &'p WindowAnalysis<'a>,
    /// This rank's used observations.
    used: &'p [Observation],
    update: &'p mut Update,
    step: usize,
}

impl WindowProblem<'_, '_> {
    fn run(&self, inputs: &ModelInputs, set: &mut Members) -> Result<Ensemble> {
        inputs.replay(set, self.step)?;
        predictions(set, self.used)
    }

    /// Iterates from the `members`, which have just been run from their `prior`.
    fn linearise(&mut self, members: &mut Members, prior: &ModelInputs) -> Result<GaussNewton> {
        let filter = &members.settings.filter;
        let measured = self.analysis.measured();
        let mut linearised = GaussNewton::about_prior(predictions(members, self.used)?);
        if filter.is_localised() {
            let mut slopes = |predicted: &Ensemble| self.secant_to_prior(members, prior, predicted);
            linearised.converge_by_slopes(measured, filter.most_iterations(), &mut slopes)?;
        } else {
            let mut run = |iterate: &Iterate| {
                let mut inputs = prior.clone();
                inputs.arrays_mut().for_each(|array| iterate.apply(array));
                self.run(&inputs, members)
            };
            linearised.converge(measured, filter.most_iterations(), &mut run)?;
        }
        Ok(linearised)
    }

    /// The members' `prior` after the linear analysis of these predictions.
    fn iterate(&mut self, prior: &ModelInputs, predicted: &Ensemble) -> Result<ModelInputs> {
        let mut iterate = prior.clone();
        let evidence = self.analysis.evidence(predicted.clone(), Ensemble::default((0, 0)));
        self.analysis.correct(
            self.update,
            slice::from_mut(&mut iterate),
            evidence,
            Draws::Step(self.step),
        )?;
        Ok(iterate)
    }

    /// Runs the iterate that follows from `predicted`, and then the same nudged towards the `prior`.
    fn secant_to_prior(
        &mut self,
        members: &mut Members,
        prior: &ModelInputs,
        predicted: &Ensemble,
    ) -> Result<Secant> {
        let mut iterate = self.iterate(prior, predicted)?;
        let here = self.run(&iterate, members)?;
        for (iterate, prior) in iterate.arrays_mut().zip(prior.clone().arrays_mut()) {
            iterate.zip_mut_with(prior, |iterate, prior| {
                *iterate += FINITE_DIFFERENCE_STEP * (prior - *iterate)
            });
        }
        Ok(Secant { here, nudged: self.run(&iterate, members)? })
    }

    /// The witnesses' predictions by the model's tangent at the members' solution. A truth as far off as a witness
    /// would have drawn the iterations to itself, so it is the slope at the solution that sets the error, and not the
    /// witness's own. `priors` are the members' and the witnesses', and `predicted` the members' last.
    fn along_tangent(
        &mut self,
        witnesses: &mut Members,
        priors: &[ModelInputs],
        predicted: &Ensemble,
    ) -> Result<Ensemble> {
        let means = |array: &Ensemble| {
            array.map_axis(Axis(1), |row| row.sum() / row.len() as f64).insert_axis(Axis(1))
        };
        let mut solution = self.iterate(&priors[0], predicted)?;
        let mut first_guess = priors[0].clone();
        let mut here = priors[1].clone();
        let mut nudged = priors[1].clone();
        let of_members = solution.arrays_mut().zip(first_guess.arrays_mut());
        let of_witnesses = here.arrays_mut().zip(nudged.arrays_mut());
        for ((solution, first_guess), (here, nudged)) in of_members.zip(of_witnesses) {
            here.assign(&means(solution));
            *nudged -= &means(first_guess);
            *nudged *= FINITE_DIFFERENCE_STEP;
            *nudged += &*here;
        }
        let secant = Secant { nudged: self.run(&nudged, witnesses)?, here: self.run(&here, witnesses)? };
        Ok(secant.linear_change() + means(predicted))
    }
}
