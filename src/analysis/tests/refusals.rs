//! Numbers and shapes that cannot be analysed.

use super::*;

type Spoiler = fn(&mut Problem);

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
        let mut problem = Problem::random(1, [1, 9, 5, 6], 1.0);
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
        let (clean, grid) = (Problem::random(2, [3, 12, members, 14], 1.0), Grid::random(2, 12, 14, 12.0));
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

#[test]
fn an_ensemble_that_blew_up_gives_an_error_or_finite_numbers() {
    for (members, ratio) in
        [5, 20].into_iter().flat_map(|members| [1e13, 1e17, 1e40, 1e95].map(|r| (members, r)))
    {
        let (problem, grid) =
            (Problem::random(3, [1, 12, members, 14], ratio), Grid::random(3, 12, 14, 12.0));
        for locality in [Locality::Global, Locality::Line(grid.ring(5.0))] {
            for method in METHODS {
                match problem.solve_with(Analyser::new(method), locality) {
                    Ok((fields, _)) => {
                        assert!(fields[0].iter().all(|x| x.is_finite()), "{method:?}, {ratio:e}")
                    }
                    Err(error) => assert!(matches!(error, Error::Numerical(_))),
                }
            }
        }
    }
}

#[test]
fn shapes_that_do_not_fit_are_refused_by_name() {
    let grid = Grid::random(1, 9, 6, 9.0);
    let spoilers: [(&str, Spoiler); 6] = [
        ("members", |problem| *problem = Problem::random(1, [2, 9, 1, 6], 1.0)),
        ("fields", |problem| problem.fields[1] = Array2::zeros((8, 5))),
        ("predicted", |problem| problem.predicted = Array2::zeros((5, 6)).reversed_axes()),
        ("perturbations", |problem| problem.perturbations = Array2::zeros((6, 4))),
        ("errors", |problem| problem.errors.push(1.0)),
        ("positions", |problem| *problem = problem.observing(&[0, 1])),
    ];
    for (name, spoil) in spoilers {
        let mut problem = Problem::random(1, [2, 9, 5, 6], 1.0);
        spoil(&mut problem);
        let result = problem.solve_with(Analyser::new(Method::Enkf), Locality::Line(grid.ring(3.0)));
        assert!(matches!(result, Err(Error::Setting { key, .. }) if key == name), "{name}");
    }
}
