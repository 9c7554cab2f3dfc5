//! The totals that the prior alone implies, with their uncertainty.

use super::Settings;
use super::members::{Kind, Members};
use crate::Result;
use crate::diagnostics::{Period, Periods, Totals, Variable};
use crate::ensemble::{Moments, Weights, add_scaled, row};
use crate::prior::SourcePrior;
use crate::space::Correlated;
use crate::space::grid::Patch;
use crate::team::{Share, Team};
use ndarray::Array1;
use rayon::prelude::*;
use std::ops::Range;

#[derive(Clone, Copy)]
pub(super) struct PriorTotal {
    /// The total of the prior's `mean`. That of a positive source lies above it.
    pub nominal: f64,
    pub moments: Moments,
}

/// What the prior says of one region's source, in the totals' unit.
#[derive(serde::Serialize)]
pub(crate) struct PriorAtEnds {
    pub region: String,
    pub start: f64,
    pub start_spread: f64,
    pub end: f64,
    pub end_spread: f64,
}

impl Settings {
    /// The prior of each region in the first and in the last step; empty if there is no source.
    pub(crate) fn prior_at_ends(&self, team: &Team) -> Result<Vec<PriorAtEnds>> {
        let clock = &self.clock;
        let ends = [1, clock.steps].map(|step| (clock.end_of(step - 1), clock.end_of(step)));
        let periods = Periods::Listed(ends.into());
        let mut totals = Totals::new((self.grid(), clock), &periods, Vec::new(), (1.0, None))?;
        if let Some(own) = &self.totals {
            totals = Totals { periods: totals.periods, ..own.clone() };
        }
        let [start, end] = &prior_totals(self, &self.share(team), &totals)?[..] else {
            return Ok(Vec::new());
        };
        let region = |(region, (start, end)): (&String, (&PriorTotal, &PriorTotal))| PriorAtEnds {
            region: region.clone(),
            start: start.moments.mean,
            start_spread: start.moments.spread(),
            end: end.moments.mean,
            end_spread: end.moments.spread(),
        };
        Ok(totals.names.iter().zip(start.iter().zip(end)).map(region).collect())
    }
}

/// Periods × regions.
pub(super) fn prior_totals(
    settings: &Settings,
    share: &Share,
    totals: &Totals,
) -> Result<Vec<Vec<PriorTotal>>> {
    let Some(source) = &settings.source else { return Ok(Vec::new()) };
    let related = Related::to(settings, source, share);
    let of_period =
        |period| totals.regions.iter().flat_map(|region| related.exact(period, region)).collect::<Vec<_>>();
    let by_block: Vec<_> = totals.periods.par_iter().map(of_period).collect();
    let sums = share.add_blocks(by_block.iter().flatten().map(Vec::as_slice), 1)?;
    let prior =
        |&[mean, variance]: &[f64; 2]| PriorTotal { nominal: mean, moments: Moments { mean, variance } };
    let mut priors: Vec<PriorTotal> = sums.as_chunks().0.iter().map(prior).collect();
    if source.positive {
        for (prior, sample) in priors.iter_mut().zip(sampled(settings, share, totals)?) {
            prior.moments = Moments::of(&sample);
        }
    }
    let of_point = settings.point_source.iter().flat_map(|point| point.prior(settings, totals));
    for (prior, point) in priors.iter_mut().zip(of_point) {
        prior.moments.mean += point.mean;
        prior.moments.variance += point.variance;
    }
    Ok(priors.chunks(totals.regions.len()).map(<[_]>::to_vec).collect())
}

/// The cells whose source correlates with that in any of this rank's. They are its rows, in ascending order.
struct Related<'a> {
    settings: &'a Settings,
    source: &'a SourcePrior,
    share: &'a Share,
    runs: Vec<Range<usize>>,
    /// The rows that are this rank's cells.
    own: Range<usize>,
    noise: Correlated,
}

impl<'a> Related<'a> {
    fn to(settings: &'a Settings, source: &'a SourcePrior, share: &'a Share) -> Self {
        let grid = settings.grid();
        let around = if source.regions.is_empty() { share.own() } else { grid.whole().cells() };
        let runs = Correlated::related(grid, around, source.correlation_length);
        let cells = || runs.iter().cloned().flatten();
        let first = cells().take_while(|&cell| cell < share.own().start).count();
        let noise = source.noise(grid, cells());
        Self { settings, source, share, runs, own: first..first + share.own().len(), noise }
    }

    fn patches(&self) -> impl Iterator<Item = Patch<'a>> + '_ {
        self.runs.iter().map(|run| self.settings.grid().patch(run.clone()))
    }

