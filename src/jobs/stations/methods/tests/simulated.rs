//! Each method on a field drawn from its own model.

use super::*;
use crate::jobs::stations::place::Plane;
use ndarray::{Array1, arr1, s};
use ndarray_linalg::{Cholesky, UPLO};

const TIMES: usize = 4000;

/// The stations' reports, a tenth of them missing, and the truth at the target.
fn simulate(method: StationMethod, stations: &[StationPlace], tuning: &Tuning) -> (Array2<f64>, Vec<f64>) {
    let (mut draw, noise, plane) =
        (normal(), tuning.state_noise.sqrt(), Plane::of(&Vec::from_iter(stations)));
    let (mut reports, mut truth) = (Array2::zeros((TIMES, stations.len())), Vec::new());
    let (mut coefficients, mut amplitude) = (Array1::<f64>::zeros(6), 0.0);
    let mean = if method == StationMethod::Diurnal { 1.5 } else { 0.0 };
    for (time, mut reports) in reports.outer_iter_mut().enumerate() {
        coefficients.mapv_inplace(|coefficient| coefficient + noise * draw());
        let common = amplitude * (1.0 - tuning.alpha / 2.0);
        amplitude = common + noise * draw();
        let field = |place: &StationPlace, amplitude: f64| match method {
            StationMethod::Polynomial => coefficients.dot(&arr1(&plane.basis(place))),
            _ => mean + cycle(method, time) * amplitude,
        };
        truth.push(field(&target(), amplitude));
        for (index, station) in stations.iter().enumerate() {
            let local = common * (1.0 - tuning.beta * station.distance(&target()) / 1000.0) + noise * draw();
            reports[index] = if (time + 3 * index) % 10 == 0 {
                f64::NAN
            } else {
                field(station, local) + tuning.error * draw()
            };
        }
    }
    (reports, truth)
}

/// The RMS of the errors, each over the standard deviation claimed for it.
fn calibration(values: &[f64], errors: &[f64], truth: &[f64]) -> f64 {
    let squares =
        values.iter().zip(errors).zip(truth).map(|((value, error), truth)| ((value - truth) / error).powi(2));
    (squares.sum::<f64>() / truth.len() as f64).sqrt()
}

fn rms(values: impl Iterator<Item = f64>) -> f64 {
    (values.map(|value| value * value).sum::<f64>() / TIMES as f64).sqrt()
}

#[test]
fn each_filter_recovers_its_own_field_and_forecasts_it_with_the_error_that_it_predicts() {
    let (stations, tuning) = (stations(10), Tuning { leads: vec![2 * STEP], ..tuning() });
    for method in StationMethod::ALL.into_iter().filter(|method| method.is_filter()) {
        let (reports, truth) = simulate(method, &stations, &tuning);
        // The simulated values are the departures themselves.
        let sample = StationSample { means: vec![0.0; TIMES], ..sample(&stations, &reports) };
        let series = estimate(method, &sample, &tuning);
        let [forecasts, bars] = &series.forecasts[0];
        // An RMS of 4000 correlated draws has a standard error near 0.02.
        for ratio in
            [calibration(&series.values, &series.errors, &truth), calibration(forecasts, bars, &truth[2..])]
        {
            assert!((ratio - 1.0).abs() < 0.06, "{method:?}: {ratio}");
        }
        let error = rms(series.values.iter().zip(&truth).map(|(value, truth)| value - truth));
        assert!(error < 0.7 * rms(truth.iter().copied()), "{method:?}: {error}");
    }
}

#[test]
fn the_extended_filter_finds_the_correlation_time_and_length_from_a_wrong_start() {
    let stations = stations(10);
    let (reports, _) =
        simulate(StationMethod::Extended, &stations, &Tuning { alpha: 0.12, beta: 2.5, ..tuning() });
    let sample = StationSample { means: vec![0.0; TIMES], ..sample(&stations, &reports) };
    let found =
        estimate(StationMethod::Extended, &sample, &Tuning { parameter_noise: 1e-6, ..tuning() }).findings;
    assert!((found[0] / 100.0 - 1.0).abs() < 0.3 && (found[1] / 400.0 - 1.0).abs() < 0.1, "{found:?}");
}

#[test]
fn kriging_finds_the_covariance_and_the_lapse_of_a_gaussian_field_and_its_bars_hold() {
    let mut places = [stations(12), vec![target()]].concat();
    places.iter_mut().enumerate().for_each(|(index, place)| place.elevation = Some(100.0 * index as f64));
    let covariance = Array2::from_shape_fn((13, 13), |(i, j)| {
        let r = 3f64.sqrt() * places[i].distance(&places[j]) / 250.0;
        4.0 * (1.0 + r) * (-r).exp() + if i == j { 0.25 } else { 0.0 }
    });
    let mut draw = normal();
    let mut field =
        Array2::from_shape_simple_fn((TIMES, 13), &mut draw).dot(&covariance.cholesky(UPLO::Upper).unwrap());
    field
        .indexed_iter_mut()
        .for_each(|((time, index), value)| *value += 0.01 * time as f64 - 0.65 * index as f64);
    let reports = field.slice(s![.., ..12]).mapv(|value| if draw() > 1.6 { f64::NAN } else { value });
    let tuning = Tuning { lapse_rate: 6.5, ..tuning() };
    let series = StationMethod::Kriging
        .estimate(&sample(&places[..12], &reports), &[&places[12]], &tuning)
        .unwrap()
        .remove(0);
    for (found, truth) in series.findings.iter().zip([250.0, 1.5, 2.0, 0.5]) {
        assert!((found / truth - 1.0).abs() < 0.1, "{:?}", series.findings);
    }
    let error = rms(series.values.iter().zip(field.column(12)).map(|(value, truth)| value - truth));
    assert!((error / rms(series.errors.iter().copied()) - 1.0).abs() < 0.05, "{error}");
}
