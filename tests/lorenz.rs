//! The shipped Lorenz comparisons reach the published scores, as the median of seven seeds.

use crate::common::{Folder, number};

/// `expected` is each case's analysis RMSE from DAPPER 1.7.1, or for `pi` from tests/python/lorenz_pi.py.
fn assert_medians(config: &str, tolerance: f64, expected: &[(&str, f64)]) {
    let results = Folder::with(&[config]).json(&format!("compare {config}.toml"));
    let cases = results["cases"].as_array().unwrap();
    assert_eq!((results["seeds"].as_array().unwrap().len(), cases.len()), (7, expected.len()));
    for (case, (name, expected)) in cases.iter().zip(expected) {
        let median = number(case, "median");
        assert_eq!(case["name"], *name);
        assert!((median / expected - 1.0).abs() < tolerance, "{name}: {median}, not {expected}");
    }
}

#[test]
fn every_lorenz96_score_is_within_five_per_cent_of_the_published_one() {
    let expected = [
        ("EnKF", 0.219),
        ("ETKF", 0.185),
        ("ETKF, rotated", 0.178),
        ("DEnKF", 0.182),
        ("EnSRF, rotated", 0.18),
        ("LETKF, rotated", 0.219),
        ("pi", 0.218),
        ("climatology", 3.6),
    ];
    assert_medians("sakov2008", 0.05, &expected);
}

#[test]
fn every_lorenz63_score_is_within_ten_per_cent_of_the_published_one() {
    assert_medians("sakov2012", 0.10, &[("ETKF, rotated", 0.60), ("EnKF", 0.56), ("IEnKS, rotated", 0.312)]);
}

#[test]
#[expect(clippy::approx_constant, reason = "0.318 is a score, not 1/π")]
fn every_iterative_score_is_within_five_per_cent_of_dapper_s() {
    assert_medians("bocquet2014", 0.05, &[("every 0.2", 0.318), ("every 0.4", 0.405), ("every 0.6", 0.475)]);
}
