//! The ensemble schemes on an inversion: one analysis of all windows, or the passes of `esmda`.

use super::exact;
use crate::analysis::{Algorithm, Draws, Evidence, Indexed, Locality, Part, Update};
use crate::ensemble::{
    Ensemble, Moments, add_scaled, centre, flat, for_rows, from_flat, mean_square_from, moments, row,
    row_means,
};
use crate::inversion::component::Fields;
use crate::inversion::outcome::{Posterior, Uncertainty};
use crate::inversion::{InverseProblem, Maps};
use crate::linalg::gram;
use crate::observation::noise;
use crate::random::Purpose;
use crate::space::Scatter;
use crate::{Error, Result};
use ndarray::{Axis, concatenate};
use rayon::prelude::*;

/// Each component's z, for the members and for any witnesses.
struct Samples {
    members: Vec<Fields>,
    witnesses: Option<Vec<Fields>>,
}

fn degrees(places: &[[f64; 2]]) -> Ensemble {
    from_flat(places.as_flattened().to_vec(), 2)
}

impl Samples {
    /// One for each component. Parameters have no place, and so see all observations.
    fn parts<'a>(&'a mut self, near: &'a [Indexed]) -> Vec<Part<'a>> {
        let views =
            |fields: &'a mut Fields| fields.iter_mut().map(|fields| fields.view_mut()).collect::<Vec<_>>();
        let mut witnesses = self.witnesses.iter_mut().flatten().map(views);
        let part = |(index, fields): (usize, &'a mut Fields)| {
            let (windows, locality) =
                (fields.len(), near.get(index).map_or(Locality::Global, |near| Locality::Listed(near)));
            Part {
                witnesses: witnesses.next().unwrap_or_default(),
                ..Part::new(views(fields), windows, locality)
            }
        };
        self.members.iter_mut().enumerate().map(part).collect()
    }
}

/// The mean square of each two rows' departures from `centres`, over `count`.
fn covariance(sample: &Ensemble, centres: &Ensemble, count: usize) -> Ensemble {
    gram((sample - centres).view()) / count as f64
}

pub(in crate::inversion) fn posterior(inversion: &InverseProblem, with_maps: bool) -> Result<Posterior> {
    let InverseProblem { filter, inputs, .. } = inversion;
    let (used, count) = (inversion.indices(true), inversion.witnesses());
    let mut members = inversion.draw(Purpose::PriorSource, filter.members)?;
    members.iter_mut().flatten().for_each(|fields| for_rows(fields, |_, members| centre(members)));
    let witnesses = (count > 0).then(|| inversion.draw(Purpose::WitnessSource, count)).transpose()?;
    let mut samples = Samples { members, witnesses };
    let prior = prior(inversion, &samples);

    let sectors =
        inversion.components[..inputs.sectors.len()].iter().filter(|_| filter.localisation.is_some());
    let cells = sectors
        .map(|sector| Scatter::sphere(degrees(sector.pattern.places()).view()))
        .collect::<Result<Vec<_>>>()?;
    let positions = degrees(
        &inversion.observations.iter().map(|one| inputs.places[noise::station(one)]).collect::<Vec<_>>(),
    );
    let index = |(cells, localisation)| {
        Ok(Indexed { cells, observations: Scatter::search(cells, positions.view(), &used)?, localisation })
    };
    let near =
        cells.iter().zip(filter.localisation.into_iter().cycle()).map(index).collect::<Result<Vec<_>>>()?;
    Update::inflate(&mut samples.parts(&near), filter.inflation);

    let noise = inversion.noise(&used);
    let whitened = |predicted: &Ensemble| {
        let mut rows = predicted.select(Axis(0), &used).as_standard_layout().into_owned();
        noise.whiten(&mut rows);
        rows
    };
    let values = whitened(&from_flat(inversion.observations.iter().map(|one| one.value).collect(), 1));
    let [mut predicted, mut answered] = inversion.implied(&samples.members);
    let forecast = moments(&predicted);
    let (anomalies, root) = (whitened(&predicted), (filter.members as f64 - 1.0).sqrt());
    let (means, mut weights) = (row_means(&anomalies), Ensemble::eye(filter.members));
    let (_, terms) =
        exact::filter(&mut weights, &((anomalies - &means) / root), &(&values - &means), &noise)?;

    let passes = if filter.algorithm == Algorithm::Esmda { filter.most_iterations() } else { 1 };
    let mut pi_fallbacks = 0;
    if let Some(mut update) = Update::new(filter, inversion.seed).filter(|_| !used.is_empty()) {
        for pass in 1..=passes {
            let witnessed =
                samples.witnesses.as_ref().map(|witnesses| whitened(&inversion.implied(witnesses)[0]));
            let evidence = Evidence {
                predicted: whitened(&predicted),
                witnesses: witnessed.unwrap_or_else(|| Ensemble::zeros((used.len(), 0))),
                values: flat(&values).to_vec(),
                errors: vec![1.0; used.len()],
                ..Evidence::default()
            };
            pi_fallbacks +=
                update.correct_by(evidence, &mut samples.parts(&near), Draws::Pass { pass, passes })?[0];
            [predicted, answered] = inversion.implied(&samples.members);
        }
    }
    let answers = row_means(&answered);
    let spreads = covariance(&answered, &answers, filter.members - 1);
    let errors = samples
        .witnesses
        .as_ref()
        .map(|witnesses| covariance(&inversion.implied(witnesses)[1], &answers, count));
    if !errors.iter().chain([&spreads]).flatten().all(|variance| variance.is_finite()) {
        return Err(Error::Numerical(
            "the analysis is not finite; narrow the prior, or choose `esmda` with more iterations".into(),
        ));
    }
    Ok(Posterior {
        forecast,
        analysis: moments(&predicted),
        prior,
        answers: flat(&answers).to_vec(),
        uncertainty: Uncertainty { spreads: spreads.diag().to_vec(), errors: errors.unwrap_or(spreads) },
        maps: if with_maps { maps(inversion, &samples) } else { Vec::new() },
        terms,
        leverage: None,
        pi_fallbacks,
    })
}

