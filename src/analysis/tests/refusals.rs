//! Numbers and shapes that cannot be analysed.

use super::*;

type Spoiler = fn(&mut AnalysisCase);

#[test]
fn an_observation_that_is_not_finite_or_has_no_error_is_refused() {
    let spoilers: [Spoiler; 6] = [
        |problem| problem.predicted[[3, 2]] = f64::NAN,
        |problem| problem.predicted[[3, 2]] = 1e200,
        |problem| problem.values[0] = f64::INFINITY,
        |problem| problem.errors[5] = 0.0,
        |problem| problem.errors[5] = -1.0,
        |problem| problem.errors[5] = f64::NAN,
    ];
    for spoil in spoilers {
        let mut problem = AnalysisCase::random(1, [1, 9, 5, 6], 1.0);
        spoil(&mut problem);
        for method in METHODS {
            let result = problem.solve_with(Analyser::new(method), Locality::Global);
            assert!(matches!(result, Err(Error::Numerical(_))), "{method:?}");
        }
    }
}

#[test]
fn a_row_that_is_not_finite_spoils_no_other() {
    for members in [5, 20] {
        let (clean, grid) =
            (AnalysisCase::random(2, [3, 12, members, 14], 1.0), Grid::random(2, 12, 14, 12.0));
        let mut spoilt = clean.clone();
        (spoilt.fields[0][[4, 1]], spoilt.fields[1][[11, 0]]) = (f64::NAN, f64::INFINITY);
        for locality in [Locality::Global, Locality::Line(grid.ring(5.0))] {
            for method in METHODS {
                let mut both = [&clean, &spoilt].map(|problem| problem.solve(method, locality));
                for fields in &mut both {
                    fields[0].row_mut(4).fill(0.0);
                    fields[1].row_mut(11).fill(0.0);
                }
                assert!(same_bits(&both[0], &both[1]), "{method:?}");
            }
        }
    }
}

/// Rows that are observed directly, twice over, so that S Sᵀ is singular.
fn observed_precisely(members: usize, error: f64) -> AnalysisCase {
    let mut problem = AnalysisCase::random(3, [1, 3, members, 3], 1.0);
    problem.predicted = problem.fields[0].clone();
    problem.errors.fill(error);
    problem.perturbations *= error;
    problem.observing(&[0, 0, 1, 1, 2, 2])
}

#[test]
fn very_precise_observations_are_met_by_every_member() {
    for (members, error) in
        [5, 20].into_iter().flat_map(|members| [1e-6, 1e-8, 1e-11].map(|error| (members, error)))
    {
        let problem = observed_precisely(members, error);
        let expected = Array2::from_shape_fn((3, members), |(cell, _)| problem.values[2 * cell]);
        for locality in [Locality::Global, Locality::Listed(&everything(3, 6))] {
            for method in METHODS {
                let mut fields = problem.solve(method, locality);
                if method == Method::Denkf {
                    // It keeps half of the anomalies.
                    fields[0] -= &(0.5 * anomalies(&problem.fields[0]));
                }
                let miss = distance(&fields, std::slice::from_ref(&expected));
                assert!(
                    miss < 10.0 * error,
                    "{method:?}, {members} members, error {error:e}: off by {miss:e}"
                );
            }
        }
    }
}

#[test]
fn errors_that_vanish_beside_the_spread_are_refused() {
    for error in [1e-13, 1e-20, 1e-60] {
        for method in METHODS {
            let result = observed_precisely(5, error).solve_with(Analyser::new(method), Locality::Global);
            assert!(matches!(result, Err(Error::Numerical(problem)) if problem.contains("Raise the error")));
        }
    }
}

#[test]
fn precise_observations_that_contradict_each_other_beside_an_ordinary_one_are_refused() {
    let mut problem = observed_precisely(20, 1e-10);
    problem.values[1] += 1.0;
    problem.errors[4..].fill(1.0);
    let result = problem.solve_with(Analyser::new(Method::Letkf), Locality::Global);
    assert!(matches!(result, Err(Error::Numerical(problem)) if problem.contains("disagree")));
}

#[test]
fn shapes_that_do_not_fit_are_refused_by_name() {
    let grid = Grid::random(1, 9, 6, 9.0);
    let spoilers: [(&str, Spoiler); 6] = [
        ("members", |problem| *problem = AnalysisCase::random(1, [2, 9, 1, 6], 1.0)),
        ("fields", |problem| problem.fields[1] = Array2::zeros((8, 5))),
        ("predicted", |problem| problem.predicted = Array2::zeros((5, 6)).reversed_axes()),
        ("perturbations", |problem| problem.perturbations = Array2::zeros((6, 4))),
        ("errors", |problem| problem.errors.push(1.0)),
        ("positions", |problem| *problem = problem.observing(&[0, 1])),
    ];
    for (name, spoil) in spoilers {
        let mut problem = AnalysisCase::random(1, [2, 9, 5, 6], 1.0);
        spoil(&mut problem);
        let result = problem.solve_with(Analyser::new(Method::Enkf), Locality::Line(grid.ring(3.0)));
        assert!(matches!(result, Err(Error::Setting { key, .. }) if key == name), "{name}");
    }
}
