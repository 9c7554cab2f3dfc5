//! What the methods' tests share.

mod printed;
mod simulated;

use super::*;
use crate::random::{Key, Purpose};
use ndarray::Array2;

const STEP: i64 = 6 * 3600;

fn normal() -> impl FnMut() -> f64 {
    Key::new(1, Purpose::TrueState, 0).stream(0, 0)
}

fn target() -> StationPlace {
    StationPlace::at(52.0, 20.0)
}

/// On a spiral, from 40 km to some 400 km from the target.
fn stations(count: usize) -> Vec<StationPlace> {
    let place = |index: usize| {
        let (reach, (sin, cos)) = (0.4 + 3.2 * index as f64 / count as f64, (2.4 * index as f64).sin_cos());
        StationPlace::at(52.0 + reach * cos, 20.0 + 1.6 * reach * sin)
    };
    (0..count).map(place).collect()
}

fn tuning() -> Tuning {
    Tuning {
        error: 0.7,
        state_noise: 1.3,
        initial_variance: 2.0,
        alpha: 0.3,
        beta: 1.5,
        parameter_noise: 1e-4,
        starts_at_zero: false,
        mean_noise: 0.0,
        correlation: CorrelationModel::Temperature,
        lapse_rate: 0.0,
        leads: Vec::new(),
    }
}

/// `values` is times × stations, a [`STEP`] apart.
fn sample<'a>(stations: &'a [StationPlace], values: &Array2<f64>) -> StationSample<'a> {
    let times = Vec::from_iter((0..values.nrows() as i64).map(|index| index * STEP));
    StationSample::new(&Vec::from_iter(stations), &times, values.view(), &Vec::from_iter(0..stations.len()))
}

fn estimate(method: StationMethod, sample: &StationSample, tuning: &Tuning) -> StationSeries {
    method.estimate(sample, &[&target()], tuning).unwrap().remove(0)
}

/// cos(2πt/24 − π) at the target, for `diurnal` alone.
fn cycle(method: StationMethod, index: usize) -> f64 {
    let solar_hours = 6.0 * index as f64 + 20.0 / 15.0;
    if method == StationMethod::Diurnal {
        (std::f64::consts::PI * (solar_hours / 12.0 - 1.0)).cos()
    } else {
        1.0
    }
}