/// The answers' prior: exact if they are linear, and else that of all the draws.
fn prior(inversion: &InverseProblem, samples: &Samples) -> (Vec<f64>, Ensemble) {
    if inversion.is_linear() {
        let covariance = exact::prior_of_answers(inversion);
        return (vec![0.0; covariance.nrows()], covariance);
    }
    let sets = std::iter::once(&samples.members).chain(&samples.witnesses);
    let all = sets
        .map(|set| inversion.implied(set))
        .map(|[_, answers]| answers)
        .reduce(|a, b| concatenate![Axis(1), a, b]);
    let all = all.unwrap_or_default().as_standard_layout().into_owned();
    let means = row_means(&all);
    (flat(&means).to_vec(), covariance(&all, &means, all.ncols() - 1))
}

fn maps(inversion: &InverseProblem, samples: &Samples) -> Vec<Maps> {
    let (sectors, cells) = (&inversion.inputs.sectors, inversion.inputs.grid.cells());
    let departures = |set: &'_ Vec<Fields>| -> Vec<Fields> {
        inversion
            .components
            .iter()
            .zip(set)
            .take(sectors.len())
            .map(|(one, set)| one.departures(set).into_owned())
            .collect()
    };
    let (members, witnesses) = (departures(&samples.members), samples.witnesses.as_ref().map(departures));
    let of_sectors = |chosen: std::ops::Range<usize>| {
        let fluxes = |set: &[Fields], step: usize, cell: usize| {
            let mut fluxes =
                vec![chosen.clone().map(|sector| sectors[sector].means[step][cell]).sum(); set[0][0].ncols()];
            for (sector, (place, slope)) in
                chosen.clone().filter_map(|sector| Some((sector, sectors[sector].slope(step, cell)?)))
            {
                add_scaled(
                    &mut fluxes,
                    slope,
                    row(&set[sector][inversion.components[sector].walk.window(step)], place),
                );
            }
            fluxes
        };
        let assess = |at: usize| {
            let moments = Moments::of(&fluxes(&members, at / cells, at % cells));
            let error = witnesses
                .as_ref()
                .map_or(0.0, |set| mean_square_from(moments.mean, &fluxes(set, at / cells, at % cells)));
            [moments.mean, moments.spread(), error.sqrt()]
        };
        let all: Vec<[f64; 3]> = (0..inversion.clock.steps * cells).into_par_iter().map(assess).collect();
        let [mean, spread, error] =
            [0, 1, 2].map(|part| from_flat(all.iter().map(|one| one[part]).collect(), cells));
        Maps { mean, spread, error: witnesses.is_some().then_some(error) }
    };
    inversion.sets_of_sectors().map(of_sectors).collect()
}
