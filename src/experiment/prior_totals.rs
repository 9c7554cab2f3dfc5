//! The totals that the prior alone implies, with their uncertainty.

use super::members::{Kind, Members};
use super::{Settings, SourcePrior};
use crate::Result;
use crate::diagnostics::{Period, Periods, Totals};
use crate::ensemble::{Moments, Span, add_scaled, row};
use crate::space::Correlated;
use crate::team::{Share, Team};
use rayon::prelude::*;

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
    pub(crate) fn prior_at_ends(&self) -> Result<Vec<PriorAtEnds>> {
        let clock = &self.clock;
        let ends = [1, clock.steps].map(|step| (clock.end_of(step - 1), clock.end_of(step)));
        let periods = Periods::Listed(ends.into());
        let mut totals = Totals::new((self.grid(), clock), &periods, Vec::new(), (1.0, None))?;
        if let Some(own) = &self.totals {
            totals = Totals { periods: totals.periods, ..own.clone() };
        }
        let [start, end] = &prior_totals(self, &totals)[..] else { return Ok(Vec::new()) };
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
pub(super) fn prior_totals(settings: &Settings, totals: &Totals) -> Vec<Vec<PriorTotal>> {
    let Some(source) = &settings.source else { return Vec::new() };
    let noise = source.noise(settings.grid(), 0..settings.grid().cells());
    let of_period = |period: &Period| {
        totals.regions.iter().map(|region| exact(settings, source, &noise, period, region)).collect()
    };
    let mut priors: Vec<Vec<PriorTotal>> = totals.periods.par_iter().map(of_period).collect();
    if source.positive {
        for (prior, sample) in priors.iter_mut().flatten().zip(sampled(settings, source, totals)) {
            prior.moments = Moments::of(&sample);
        }
    }
    let of_point = settings.point_source.iter().flat_map(|point| point.prior(settings, totals));
    for (prior, point) in priors.iter_mut().flatten().zip(of_point) {
        prior.moments.mean += point.mean;
        prior.moments.variance += point.variance;
    }
    priors
}

/// For a source that is linear in its control: the total's sensitivity to each window's noise, from the last
/// window back to the first draw.
fn exact(
    settings: &Settings,
    source: &SourcePrior,
    noise: &Correlated,
    period: &Period,
    region: &Span,
) -> PriorTotal {
    let grid = settings.grid();
    let clock = &settings.clock;
    let lags = settings.lags();
    let variance_of = |sensitivity: &[f64], sds: &[f64]| {
        noise.variance_of(
            &sensitivity.iter().zip(sds).map(|(sensitivity, sd)| sensitivity * sd).collect::<Vec<_>>(),
        )
    };
    let mut sensitivity = vec![0.0; grid.cells()];
    let mut to_cycle = vec![sensitivity.clone(); source.coefficients()];
    let mut moments = Moments::default();
    let first = *period.steps().start();
    for step in period.steps().rev() {
        let rates = source.rates(grid, clock, step);
        let harmonics = source.harmonics(clock, step);
        let share = period.share(step);
        moments.mean += share * region.dot(&rates.mean);
        for (cell, weight) in region.cells() {
            let own = share * weight * rates.slope(cell);
            sensitivity[cell] += own;
            to_cycle.iter_mut().zip(&harmonics).for_each(|(sums, harmonic)| sums[cell] += own * harmonic);
        }
        if lags.opens_slot(step) && step > first {
            let renewal = source.renewal(grid, clock, step);
            moments.variance += variance_of(&sensitivity, &renewal.kicks);
            sensitivity.iter_mut().for_each(|value| *value *= renewal.persistence);
        }
    }
    // The windows up to the first one of the period. Their kicks are alike, unless the prior varies in time.
    let varies = source.drift.as_ref().unwrap_or(&source.sd).varies_in_time();
    let of_slot = |slot: usize| {
        let renewal = source.renewal(grid, clock, slot * lags.width + 1);
        (renewal.persistence, variance_of(&sensitivity, &renewal.kicks))
    };
    let alike = of_slot(0);
    let mut gathered = variance_of(&sensitivity, &source.first_sds(grid, clock));
    for slot in 0..=lags.slot_of(first) {
        let (persistence, kicked) = if varies { of_slot(slot) } else { alike };
        gathered = persistence.powi(2) * gathered + kicked;
    }
    let cycle_sds = source.cycle_sds(grid, clock);
    moments.variance += gathered + to_cycle.iter().map(|sums| variance_of(sums, &cycle_sds)).sum::<f64>();
    PriorTotal { nominal: moments.mean, moments }
}

/// Draws of each period's and region's total, in that order.
fn sampled(settings: &Settings, source: &SourcePrior, totals: &Totals) -> Vec<Vec<f64>> {
    let grid = settings.grid();
    let draws = (10_000_000 / grid.cells()).clamp(settings.filter.members.min(2000), 2000);
    let mut sample =
        Members::draw(settings, Share::even(&Team::solo(), grid.cells(), 1), Kind::Sources, draws);
    let mut samples = vec![vec![0.0; draws]; totals.periods.len() * totals.regions.len()];
    for step in 1..=settings.clock.steps {
        sample.renew_source(step);
        let Some(control) =
            sample.control.as_ref().filter(|_| totals.periods.iter().any(|period| period.share(step) > 0.0))
        else {
            continue;
        };
        let rates = source.rates(grid, &settings.clock, step).of(0, control);
        let periods = totals.periods.iter().zip(samples.chunks_mut(totals.regions.len()));
        for (period, samples) in periods.filter(|(period, _)| period.steps().contains(&step)) {
            for (region, sample) in totals.regions.iter().zip(samples) {
                region.cells().for_each(|(cell, weight)| {
                    add_scaled(sample, period.share(step) * weight, row(&rates, cell))
                });
            }
        }
    }
    samples
}
