//! The filters against the papers' equations as they stand, with a state for every station.

use super::*;
use ndarray::{Array1, Axis, s};
use ndarray_linalg::Inverse;

#[test]
fn the_short_state_gives_what_the_papers_full_state_gives() {
    let (stations, tuning, mut draw) = (stations(5), tuning(), normal());
    let distances = Array1::from_iter(stations.iter().map(|station| station.distance(&target()) / 1000.0));
    let values =
        Array2::from_shape_fn((12, 5), |(t, i)| if (t + i) % 4 == 0 { f64::NAN } else { 3.0 + 0.5 * draw() });
    let sample = sample(&stations, &values);
    let [n, mean, alpha, beta] = [5, 6, 7, 8];
    for method in [StationMethod::Linear, StationMethod::Diurnal, StationMethod::Extended] {
        let series = estimate(method, &sample, &tuning);
        let [diurnal, fitted] =
            [StationMethod::Diurnal, StationMethod::Extended].map(|which| f64::from(which == method));
        let mut x = ndarray::arr1(&[0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.3, 1.5]);
        let diagonal =
            |field, rest: [f64; 3]| Array2::from_diag(&Array1::from_iter([field; 6].into_iter().chain(rest)));
        let (mut p, q) = (
            diagonal(2.0, [2.0 * diurnal, fitted, fitted]),
            diagonal(1.3, [0.0, 1e-4 * fitted, 1e-4 * fitted]),
        );
        for time in 0..12 {
            let (a, target, mut f) = (1.0 - 0.5 * x[alpha], x[n], Array2::<f64>::eye(9));
            for (i, distance) in distances.iter().chain([&0.0]).enumerate() {
                let b = 1.0 - x[beta] * distance;
                f[[i, i]] = 0.0;
                (x[i], f[[i, n]], f[[i, alpha]], f[[i, beta]]) =
                    (target * a * b, a * b, -0.5 * target * b, -distance * target * a);
            }
            p = f.dot(&p).dot(&f.t()) + &q;
            let mut h = Array2::<f64>::eye(9) * cycle(method, time);
            h.column_mut(mean).fill(1.0);
            let (reporting, y): (Vec<usize>, Vec<f64>) = sample.reports(time).unzip();
            let (at_target, h) = (h.slice(s![n, ..]), h.select(Axis(0), &reporting));
            let centre = (1.0 - diurnal) * y.iter().sum::<f64>() / y.len() as f64;
            let gain = p
                .dot(&h.t())
                .dot(&(h.dot(&p).dot(&h.t()) + Array2::<f64>::eye(y.len()) * 0.49).inv().unwrap());
            x = &x + gain.dot(&(Array1::from(y) - centre - h.dot(&x)));
            p = &p - gain.dot(&h).dot(&p);
            assert!((series.values[time] - centre - at_target.dot(&x)).abs() < 1e-10, "{method:?} at {time}");
            assert!(
                (series.errors[time].powi(2) - at_target.dot(&p.dot(&at_target))).abs() < 1e-10,
                "{method:?} at {time}"
            );
        }
    }
}

#[test]
fn started_at_zero_as_printed_the_extended_filter_never_leaves_the_mean() {
    let (stations, mut draw) = (stations(5), normal());
    let sample = sample(&stations, &Array2::from_shape_simple_fn((50, 5), &mut draw));
    let departure = |starts_at_zero| {
        let series = estimate(StationMethod::Extended, &sample, &Tuning { starts_at_zero, ..tuning() });
        let departures = series.values.iter().zip(&sample.means).map(|(value, mean)| (value - mean).abs());
        // In this order a NaN is the largest, and so fails either comparison.
        departures.max_by(f64::total_cmp).unwrap()
    };
    assert!(departure(true) < 1e-9 && departure(false) > 1e-2);
}

#[test]
fn a_forecast_relaxes_towards_the_mean_between_and_beyond_the_reports() {
    let (stations, mut draw) = (stations(5), normal());
    let sample = sample(&stations, &Array2::from_shape_simple_fn((4, 5), &mut draw));
    let series = estimate(
        StationMethod::Linear,
        &sample,
        &Tuning { leads: vec![STEP / 2, STEP, 5 * STEP / 2], ..tuning() },
    );
    for ([values, _], factor) in series.forecasts.iter().zip([0.925, 0.85, 0.85 * 0.85 * 0.925]) {
        assert!((values[3] - sample.means[3] - factor * (series.values[3] - sample.means[3])).abs() < 1e-12);
    }
}
