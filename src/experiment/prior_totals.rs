//! The totals that the prior alone implies, with their uncertainty.

use super::{Settings, SourcePrior};
use crate::diagnostics::{Period, Totals};
use crate::ensemble::Span;
use crate::ensemble::{Ensemble, Moments, add_scaled, row};
use crate::random::{Key, Purpose};
use crate::space::Correlated;
use rayon::prelude::*;

#[derive(Clone, Copy)]
pub(super) struct PriorTotal {
    /// The total of the prior's `mean`. That of a positive source lies above it.
    pub nominal: f64,
    pub moments: Moments,
}

/// Periods × regions.
pub(super) fn prior_totals(settings: &Settings) -> Vec<Vec<PriorTotal>> {
    let (Some(totals), Some(source)) = (&settings.totals, &settings.source) else { return Vec::new() };
    let noise = source.noise(settings.grid(), 0..settings.grid().cells());
    let of_period = |period: &Period| {
        totals.regions.iter().map(|region| exact(settings, source, &noise, period, region)).collect()
    };
    let mut priors: Vec<Vec<PriorTotal>> = totals.periods.par_iter().map(of_period).collect();
    if source.positive {
        let samples = sampled(settings, source, &noise, totals);
        priors
            .iter_mut()
            .flatten()
            .zip(samples)
            .for_each(|(prior, sample)| prior.moments = Moments::of(&sample));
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
    let (grid, clock, lags) = (settings.grid(), &settings.clock, settings.lags());
    let (persistence, kick) = source.renewal(clock);
    let (mut sensitivity, mut nominal, mut variance) = (vec![0.0; grid.cells()], 0.0, 0.0);
    let first = *period.steps().start();
    for step in period.steps().rev() {
        let (rates, share) = (source.rates(grid, clock, step), period.share(step));
        nominal += share * region.dot(&rates.mean);
        region.cells().for_each(|(cell, weight)| sensitivity[cell] += share * weight * rates.slope(cell));
        if lags.opens_slot(step) && step > first {
            variance += kick * kick * noise.variance_of(&sensitivity);
            sensitivity.iter_mut().for_each(|value| *value *= persistence);
        }
    }
    let at_first = (0..=lags.slot_of(first))
        .fold(source.sd.powi(2), |before, _| persistence.powi(2) * before + kick * kick);
    variance += at_first * noise.variance_of(&sensitivity);
    PriorTotal { nominal, moments: Moments { mean: nominal, variance } }
}

/// Draws of each period's and region's total, in that order.
fn sampled(settings: &Settings, source: &SourcePrior, noise: &Correlated, totals: &Totals) -> Vec<Vec<f64>> {
    let (grid, clock) = (settings.grid(), &settings.clock);
    let draws = (10_000_000 / grid.cells()).clamp(settings.filter.members.min(2000), 2000);
    let key = |step| Key::new(settings.seed, Purpose::PriorTotals, step);
    let mut control = Ensemble::zeros((grid.cells(), draws));
    noise.add(key(0), source.sd, &mut control);
    let mut samples = vec![vec![0.0; draws]; totals.periods.len() * totals.regions.len()];
    for step in 1..=clock.steps {
        if settings.lags().opens_slot(step) {
            source.renew(clock, noise, key(step), &mut control);
        }
        let rates = source.rates(grid, clock, step).of(0, &control);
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