    /// For each of this rank's blocks, its cells' part of the variance of Σ sensitivity · sd · η.
    fn variance(&self, sensitivity: &[f64], sds: impl Fn(Patch) -> Vec<f64>) -> Array1<f64> {
        let weights: Vec<f64> =
            self.patches().flat_map(sds).zip(sensitivity).map(|(sd, by)| by * sd).collect();
        let covariances = self.noise.covariances(&weights, self.own.clone());
        let terms = weights[self.own.clone()]
            .iter()
            .zip(covariances)
            .map(|(weight, covariance)| [weight * covariance]);
        self.share.by_block(self.share.own().zip(terms)).into()
    }

    /// Each of this rank's blocks' part of a total's mean and of its variance, for a source that is linear in its
    /// control. It follows the total's sensitivity to each window's noise, from the last window back to the first draw.
    fn exact(&self, period: &Period, region: &Weights) -> [Vec<f64>; 2] {
        let (source, clock, lags) = (self.source, &self.settings.clock, self.settings.lags());
        let kicked = |sensitivity: &[f64], step: usize| {
            let persistence = source.renewal(self.settings.grid().patch(0..0), clock, step).persistence;
            (persistence, self.variance(sensitivity, |patch| source.renewal(patch, clock, step).kicks))
        };
        let mut sensitivity = vec![0.0; self.runs.iter().map(Range::len).sum()];
        let mut to_cycle = vec![sensitivity.clone(); source.coefficients()];
        let mut means = vec![0.0; sensitivity.len()];
        let mut variance = Array1::from(self.share.by_block::<1>(std::iter::empty()));
        let first = *period.steps().start();
        for step in period.steps().rev() {
            let (harmonics, share) = (source.harmonics(clock, step), period.share(step));
            let mut before = 0;
            for patch in self.patches() {
                let rates = source.rates(patch, clock, step);
                for (index, weight) in
                    region.within(patch.cells()).map(|(cell, weight)| (cell - patch.first, weight))
                {
                    let (row, own) = (before + index, share * weight * rates.slope(index));
                    means[row] += share * weight * rates.mean[index];
                    sensitivity[row] += own;
                    to_cycle
                        .iter_mut()
                        .zip(&harmonics)
                        .for_each(|(sums, harmonic)| sums[row] += own * harmonic);
                }
                before += patch.count;
            }
            if lags.opens_slot(step) && step > first {
                let (persistence, kicked) = kicked(&sensitivity, step);
                variance += &kicked;
                sensitivity.iter_mut().for_each(|value| *value *= persistence);
            }
        }
        // The windows up to the first one of the period. Their kicks are alike, unless the prior varies in time.
        let varies = source.drift.as_ref().unwrap_or(&source.sd).varies_in_time();
        let mut renewal = kicked(&sensitivity, 1);
        let mut gathered = self.variance(&sensitivity, |patch| source.first_sds(patch, clock));
        for slot in 0..=lags.slot_of(first) {
            if varies {
                renewal = kicked(&sensitivity, slot * lags.width + 1);
            }
            gathered = gathered * renewal.0.powi(2) + &renewal.1;
        }
        variance += &gathered;
        to_cycle
            .iter()
            .for_each(|sums| variance += &self.variance(sums, |patch| source.cycle_sds(patch, clock)));
        let means = means[self.own.clone()].iter().map(|&mean| [mean]);
        [self.share.by_block(self.share.own().zip(means)), variance.to_vec()]
    }
}

/// Draws of each period's and region's total, in that order.
fn sampled(settings: &Settings, share: &Share, totals: &Totals) -> Result<Vec<Vec<f64>>> {
    let draws = (10_000_000 / settings.grid().cells()).clamp(settings.filter.members.min(2000), 2000);
    let mut sample = Members::draw(settings, share.clone(), Kind::Sources, draws);
    let mut samples = vec![vec![0.0; draws]; totals.periods.len() * totals.regions.len()];
    for step in 1..=settings.clock.steps {
        sample.renew_source(step);
        let counts = totals.periods.iter().any(|period| period.share(step) > 0.0);
        let Some(rates) = counts.then(|| sample.rates(step)).flatten() else { continue };
        let of_step = share.sums(&rates.of(sample.current(Variable::Source)), &totals.regions)?;
        let periods = totals.periods.iter().zip(samples.chunks_mut(totals.regions.len()));
        for (period, samples) in periods.filter(|(period, _)| period.steps().contains(&step)) {
            for (region, sample) in samples.iter_mut().enumerate() {
                add_scaled(sample, period.share(step), row(&of_step, region));
            }
        }
    }
    Ok(samples)
}
