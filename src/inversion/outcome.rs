//! From a solution to totals, parameters, scores and cautions, whichever scheme found it.

use super::InverseProblem;
use super::component::Fields;
use super::solvers::ensemble;
use super::solvers::exact::{Fit, Leverage};
use super::truth::Truth;
use crate::Result;
use crate::cycle::halves::{Disagreement, withhold_half};
use crate::diagnostics::{
    ErrorKind, Estimate, Innovations, LeaveOneOut, ParameterEstimate, Record, Stopwatch, Summary, Suspect,
    Tally, Term, Total, chi2,
};
use crate::ensemble::{Ensemble, Moments};
use crate::observation::{Verdict, noise};
use crate::team::Share;
use ndarray::{Axis, s};
use std::ops::Range;

/// Fitted fluxes that leave this share of the boundary's leave-one-out error have not earned their totals.
const UNEARNED: f64 = 0.95;

/// Witnesses that show this many times the members' spread earn a warning.
const OVERCONFIDENT: f64 = 1.5;

/// A parameter that moves by this many of its prior's standard deviations earns one.
const FAR: f64 = 5.0;

/// The name of the one field in the summary's scores.
pub(crate) const FIELD: &str = "source_smoothed";

/// The flux of some sectors together, each as steps × cells in mol/m²/s.
pub(crate) struct Maps {
    pub mean: Ensemble,
    /// The exact standard deviation, or the members' own.
    pub spread: Ensemble,
    /// The witnesses', where there are any.
    pub error: Option<Ensemble>,
}

impl Maps {
    pub(crate) fn error_or_spread(&self) -> &Ensemble {
        self.error.as_ref().unwrap_or(&self.spread)
    }
}

/// Of the answers.
pub(super) struct Uncertainty {
    /// The exact covariance, or the witnesses', or with none the members'.
    pub errors: Ensemble,
    /// The members' own variances.
    pub spreads: Vec<f64>,
}

/// What a scheme finds.
pub(super) struct Posterior {
    /// Of what each observation measures, before and after.
    pub forecast: Vec<Moments>,
    pub analysis: Vec<Moments>,
    /// Each answer's mean departure, and their covariance, before the observations.
    pub prior: (Vec<f64>, Ensemble),
    /// Each answer's departure after them.
    pub answers: Vec<f64>,
    pub uncertainty: Uncertainty,
    /// For each of [`InverseProblem::sets_of_sectors`].
    pub maps: Vec<Maps>,
    pub terms: Vec<Term>,
    pub leverage: Option<Leverage>,
    pub pi_fallbacks: usize,
    /// What the scheme has to say of its own work, such as how many members or witnesses failed.
    pub warnings: Vec<String>,
}

pub(crate) struct Outcome {
    pub summary: Summary,
    pub innovations: Innovations,
    /// What the boundary and the offsets add to each observation, as they were fitted.
    pub background: Vec<f64>,
    /// Each fitted observation's prediction from all the others; empty for an ensemble.
    pub left_out: Vec<f64>,
    /// For each of [`InverseProblem::sets_of_sectors`], and a twin's truth of those that have one.
    pub maps: Vec<Maps>,
    pub true_maps: Vec<Ensemble>,
    /// Between the summary's totals.
    pub covariance: Ensemble,
    /// Each parameter in each step, parameter after parameter.
    pub parameters: Vec<Vec<ParameterEstimate>>,
    /// For each step: the root mean square over the cells of a twin's error, the expected error and the spread.
    pub scores: Vec<[f64; 3]>,
}

fn root_mean_square(values: impl Iterator<Item = f64>) -> f64 {
    let (count, squares) =
        values.fold((0.0, 0.0), |(count, squares), value| (count + 1.0, squares + value * value));
    (squares / count).sqrt()
}

impl InverseProblem {
    /// All sectors together, and then each alone if there are several.
    pub(crate) fn sets_of_sectors(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let count = self.inputs.sectors.len();
        std::iter::once(0..count)
            .chain((0..count).filter(move |_| count > 1).map(|sector| sector..sector + 1))
    }

