//! What theory says of the schemes.

use super::*;
use ndarray::{aview1, s};
use ndarray_linalg::{Eigh, Inverse, UPLO};

fn moments(field: &Array2<f64>) -> [Array2<f64>; 2] {
    [means(field), covariance(field, field)]
}

/// Kalman's update of the first field's sample mean and covariance.
fn kalman(problem: &AnalysisCase) -> [Array2<f64>; 2] {
    let (x, y) = (&problem.fields[0], &problem.predicted);
    let noise = Array2::from_diag(&aview1(&problem.errors).mapv(|error| error * error));
    let gain = covariance(x, y).dot(&(covariance(y, y) + noise).inv().unwrap());
    let innovations = &aview1(&problem.values).insert_axis(Axis(1)) - means(y);
    [means(x) + gain.dot(&innovations), covariance(x, x) - gain.dot(&covariance(y, x))]
}

#[test]
fn the_etkf_and_the_serial_filter_give_kalmans_mean_and_covariance() {
    for (members, count) in [(12, 5), (12, 12), (6, 20), (10_000, 30)] {
        let problem = AnalysisCase::random(1, [1, 7, members, count], 4.0);
        for method in [Method::Letkf, Method::Ensrf] {
            let error = distance(&moments(&problem.solve(method, Locality::Global)[0]), &kalman(&problem));
            assert!(error < 1e-12, "{method:?}, {members} × {count}: off by {error:e}");
        }
    }
}

#[test]
fn the_localised_serial_filter_gives_each_cell_the_letkfs_mean_and_variance() {
    let (problem, grid) = (AnalysisCase::random(2, [1, 20, 8, 30], 4.0), Grid::random(2, 20, 30, 20.0));
    let [serial, letkf] = [Method::Ensrf, Method::Letkf].map(|method| {
        let [mean, covariance] = moments(&problem.solve(method, Locality::Line(grid.ring(4.0)))[0]);
        [mean, Array2::from_diag(&covariance.diag())]
    });
    assert!(distance(&serial, &letkf) < 1e-12);
}

#[test]
fn the_enkf_tends_to_kalman_as_the_root_of_the_members() {
    for members in [100, 2500, 62_500] {
        let problem = AnalysisCase::random(3, [1, 4, members, 3], 1.0);
        let ([mean, spread], exact) =
            (moments(&problem.solve(Method::Enkf, Locality::Global)[0]), kalman(&problem));
        assert!(distance(&[mean], &exact[..1]) < 1e-12);
        // A sample covariance of unit variables has a standard error of at most √(2/N).
        assert!(distance(&[spread], &exact[1..]) < 2.0 * (2.0 / members as f64).sqrt());
    }
}

/// With perturbations uncorrelated with the forecast, the gain is r / (√(r + ¼) + ½)² at a variance ratio r.
#[test]
fn pi_has_its_known_gains_for_one_variable() {
    let pattern =
        |signs: [f64; 4]| Array2::from_shape_fn((1, 4), |(_, member)| signs[member] * 0.75f64.sqrt());
    let (x, lists) = (pattern([1.0, 1.0, -1.0, -1.0]), Lists(vec![vec![(0, 1.0)]]));
    for (ratio, gain) in [(0.1, 0.0839), (1.0, 0.3820), (10.0, 0.7298), (100.0, 0.9049)] {
        let error = 1.0 / f64::sqrt(ratio);
        let problem = AnalysisCase {
            fields: vec![x.clone()],
            predicted: x.clone(),
            values: vec![1.0],
            errors: vec![error],
            perturbations: pattern([1.0, -1.0, 1.0, -1.0]) * error,
        };
        for locality in [Locality::Global, Locality::Listed(&lists)] {
            let found = problem.solve(Method::Pi, locality)[0].mean().unwrap();
            assert!((found - gain).abs() < 5e-5, "ratio {ratio}: {found}");
        }
    }
}

