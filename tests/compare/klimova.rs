//! The experiments of Klimova (2018), from the shipped configs.

use super::case;
use crate::common::{Folder, number};

/// Each scheme's error at lags 0, 10 and 20, on one seed.
fn errors(config: &str) -> [[f64; 3]; 4] {
    let results =
        Folder::with(&[config]).json(&format!("compare {config}.toml --seeds 1 compare.exact=false"));
    assert_eq!(results["warnings"], serde_json::json!([]));
    let errors = ["EnKF", "pi", "LETKF", "LETKF with drift"]
        .map(|name| [0, 10, 20].map(|lag| number(case(&results, &format!("{name}, lag={lag}")), "rmse")));
    assert!(errors.iter().all(|by_lag| by_lag[0] > by_lag[1] && by_lag[1] > by_lag[2]), "{errors:?}");
    assert!(errors[..3].iter().all(|talk| talk[2] > 3.0 * errors[3][2]), "{errors:?}");
    errors
}

#[test]
fn a_longer_lag_helps_in_the_first_series() {
    errors("klimova2018-constant");
}

#[test]
fn the_second_series_has_the_errors_of_an_independent_implementation() {
    let [_, pi, letkf, _] = errors("klimova2018-step");
    for (found, expected) in [(letkf, [0.52, 0.42, 0.35]), (pi, [0.67, 0.54, 0.49])] {
        assert!(
            found.iter().zip(expected).all(|(found, expected)| (found / expected - 1.0).abs() < 0.15),
            "{found:?}"
        );
    }
}
