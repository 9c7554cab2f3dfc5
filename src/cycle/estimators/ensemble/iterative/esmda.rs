//! The ensemble smoother with multiple data assimilation (Emerick and Reynolds 2013), over a whole run.
//!
//! All its work is done before the first step. The cycle then takes the corrected inputs through the run once more.

use super::EnsembleFilter;
use super::inputs::Inputs;
use super::meeting::{Meeting, predictions};
use super::settling::{has_settled, strays};
use crate::analysis::{Draws, Update, failed_columns};
use crate::cycle::estimators::ensemble::nearby::Sighting;
use crate::cycle::members::Members;
use crate::cycle::truth::{Truth, observations_of};
use crate::ensemble::{Ensemble, Moments, flat, from_flat, is_tame, moments};
use crate::observation::{Observation, Verdict};
use crate::team::Share;
use crate::{Error, Result};
use ndarray::Axis;

/// An observation whose analysis keeps more than this share of its error's variance cannot be left out again.
const MOST_LEVERAGE: f64 = 0.9;

/// What the passes leave for the cycle.
pub(super) struct Passes {
    /// By step from the first, what the prior implied for each of this rank's observations.
    pub priors: Vec<Vec<Moments>>,
    /// How many times a member failed.
    pub dropped: usize,
    /// A point source was sought, and the members are not yet its posterior.
    pub unsettled: bool,
}

/// Corrects `inputs`, the members' and then any witnesses', and leaves both sets at the start.
pub(super) fn solve(
    filter: &mut EnsembleFilter,
    inputs: &mut [Inputs],
    update: &mut Update,
) -> Result<Passes> {
    let settings = filter.settings;
    let share = filter.members.share.clone();
    let mut truth = settings.twin.as_ref().map(|twin| Truth::new(settings, twin, share.clone()));
    // All ranks' observations, and by step this rank's and where they stand among all.
    let (mut all, mut by_step, mut places) = (Vec::new(), Vec::new(), Vec::new());
    for step in 1..=settings.clock.steps {
        inputs
            .iter_mut()
            .zip(filter.members_and_witnesses())
            .for_each(|(inputs, set)| inputs.extend(set, step));
        let own = observations_of(settings, &share, truth.as_mut(), step)?;
        let first = all.len() + Share::of_counts(&share.team, own.len())?.own().start;
        all.extend(share.team.join(Sighting::of(settings, own.iter(), first))?);
        places.push(first..first + own.len());
        by_step.push(own);
    }
    let mut predicted = run(&inputs[0], &mut filter.members, &by_step)?;
    let mut dropped = replace_failed(&filter.members, &mut inputs[0], &mut predicted, &all)?;
    let priors = moments(&predicted);

    let own = by_step.iter().flatten().zip(places.iter().cloned().flatten());
    let own = own.filter(|&(one, index)| settings.network.screen(one, priors[index]) == Verdict::Used);
    let used = share.team.join(own.map(|(_, index)| index as f64).collect())?;
    let mut used: Vec<usize> = used.into_iter().map(|index| index as usize).collect();
    used.sort_by(|&a, &b| all[a].position.total_cmp(&all[b].position).then(a.cmp(&b)));
    let observations: Vec<Sighting> = used.iter().map(|&index| all[index]).collect();
    let meeting = Meeting::new(filter, &observations)?;
    let of_used = |all: &Ensemble| all.select(Axis(0), &used).as_standard_layout().into_owned();
    let passes = if used.is_empty() { 0 } else { settings.filter.most_iterations() };
    for pass in 1..=passes {
        let witnessed = filter.witnesses.as_mut().map(|set| run(&inputs[1], set, &by_step)).transpose()?;
        let evidence = [&predicted].into_iter().chain(&witnessed).map(of_used).collect();
        meeting.correct(update, inputs, evidence, Draws::Pass { pass, passes })?;
        predicted = run(&inputs[0], &mut filter.members, &by_step)?;
        dropped += replace_failed(&filter.members, &mut inputs[0], &mut predicted, &all)?;
    }

    let mut unsettled = false;
    if settings.point_source.is_some() && passes > 0 {
        let predicted = of_used(&predicted);
        unsettled = !has_settled(&filter.members, &predicted, &observations)?;
        // Once the answer is found, a witness that the data rule out is no draw of its error.
        if let Some(witnesses) = filter.witnesses.as_mut().filter(|_| !unsettled) {
            let witnessed = of_used(&run(&inputs[1], witnesses, &by_step)?);
            let strays = strays(&witnessed, settings.witnesses(), &predicted, &observations);
            let (lost, sound): (Vec<usize>, Vec<usize>) =
                (0..strays.len()).partition(|&column| strays[column]);
            inputs[1].arrays_mut().for_each(|array| copy_columns(array, &sound, &lost));
        }
    }

    inputs.iter().zip(filter.members_and_witnesses()).for_each(|(inputs, set)| inputs.rewind(set));
    Ok(Passes { priors: places.into_iter().map(|own| priors[own].to_vec()).collect(), dropped, unsettled })
}

/// The predictions of all steps' observations, in the order of the steps.
fn run(inputs: &Inputs, set: &mut Members, by_step: &[Vec<Observation>]) -> Result<Ensemble> {
    let mut all = Vec::new();
    inputs.rewind(set);
    for (step, observations) in (1..).zip(by_step) {
        inputs.play(set, step)?;
        all.extend_from_slice(flat(&predictions(set, observations)?));
    }
    Ok(from_flat(all, set.state.ncols()))
}

/// Drops the members that blew up in the run just made, and returns their number. Copies of others take their
/// places, and the next perturbed observations part them again.
fn replace_failed(
    members: &Members,
    inputs: &mut Inputs,
    predicted: &mut Ensemble,
    observations: &[Sighting],
) -> Result<usize> {
    let count = predicted.ncols();
    let measured = observations.iter().map(|observation| (observation.value, observation.error));
    let mut wild: Vec<f64> = failed_columns(predicted.view(), measured).into_iter().map(f64::from).collect();
    for row in flat(&members.state).chunks_exact(count) {
        wild.iter_mut().zip(row).for_each(|(wild, &value)| *wild += f64::from(!is_tame(value)));
    }
    let wild = members.share.team.join(wild)?;
    let (failed, sound): (Vec<usize>, Vec<usize>) =
        (0..count).partition(|&member| wild.iter().skip(member).step_by(count).any(|&wild| wild > 0.0));
    if failed.len() > sound.len() {
        return Err(Error::Numerical(format!(
            "{} of {count} members blew up; narrow the prior, bound its parameters, or take a shorter step",
            failed.len()
        )));
    }
    inputs.arrays_mut().chain([predicted]).for_each(|array| copy_columns(array, &sound, &failed));
    Ok(failed.len())
}

fn copy_columns(array: &mut Ensemble, from: &[usize], to: &[usize]) {
    if to.is_empty() {
        return;
    }
    for mut row in array.rows_mut() {
        to.iter().zip(from).for_each(|(&to, &from)| row[to] = row[from]);
    }
}

/// What all the other observations imply for one that was used, given what all of them do. It stands for a
/// forecast, so that chi2 is 1 where the errors are right. Where it cannot be found, the `prior` stands in.
pub(super) fn left_out(observation: &Observation, analysis: Moments, prior: Moments) -> Moments {
    let leverage = analysis.variance / observation.error.powi(2);
    if leverage > MOST_LEVERAGE {
        return prior;
    }
    Moments {
        mean: observation.value - (observation.value - analysis.mean) / (1.0 - leverage),
        variance: analysis.variance / (1.0 - leverage),
    }
}
