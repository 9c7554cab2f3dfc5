//! Running sums over a run's records. A checkpoint holds them, so their names are a stored format.

use super::{ExpectedError, Innovations, Record, Score, Seconds, Total};
use crate::ensemble::Moments;
use crate::observation::Verdict;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::ops::RangeInclusive;

/// One observation's squared innovation over its expected variance. Its mean is 1 if the stated errors are right.
#[inline(always)]
pub(crate) fn chi2(value: f64, error: f64, forecast: Moments) -> f64 {
    (value - forecast.mean).powi(2) / (error * error + forecast.variance)
}

/// The logarithm of a normal density with this `sd`, at `standardised` times it from the mean.
pub(crate) fn log_density(standardised: f64, sd: f64) -> f64 {
    -0.5 * (standardised * standardised + std::f64::consts::TAU.ln()) - sd.ln()
}

/// Sums over observations of the innovation (value − forecast) and the residual (value − analysis).
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Misfit {
    pub count: usize,
    pub innovation: f64,
    pub innovation_squared: f64,
    pub residual: f64,
    pub residual_squared: f64,
    pub chi2: f64,
}

impl Misfit {
    #[inline(always)]
    fn add(&mut self, innovation: f64, residual: f64, chi2: f64) {
        self.count += 1;
        self.innovation += innovation;
        self.innovation_squared += innovation * innovation;
        self.residual += residual;
        self.residual_squared += residual * residual;
        self.chi2 += chi2;
    }
}

/// Sums over the used observations for Desroziers et al. (2005), each term over the error's variance.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Consistency {
    pub residual_by_innovation: f64,
    pub increment_by_innovation: f64,
    pub forecast_variance: f64,
    pub analysis_variance: f64,
    /// The steps that had any.
    pub analyses: usize,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Tally {
    /// For each product, the number of scored steps and the sum of their scores.
    pub(super) scores: Vec<(usize, Score)>,
    pub(super) used: Misfit,
    pub(super) withheld: Misfit,
    pub(super) consistency: Consistency,
    /// For each station, its misfit and how many of its observations the gate rejected.
    pub(super) stations: Vec<(Misfit, usize)>,
    /// How many observations have been used and withheld, in all steps.
    pub counted: [usize; 2],
    /// Each of [`Innovations::COLUMNS`], for the observations that the gate rejected.
    pub rejected: [Vec<f64>; 9],
    pub(super) totals: BTreeMap<usize, Vec<Total>>,
    pub pi_fallbacks: usize,
    pub seconds: Seconds,
    /// The run began under format 1, whose tallies lack this and all that follows.
    #[serde(default = "yes")]
    pub format_1: bool,
    /// For each product, the number of scored steps and the sum of their expected errors.
    #[serde(default)]
    expected: Vec<(usize, ExpectedError)>,
    #[serde(default)]
    pub(super) log_likelihood: f64,
    /// Some error was not finite.
    #[serde(default)]
    pub witnesses_lost: bool,
    /// The `best_spread` of each of the totals, which is no part of their JSON.
    #[serde(default)]
    pub(super) best_spreads: BTreeMap<usize, Vec<Option<f64>>>,
}

fn yes() -> bool {
    true
}

impl Tally {
    pub(crate) fn new(products: usize, stations: usize) -> Self {
        Self {
            scores: vec![Default::default(); products],
            expected: vec![Default::default(); products],
            stations: vec![Default::default(); stations],
            ..Self::default()
        }
    }

    /// The mean over the scored steps, if the run measured it in all of them.
    pub(crate) fn expected_error(&self, product: usize) -> Option<ExpectedError> {
        let &(steps, sum) =
            self.expected.get(product).filter(|(steps, _)| *steps > 0 && !self.witnesses_lost)?;
        Some(ExpectedError { error: sum.error / steps as f64, spread: sum.spread / steps as f64 })
    }

    pub(crate) fn add(&mut self, record: &Record, scored: &RangeInclusive<usize>) {
        for snapshot in record.snapshots.iter().filter(|snapshot| scored.contains(&snapshot.step)) {
            if let (Some(score), (steps, sum)) = (&snapshot.score, &mut self.scores[snapshot.product]) {
                *steps += 1;
                sum.add(score);
            }
            if let Some(expected) = snapshot.expected.filter(|expected| expected.error.is_finite()) {
                let (steps, sum) = &mut self.expected[snapshot.product];
                *steps += 1;
                sum.error += expected.error;
                sum.spread += expected.spread;
            }
        }
        self.witnesses_lost |= record
            .snapshots
            .iter()
            .filter_map(|snapshot| snapshot.expected)
            .any(|one| !one.error.is_finite());
        let innovations = &record.innovations;
        let used = innovations.with(Verdict::Used).count();
        self.counted[0] += used;
        self.counted[1] += innovations.with(Verdict::Withheld).count();
        if innovations.verdicts.contains(&Verdict::Rejected) {
            for (column, values) in self.rejected.iter_mut().enumerate() {
                innovations.append_column(column, Verdict::Rejected, values);
            }
            let stations = innovations
                .with(Verdict::Rejected)
                .filter_map(|index| innovations.observations[index].station);
            stations.for_each(|station| self.stations[station as usize].1 += 1);
        }
        if scored.contains(&record.step) {
            self.consistency.analyses += usize::from(used > 0);
            self.add_misfits(innovations);
            self.log_likelihood = (self.log_likelihood + innovations.log_likelihood).max(f64::MIN);
        }
        for (period, totals) in &record.totals {
            self.totals.insert(*period, totals.clone());
            self.best_spreads.insert(*period, totals.iter().map(|total| total.best_spread).collect());
        }
    }

    fn add_misfits(&mut self, innovations: &Innovations) {
        let Innovations { observations, verdicts, forecast, analysis, .. } = innovations;
        for (((observation, verdict), forecast), analysis) in
            observations.iter().zip(verdicts).zip(forecast).zip(analysis)
        {
            let (innovation, residual) =
                (observation.value - forecast.mean, observation.value - analysis.mean);
            let variance = observation.error * observation.error;
            let chi2 = chi2(observation.value, observation.error, *forecast);
            match verdict {
                Verdict::Rejected => continue,
                Verdict::Withheld => self.withheld.add(innovation, residual, chi2),
                Verdict::Used => {
                    self.used.add(innovation, residual, chi2);
                    let (sums, weight) = (&mut self.consistency, 1.0 / variance);
                    sums.residual_by_innovation += residual * innovation * weight;
                    sums.increment_by_innovation += (innovation - residual) * innovation * weight;
                    sums.forecast_variance += forecast.variance * weight;
                    sums.analysis_variance += analysis.variance * weight;
                }
            }
            if let Some(station) = observation.station {
                self.stations[station as usize].0.add(innovation, residual, chi2);
            }
        }
    }
}