    fn map(&self, chosen: Range<usize>, of_sector: impl Fn(usize, usize, usize) -> f64) -> Ensemble {
        let shape = (self.clock.steps, self.inputs.grid.cells());
        Ensemble::from_shape_fn(shape, |(step, cell)| {
            chosen.clone().map(|sector| of_sector(sector, step, cell)).sum()
        })
    }

    /// The flux of the `chosen` sectors for the first column of z, as steps × cells.
    pub(super) fn flux(&self, chosen: Range<usize>, unknowns: &[Fields]) -> Ensemble {
        let departures: Vec<_> =
            self.components.iter().zip(unknowns).map(|(one, unknowns)| one.departures(unknowns)).collect();
        self.map(chosen, |index, step, cell| {
            let (sector, departures) =
                (&self.inputs.sectors[index], &departures[index][self.components[index].walk.window(step)]);
            sector.means[step][cell]
                + sector.slope(step, cell).map_or(0.0, |(place, slope)| slope * departures[[place, 0]])
        })
    }

    /// The inventory of the `chosen` sectors, and the sd of a flux that is linear in z.
    pub(crate) fn prior_maps(&self, chosen: Range<usize>) -> [Ensemble; 2] {
        let variance = |index: usize, step: usize, cell: usize| {
            let (component, slope) = (&self.components[index], self.inputs.sectors[index].slope(step, cell));
            let Some((place, slope)) = slope else { return 0.0 };
            let variance = component.pattern.sd(place).powi(2) * component.walk.covariance(step, step);
            slope * slope * if component.is_positive { variance.exp() * variance.exp_m1() } else { variance }
        };
        let means =
            self.map(chosen.clone(), |sector, step, cell| self.inputs.sectors[sector].means[step][cell]);
        [means, self.map(chosen, variance).mapv_into(f64::sqrt)]
    }

    /// The prior mean of each answer.
    fn nominal(&self) -> Vec<f64> {
        let sectors = &self.inputs.sectors;
        let part = |(component, index): (usize, &Option<usize>)| match (sectors.get(component), index) {
            (_, None) => 0.0,
            (Some(sector), Some(index)) => sector.totals[*index],
            (None, Some(_)) => self.parameters[component - sectors.len()].mean,
        };
        self.answers().iter().map(|answer| answer.iter().enumerate().map(part).sum()).collect()
    }

    /// The totals before any observation, as `check` shows them. A positive source's are those of its median.
    pub(crate) fn prior_totals(&self) -> Vec<Total> {
        let covariance = super::solvers::exact::prior_of_answers(self);
        let (none, spreads) = (vec![0.0; covariance.nrows()], covariance.diag().to_vec());
        self.totals((&none, &covariance), &none, &Uncertainty { errors: covariance.clone(), spreads }, None)
    }

    fn posterior(&self, with_maps: bool) -> Result<Posterior> {
        match self.members() {
            None => Ok(Fit::new(self, &self.indices(true), 0)?.posterior(with_maps)),
            Some(_) => ensemble::posterior(self, with_maps),
        }
    }

    /// Those of all sectors together, then those of each, by period and then by region.
    fn totals(
        &self,
        prior: (&[f64], &Ensemble),
        answers: &[f64],
        uncertainty: &Uncertainty,
        truth: Option<&Truth>,
    ) -> Vec<Total> {
        let (all, nominal, errors) = (&self.inputs.totals, self.nominal(), &uncertainty.errors);
        let (regions, count) = (all.names.len(), self.inputs.sectors[0].totals.len());
        let total = |index: usize| {
            let (set, period) = (index / count, index % count / regions);
            let moments =
                Moments { mean: nominal[index] + answers[index], variance: uncertainty.spreads[index] };
            let prior = Moments { mean: nominal[index] + prior.0[index], variance: prior.1[[index, index]] };
            let estimate = Estimate { moments, error_variance: Some(errors[[index, index]].max(0.0)) };
            let before = all.change_into(period).map(|_| index - regions);
            let apart = |before: usize| {
                errors[[index, index]] + errors[[before, before]] - 2.0 * errors[[index, before]]
            };
            Total {
                sector: set.checked_sub(1).map(|sector| self.inputs.sectors[sector].name.clone()),
                truth: truth.and_then(|truth| match &self.inputs.truth {
                    Some(given) => given.totals.get(index).copied(),
                    None => Some(nominal[index] + truth.answers[index]),
                }),
                change: before.map(|before| moments.mean - nominal[before] - answers[before]),
                change_spread: before.map(|before| apart(before).max(0.0).sqrt()),
                ..Total::new(&all.names[index % regions], &all.periods[period], prior, estimate)
            }
        };
        (0..count * self.sets_of_sectors().count()).map(total).collect()
    }