#[test]
fn the_seam_of_a_ring_is_like_anywhere_else() {
    let (cells, turn) = (37, 17);
    let (problem, grid) =
        (AnalysisCase::random(4, [2, cells, 12, 30], 2.0), Grid::random(4, cells, 30, 37.0));
    let moved = |index: usize| (grid.positions[index] + turn as f64) % cells as f64;
    let mut order: Vec<usize> = (0..30).collect();
    order.sort_by(|&a, &b| moved(a).total_cmp(&moved(b)));
    let positions: Vec<f64> = order.iter().map(|&index| moved(index)).collect();
    let origins: Vec<usize> = (0..cells).map(|cell| (cell + cells - turn) % cells).collect();
    let roll = |fields: &[Array2<f64>]| fields.iter().map(|field| field.select(Axis(0), &origins)).collect();
    let turned = AnalysisCase { fields: roll(&problem.fields), ..problem.observing(&order) };
    // The serial filter's members depend on the order of the observations.
    for method in METHODS.into_iter().filter(|&method| method != Method::Ensrf) {
        let expected: Vec<_> = roll(&problem.solve(method, Locality::Line(grid.ring(6.0))));
        let found = turned.solve(method, Locality::Line(Line { positions: &positions, ..grid.ring(6.0) }));
        assert!(distance(&found, &expected) < 1e-11, "{method:?}");
    }
}

#[test]
fn the_finite_size_filter_is_an_etkf_inflated_to_the_minimum_of_its_cost() {
    for (members, count) in [(12, 7), (8, 20)] {
        let mut problem = AnalysisCase::random(5, [1, 5, members, count], 1.0);
        problem.values.iter_mut().for_each(|value| *value += 2.0);
        let ((s, _, d), n) = (problem.terms(), members as f64);
        let (values, vectors) = s.dot(&s.t()).eigh(UPLO::Lower).unwrap();
        let (epsilon, c) = ((n + 1.0) / n, n / (n - 1.0));
        let correction = (epsilon / c).powf(0.5 - 0.5 * (&values / (&values + 1.0)).sum() / n);
        let cost = |rho: f64| {
            let misfit = (d.dot(&vectors).pow2() / (&values * rho + 1.0)).sum() / (n - 1.0);
            misfit + epsilon / correction / rho + c * correction * rho.ln()
        };
        let trials = (-20_000..80_000).map(|step| (f64::from(step) * 5e-5).exp());
        let (_, rho) = trials.map(|rho| (cost(rho), rho)).min_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
        assert!((1.1..50.0).contains(&rho), "{rho}");
        let inflate = |rows: &Array2<f64>| anomalies(rows) * rho.sqrt() + means(rows);
        let (fields, predicted) = (vec![inflate(&problem.fields[0])], inflate(&problem.predicted));
        let expected =
            AnalysisCase { fields, predicted, ..problem.clone() }.solve(Method::Letkf, Locality::Global);
        assert!(distance(&problem.solve(Method::EnkfN, Locality::Global), &expected) < 2e-4);
    }
}

#[test]
fn tapers_have_their_published_values() {
    let weights = |taper: Taper| [0.0, 1.0, 2.0, 3.0, 4.0, 5.0].map(|distance| taper.weight(distance, 4.0));
    let gaspari_cohn = [1.0, 263.0 / 384.0, 5.0 / 24.0, 19.0 / 1152.0, 0.0, 0.0];
    assert!(weights(Taper::GaspariCohn).iter().zip(gaspari_cohn).all(|(a, b)| (a - b).abs() < 1e-15));
    assert_eq!(weights(Taper::Step), [1.0, 1.0, 1.0, 1.0, 0.0, 0.0]);
    // The Gaussian's standard deviation is √0.3 times half the radius.
    assert!((Taper::Gaussian.weight(2.0 * 0.3f64.sqrt(), 4.0) - (-0.5f64).exp()).abs() < 1e-15);
}

#[test]
fn a_rotation_keeps_mean_and_covariance_and_favours_no_direction() {
    let mut rng = StdRng::seed_from_u64(6);
    let mut rotated = |mut rows: Array2<f64>| {
        let (first, rest) = rows.multi_slice_mut((s![..1, ..], s![1.., ..]));
        let (mut first, mut rest) = ([first], [rest]);
        let seed = rng.random();
        for part in [&mut first, &mut rest] {
            let mut rng = StdRng::seed_from_u64(seed);
            rotate(part, || rng.sample(StandardNormal));
        }
        rows
    };
    for members in [2, 7, 600] {
        let rows = AnalysisCase::random(6, [1, 21, members, 1], 1.0).fields.remove(0);
        assert!(distance(&moments(&rotated(rows.clone())), &moments(&rows)) < 1e-12);
    }
    // Each element of a uniform rotation of 3 directions has a mean of 0 and a variance below 1/3.
    let average = (0..4000).fold(Array2::zeros((4, 4)), |sum, _| sum + rotated(Array2::eye(4))) / 4000.0;
    assert!(distance(&[average], &[Array2::from_elem((4, 4), 0.25)]) < 4.0 / 12_000f64.sqrt());
}
