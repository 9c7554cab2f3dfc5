//! Single analyses whose results an independent NumPy implementation gave.

use super::*;
use std::collections::HashMap;

#[derive(serde::Deserialize)]
struct Case {
    name: String,
    rows: Vec<Vec<f64>>,
    predicted: Vec<Vec<f64>>,
    observed: Vec<f64>,
    error: Vec<f64>,
    taper: Vec<f64>,
    perturbations: Vec<Vec<f64>>,
    pi_has_real_root: bool,
    expected: HashMap<String, Vec<Vec<f64>>>,
}

fn matrix(rows: &[Vec<f64>]) -> Array2<f64> {
    Array2::from_shape_vec((rows.len(), rows[0].len()), rows.concat()).unwrap()
}

fn one_cell_fields(rows: &[Vec<f64>]) -> Vec<Array2<f64>> {
    rows.chunks(1).map(matrix).collect()
}

#[test]
fn the_exact_cases_are_met_with_and_without_localisation() {
    let cases: Vec<Case> =
        serde_json::from_str(include_str!("../../../tests/data/analysis-cases.json")).unwrap();
    assert_eq!(cases.len(), 5);
    for case in cases {
        let local = AnalysisCase {
            fields: one_cell_fields(&case.rows),
            predicted: matrix(&case.predicted),
            values: case.observed,
            errors: case.error,
            perturbations: matrix(&case.perturbations),
        };
        let lists = Lists(vec![case.taper.iter().copied().enumerate().collect()]);
        // A taper w is the same as an error larger by 1/√w.
        let mut global = local.clone();
        for (index, weight) in case.taper.iter().enumerate() {
            global.errors[index] /= weight.sqrt();
        }
        for (name, method) in [("letkf", Method::Letkf), ("enkf", Method::Enkf), ("pi", Method::Pi)] {
            for (problem, locality) in [(&local, Locality::Listed(&lists)), (&global, Locality::Global)] {
                let (fields, fallbacks) = problem.solve_with(Analyser::new(method), locality).unwrap();
                let error = distance(&fields, &one_cell_fields(&case.expected[name]));
                assert!(error < 1e-9, "{name}, {}: off by {error:e}", case.name);
                assert_eq!(fallbacks, usize::from(method == Method::Pi && !case.pi_has_real_root));
            }
        }
    }
}