    /// `first` is the index of the first among the answers.
    fn parameter_series(
        &self,
        mut first: usize,
        posterior: &Posterior,
        truth: Option<&Truth>,
    ) -> Vec<Vec<ParameterEstimate>> {
        let mut all = Vec::new();
        for (set, component) in self.parameters.iter().zip(&self.components[self.inputs.sectors.len()..]) {
            for (place, name) in set.names.iter().enumerate() {
                let in_step = |step: usize| {
                    let index = first + component.walk.window(step) * set.names.len() + place;
                    ParameterEstimate {
                        name: name.clone(),
                        prior: set.mean,
                        prior_spread: component.walk.covariance(step, step).sqrt(),
                        posterior: set.mean + posterior.answers[index],
                        posterior_spread: posterior.uncertainty.errors[[index, index]].max(0.0).sqrt(),
                        ensemble_spread: posterior.uncertainty.spreads[index].max(0.0).sqrt(),
                        estimated: !component.walk.is_known(),
                        truth: truth.map(|truth| set.mean + truth.answers[index]),
                    }
                };
                all.push((0..self.clock.steps).map(in_step).collect());
            }
            first += component.design().answers.len();
        }
        all
    }

    /// What the prior's boundary and offsets, moved by these departures of the parameters, add to each observation.
    fn background(&self, mut departures: &[f64]) -> Vec<f64> {
        let all: Vec<usize> = (0..self.observations.len()).collect();
        let mut values = Ensemble::from_shape_fn((all.len(), 1), |(row, _)| {
            self.expected[row] - self.inputs.enhancements[row]
        });
        for (index, component) in self.components.iter().enumerate().skip(self.inputs.sectors.len()) {
            let own = departures.split_off(..component.design().answers.len()).unwrap_or_default();
            let fields = own
                .chunks(component.design().places)
                .map(|one| crate::ensemble::from_flat(one.to_vec(), 1))
                .collect();
            component.evaluate(self.sums(index, &all), &fields, &mut values);
        }
        values.into_iter().collect()
    }

    pub(crate) fn run(&self) -> Result<Outcome> {
        let mut watch = Stopwatch::start();
        let mut measured = self.clone();
        let truth = measured.measure()?;
        let drawing = watch.lap();
        let posterior = measured.posterior(true)?;
        let solving = watch.lap();
        let mut outcome = measured.describe(posterior, truth.as_ref())?;
        measured.add_halves(&mut outcome.summary)?;
        let seconds = &mut outcome.summary.seconds;
        (seconds.forecast, seconds.analysis, seconds.output) = (drawing, solving, watch.lap());
        seconds.total = drawing + solving + seconds.output;
        Ok(outcome)
    }

