//! The methods that weight each time's reports by fixed rules.

use super::{StationSample, StationSeries};
use crate::jobs::stations::StationPlace;
use crate::{Error, Result};
use ndarray::Axis;
use ndarray_linalg::{FactorizeInto, Solve};

/// The ratio of a measurement's error variance to the field's, in optimal interpolation.
const NOISE_RATIO: f64 = 0.02;

/// The papers' correlation functions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum CorrelationModel {
    Temperature,
    Wind,
}

impl CorrelationModel {
    fn between(self, a: &StationPlace, b: &StationPlace) -> f64 {
        let rho = a.distance(b) / 1000.0;
        match self {
            Self::Temperature => (-0.436 * rho).exp() * (0.863 * rho).cos(),
            Self::Wind => (1.0 - 1.162 * rho) * (-rho * rho).exp(),
        }
    }
}

pub(super) fn mean(sample: &StationSample) -> StationSeries {
    StationSeries { values: sample.means.clone(), ..StationSeries::default() }
}

pub(super) fn inverse_distance(sample: &StationSample, target: &StationPlace) -> StationSeries {
    // The floor lets a target on a station take that station's value.
    let weights: Vec<f64> =
        sample.stations.iter().map(|station| station.distance(target).max(1e-9).powi(-2)).collect();
    let at = |time| {
        let add = |(sum, total), (station, value): (usize, f64)| {
            (sum + weights[station] * value, total + weights[station])
        };
        let (sum, total) = sample.reports(time).fold((0.0, 0.0), add);
        sum / total
    };
    StationSeries { values: (0..sample.times.len()).map(at).collect(), ..StationSeries::default() }
}

/// Optimal interpolation of the centred values: (M + 0.02 I) w = μ.
pub(super) fn gandin(
    sample: &StationSample,
    targets: &[&StationPlace],
    correlation: CorrelationModel,
) -> Result<Vec<StationSeries>> {
    let singular = |_| {
        Error::Numerical("gandin: the stations' correlation matrix is singular; leave a station out".into())
    };
    let mut among = sample.against(&sample.stations, |a, b| correlation.between(a, b));
    among.diag_mut().mapv_inplace(|one| one + NOISE_RATIO);
    let towards = sample.against(targets, |a, b| correlation.between(a, b));
    let mut all = vec![mean(sample); targets.len()];
    for pattern in sample.patterns() {
        // The wind's function is not positive definite on a plane, which rules out Cholesky's factor.
        let factors = pattern.among(&among).factorize_into().map_err(singular)?;
        let centred = pattern.centred(sample);
        for (series, towards) in all.iter_mut().zip(towards.select(Axis(0), &pattern.stations).columns()) {
            let weights = factors.solve_into(towards.to_owned()).map_err(singular)?;
            for (&time, values) in pattern.times.iter().zip(centred.rows()) {
                series.values[time] += values.dot(&weights);
            }
        }
    }
    Ok(all)
}
