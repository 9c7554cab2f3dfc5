//! The one Kalman filter behind `linear`, `diurnal`, `extended` and `polynomial`.
//!
//! It is the extended filter, which for a linear model is the plain one. Reports have independent errors,
//! so they are taken one at a time, all linearised about the forecast.

use super::{StationSample, StationSeries};
use std::array::from_fn;

pub(super) const STATES: usize = 6;
pub(super) type Vector = [f64; STATES];

/// One step of a model, linearised.
pub(super) struct StateTransition {
    pub mean: Vector,
    pub jacobian: [Vector; STATES],
    /// The diagonal of Q.
    pub noise: Vector,
}

/// A quantity that follows from the state, linearised.
pub(super) struct Linearised {
    pub value: f64,
    pub gradient: Vector,
}

pub(super) trait StateModel {
    /// Whether it describes departures from the mean of the reporting stations.
    fn is_centred(&self) -> bool;
    /// The mean and the variances one step before the first report.
    fn start(&self) -> (Vector, Vector);
    fn advance(&self, state: &Vector, seconds: i64) -> StateTransition;
    /// What a station should report, and the variance of its report about that.
    fn at_station(&self, state: &Vector, station: usize, time: i64) -> (Linearised, f64);
    fn at_target(&self, state: &Vector, time: i64) -> Linearised;
    /// Keeps the state within its bounds after an update.
    fn constrain(&self, _state: &mut Vector) {}
    /// Adds to `series` what the state says of the model's own parameters.
    fn record(&self, _state: &Vector, _series: &mut StationSeries) {}
}

#[derive(Clone, Copy)]
struct Belief {
    mean: Vector,
    covariance: [Vector; STATES],
}

fn dot(a: &Vector, b: &Vector) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

impl Belief {
    /// P ← F P Fᵀ + Q.
    fn advanced(&self, model: &impl StateModel, seconds: i64) -> Self {
        let StateTransition { mean, jacobian, noise } = model.advance(&self.mean, seconds);
        let half = jacobian.map(|row| self.covariance.map(|column| dot(&row, &column)));
        // Both triangles from one, so that rounding cannot make them differ.
        let entry = |i: usize, j: usize| {
            dot(&half[i.max(j)], &jacobian[i.min(j)]) + if i == j { noise[i] } else { 0.0 }
        };
        Self { mean, covariance: from_fn(|i| from_fn(|j| entry(i, j))) }
    }

    /// x ← x + P h d / s and P ← P − P h hᵀ P / s, with s = hᵀ P h + r.
    fn update(&mut self, gradient: &Vector, innovation: f64, noise: f64) {
        let cross = self.covariance.map(|row| dot(&row, gradient));
        let weight = 1.0 / (dot(&cross, gradient) + noise);
        for (i, row) in self.covariance.iter_mut().enumerate() {
            self.mean[i] += cross[i] * weight * innovation;
            row.iter_mut().zip(&cross).for_each(|(entry, other)| *entry -= cross[i] * other * weight);
        }
    }

    /// The target's value and its error variance.
    fn at_target(&self, model: &impl StateModel, time: i64) -> (f64, f64) {
        let Linearised { value, gradient } = model.at_target(&self.mean, time);
        (value, dot(&self.covariance.map(|row| dot(&row, &gradient)), &gradient).max(0.0))
    }
}

pub(super) fn run(model: &impl StateModel, sample: &StationSample, leads: &[i64]) -> StationSeries {
    let (mean, variances) = model.start();
    let mut belief =
        Belief { mean, covariance: from_fn(|i| from_fn(|j| if i == j { variances[i] } else { 0.0 })) };
    let mut series =
        StationSeries { forecasts: vec![Default::default(); leads.len()], ..StationSeries::default() };
    let centre_at = |index: usize| if model.is_centred() { sample.means[index] } else { 0.0 };
    let mut squared_changes = 0.0;
    for (index, &time) in sample.times.iter().enumerate() {
        let centre = centre_at(index);
        let earlier = index.checked_sub(1);
        belief = belief.advanced(model, earlier.map_or(sample.step, |earlier| time - sample.times[earlier]));
        let forecast = belief.mean;
        for (station, value) in sample.reports(index) {
            let (reading, noise) = model.at_station(&forecast, station, time);
            let expected = reading.value + dot(&reading.gradient, &from_fn(|i| belief.mean[i] - forecast[i]));
            belief.update(&reading.gradient, value - centre - expected, noise);
        }
        model.constrain(&mut belief.mean);
        let (value, variance) = belief.at_target(model, time);
        series.values.push(centre + value);
        series.errors.push(variance.sqrt());
        model.record(&belief.mean, &mut series);

        // The models say nothing of the network's mean. A forecast holds it, and adds the variance of a
        // random walk as lively as the mean has been so far.
        squared_changes += earlier.map_or(0.0, |earlier| (centre - centre_at(earlier)).powi(2));
        let wander = squared_changes / (time - sample.times[0]).max(1) as f64;
        let mut ahead = belief;
        let mut reached = 0;
        for (&lead, [values, errors]) in leads.iter().zip(&mut series.forecasts) {
            while lead - reached > sample.step {
                (ahead, reached) = (ahead.advanced(model, sample.step), reached + sample.step);
            }
            let (value, variance) = ahead.advanced(model, lead - reached).at_target(model, time + lead);
            values.push(centre + value);
            errors.push((variance + wander * lead as f64).sqrt());
        }
    }
    series
}