    fn describe(&self, posterior: Posterior, truth: Option<&Truth>) -> Result<Outcome> {
        let totals = self.totals(
            (&posterior.prior.0, &posterior.prior.1),
            &posterior.answers,
            &posterior.uncertainty,
            truth,
        );
        let parameters = self.parameter_series(totals.len(), &posterior, truth);
        let (mut summary, innovations) = self.misfits(&posterior)?;
        let true_maps: Vec<Ensemble> = match (&self.inputs.truth, truth) {
            (Some(given), _) => vec![self.map(0..1, |_, step, cell| given.means[step][cell])],
            (_, Some(truth)) => {
                self.sets_of_sectors().map(|chosen| self.flux(chosen, &truth.unknowns)).collect()
            }
            _ => Vec::new(),
        };
        let scores = scores(&posterior.maps[0], true_maps.first());
        let mean = |part: usize| {
            (FIELD.to_owned(), scores.iter().map(|score| score[part]).sum::<f64>() / scores.len() as f64)
        };
        summary.expected_error.extend((summary.error_kind != ErrorKind::Spread).then(|| mean(1)));
        summary.rmse.extend(truth.map(|_| mean(0)));
        summary.spread.extend(truth.map(|_| mean(2)));
        summary.parameters = parameters.iter().filter_map(|series| series.last().cloned()).collect();
        let covariance = posterior.uncertainty.errors.slice(s![..totals.len(), ..totals.len()]).to_owned();
        let background = self.background(&posterior.answers[totals.len()..]);
        summary.totals = totals;
        let (used, mut left_out) = (self.indices(true), Vec::new());
        if let Some(leverage) = posterior.leverage.filter(|_| !used.is_empty()) {
            let without_fluxes = Fit::new(self, &used, self.inputs.sectors.len())?.leverage();
            let error = |leverage: &Leverage| {
                root_mean_square(leverage.left_out.iter().map(|(residual, _)| *residual))
            };
            summary.leave_one_out =
                Some(LeaveOneOut { rmse: error(&leverage), boundary_only_rmse: error(&without_fluxes) });
            summary.degrees_of_freedom = Some(leverage.degrees_of_freedom);
            left_out = used
                .iter()
                .zip(leverage.left_out)
                .map(|(&index, (residual, _))| self.observations[index].value - residual)
                .collect();
        }
        summary.warnings = [posterior.warnings, self.cautions(&summary)].concat();
        Ok(Outcome {
            summary,
            innovations,
            background,
            left_out,
            maps: posterior.maps,
            true_maps,
            covariance,
            parameters,
            scores,
        })
    }

    /// A summary with all that the observations show.
    fn misfits(&self, posterior: &Posterior) -> Result<(Summary, Innovations)> {
        let observations = self.observations.clone();
        let verdict = |one| if self.network.withholds(one) { Verdict::Withheld } else { Verdict::Used };
        let with_lasting = |all: &[Moments]| -> Vec<Moments> {
            let lasting = observations.iter().map(|one| self.lasting[noise::station(one)].sd.powi(2));
            all.iter()
                .zip(lasting)
                .map(|(one, lasting)| Moments { variance: one.variance + lasting, ..*one })
                .collect()
        };
        let innovations = Innovations {
            verdicts: observations.iter().map(verdict).collect(),
            forecast: with_lasting(&posterior.forecast),
            analysis: with_lasting(&posterior.analysis),
            log_likelihood: Term::log_likelihood(&posterior.terms),
            observations,
        };
        let record = Record {
            step: 1,
            snapshots: Vec::new(),
            truth: Vec::new(),
            innovations,
            parameters: Vec::new(),
            totals: Vec::new(),
        };
        let mut tally = Tally::new(0, self.network.stations.len());
        tally.add(&record, &(1..=1), &Share::alone(1), |_| 0)?;
        let mut summary = Summary {
            scheme: self.filter.name(),
            members: self.members(),
            witnesses: self.witnesses(),
            error_kind: match (self.members(), self.witnesses()) {
                (None, _) => ErrorKind::Exact,
                (_, 0) => ErrorKind::Spread,
                _ if self.is_linear() => ErrorKind::Witnesses,
                _ => ErrorKind::WitnessesApproximate,
            },
            iterations: self.filter.algorithm.iterates().then(|| self.filter.most_iterations() as f64),
            cells: self.inputs.grid.cells(),
            steps: self.clock.steps,
            seed: self.seed,
            totals_unit: self.inputs.totals.unit.clone(),
            ..Summary::default()
        };
        summary.add_fit(&tally, &self.network, false);
        summary.pi_fallbacks = posterior.pi_fallbacks;
        // The prior's errors are shared by many observations, so only whitened ones can test the stated errors; and
        // a withheld one is judged by what the others have said.
        summary.chi2 =
            summary.chi2.map(|_| root_mean_square(posterior.terms.iter().map(|term| term.whitened)).powi(2));
        summary.residuals.iter_mut().zip(summary.chi2).for_each(|(residuals, chi2)| residuals.chi2 = chi2);
        let Innovations { observations, analysis, .. } = &record.innovations;
        let mut squares = vec![Vec::new(); summary.stations.len()];
        for (index, term) in self.indices(true).into_iter().zip(&posterior.terms) {
            squares[noise::station(&observations[index])].push(term.whitened.powi(2));
        }
        let mut withheld = Vec::new();
        for index in self.indices(false) {
            let one = &observations[index];
            withheld.push(chi2(one.value, one.error, analysis[index]));
            squares[noise::station(one)].extend(withheld.last());
        }
        let mean = |squares: &[f64]| squares.iter().sum::<f64>() / squares.len() as f64;
        summary.withheld.iter_mut().for_each(|residuals| residuals.chi2 = mean(&withheld));
        for ((station, squares), place) in summary.stations.iter_mut().zip(&squares).zip(&self.inputs.places)
        {
            (station.residuals.chi2, station.longitude) = (mean(squares), Some(place[1]));
        }
        Ok((summary, record.innovations))
    }

    fn cautions(&self, summary: &Summary) -> Vec<String> {
        let mut cautions = Vec::new();
        if self.filter.algorithm.assimilates() {
            cautions.extend(summary.doubt(self.members().map(|_| Suspect::Members)));
        }
        if let Some(LeaveOneOut { rmse, boundary_only_rmse }) =
            summary.leave_one_out.filter(|skill| skill.rmse > UNEARNED * skill.boundary_only_rmse)
        {
            cautions.push(format!(
                "an observation that is left out is missed by {rmse:.3} with the fluxes fitted, and by \
                 {boundary_only_rmse:.3} with the boundary alone fitted, so the data give little support to any change of the totals"
            ));
        }
        let is_far = |one: &&ParameterEstimate| {
            (one.posterior - one.prior).abs() > FAR * one.prior_spread && one.estimated
        };
        cautions.extend(summary.parameters.iter().find(is_far).map(|ParameterEstimate { name, prior, posterior, .. }| {
            format!("`{name}` has gone from {prior} to {posterior:.4}, far beyond its prior; check the unit of the background, which in a table is that of the values")
        }));
        let ratios = summary.totals.iter().filter_map(|total| {
            Some(total.posterior_spread / total.ensemble_spread.filter(|&spread| spread > 0.0)?)
        });
        let ratio = ratios.take(self.inputs.totals.names.len()).fold(0.0, f64::max);
        let remedy = if self.is_linear() {
            "`kalman` is exact"
        } else {
            "take more members or iterations, or a radius"
        };
        match summary.error_kind {
            ErrorKind::Spread => cautions.push(format!(
                "with no witnesses, each ± is the spread of {} members, which can be ten times too small; set \
                 filter.witnesses = 64",
                self.filter.members
            )),
            ErrorKind::Witnesses | ErrorKind::WitnessesApproximate if ratio > OVERCONFIDENT && self.filter.algorithm.assimilates() => {
                cautions.push(format!(
                    "the witnesses show an error up to {ratio:.1} times the members' spread. Each ± is the witnesses', \
                     but the estimate is poorer than the data allow; {remedy}"
                ));
            }
            _ => {}
        }
        cautions
    }

    fn add_halves(&self, summary: &mut Summary) -> Result<()> {
        let all = &self.inputs.totals;
        let mut disagreement = Disagreement::new(all);
        for split in 0..self.halves {
            let side = |side: usize| {
                let mut half = self.clone();
                withhold_half(&mut half.network, self.seed, split, side);
                let posterior = half.posterior(false)?;
                let mut totals = half.totals(
                    (&posterior.prior.0, &posterior.prior.1),
                    &posterior.answers,
                    &posterior.uncertainty,
                    None,
                );
                totals.truncate(all.names.len() * all.periods.len());
                Ok(totals)
            };
            let sides: Vec<Vec<Total>> = (0..2).map(side).collect::<Result<_>>()?;
            disagreement.add(&sides[0], &sides[1]);
        }
        disagreement.report(
            summary,
            "observations.bias by station, observations.correlated or observations.relative_error",
        );
        Ok(())
    }
}

fn scores(maps: &Maps, truth: Option<&Ensemble>) -> Vec<[f64; 3]> {
    let misses = truth.map(|truth| &maps.mean - truth);
    let of_step = |step: usize| {
        let size = |map: &Ensemble| root_mean_square(map.index_axis(Axis(0), step).iter().copied());
        [misses.as_ref().map_or(f64::NAN, size), size(maps.error_or_spread()), size(&maps.spread)]
    };
    (0..maps.mean.nrows()).map(of_step).collect()
}
