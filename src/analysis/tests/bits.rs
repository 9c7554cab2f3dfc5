//! What must not change a single bit.

use super::*;
use ndarray::s;

fn on_threads<T: Send>(threads: usize, job: impl FnOnce() -> T + Send) -> T {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(job)
}

#[test]
fn the_number_of_threads_changes_no_bit() {
    // Each is large enough to be shared out.
    for (shape, radius) in
        [([2, 1003, 12, 900], Some(6.0)), ([2, 251, 300, 140], None), ([3, 701, 50, 4000], None)]
    {
        let (problem, grid) =
            (AnalysisCase::random(1, shape, 0.1), Grid::random(1, shape[1], shape[3], 900.0));
        let locality = radius.map_or(Locality::Global, |radius| Locality::Line(grid.ring(radius)));
        for method in METHODS {
            let [one, two, five] =
                [1, 2, 5].map(|threads| on_threads(threads, || problem.solve(method, locality)));
            assert!(same_bits(&one, &two) && same_bits(&one, &five), "{method:?}, {shape:?}");
        }
    }
}

#[test]
fn a_block_of_cells_needs_only_the_observations_in_its_reach() {
    let cells = 3 * CELL_BLOCK + 13;
    let (problem, grid) =
        (AnalysisCase::random(2, [3, cells, 10, 170], 2.0), Grid::random(2, cells, 170, 200.0));
    let (ring, lists) = (grid.ring(7.0), Lists::of(grid.ring(7.0)));
    for method in METHODS {
        let whole = problem.solve(method, Locality::Line(ring));
        for block in [0..CELL_BLOCK, CELL_BLOCK..3 * CELL_BLOCK, 3 * CELL_BLOCK..cells] {
            let cut = |fields: &[Array2<f64>]| -> Vec<_> {
                fields.iter().map(|field| field.slice(s![block.clone(), ..]).to_owned()).collect()
            };
            let mut near: Vec<usize> =
                lists.0[block.clone()].iter().flatten().map(|&(index, _)| index).collect();
            // A few that are out of reach do no harm.
            near.extend([0, 90, 169]);
            near.sort_unstable();
            near.dedup();
            let positions: Vec<f64> = near.iter().map(|&index| grid.positions[index]).collect();
            let part = AnalysisCase { fields: cut(&problem.fields), ..problem.observing(&near) };
            let line = Line {
                centres: &grid.centres[block.clone()],
                whole: (&grid.centres, block.start),
                beyond: [0; 2],
                positions: &positions,
                ..ring
            };
            assert!(
                same_bits(&part.solve(method, Locality::Line(line)), &cut(&whole)),
                "{method:?}, {block:?}"
            );
        }
    }
}

#[test]
fn further_fields_change_no_bit_of_the_first_two() {
    for members in [6, 30] {
        let (problem, grid) =
            (AnalysisCase::random(3, [23, 21, members, 25], 2.0), Grid::random(3, 21, 25, 21.0));
        for locality in [Locality::Global, Locality::Line(grid.ring(6.0))] {
            for method in METHODS {
                let solve = |fields: usize| {
                    let problem =
                        AnalysisCase { fields: problem.fields[..fields].to_vec(), ..problem.clone() };
                    problem.solve_fully(Analyser::new(method), locality, 2, None).unwrap().fields
                };
                let filter = solve(2);
                assert!([3, 4, 9, 23].iter().all(|&all| same_bits(&solve(all)[..2], &filter)), "{method:?}");
            }
        }
    }
}

#[test]
fn cells_out_of_reach_and_rows_without_spread_keep_their_bits() {
    for members in [4, 30] {
        let (mut problem, grid) =
            (AnalysisCase::random(4, [3, 40, members, 20], 2.0), Grid::random(4, 40, 20, 17.0));
        problem.fields[2].fill(0.1);
        let line = grid.ring(3.0);
        for method in METHODS {
            let after = problem.solve(method, Locality::Line(line));
            for cell in 0..40 {
                let kept = |field: usize| after[field].row(cell) == problem.fields[field].row(cell);
                assert_eq!(
                    [0, 1, 2].map(kept),
                    [!line.reaches(cell), !line.reaches(cell), true],
                    "{method:?}"
                );
            }
        }
    }
}

#[test]
fn what_an_analyser_did_before_changes_no_bit() {
    for method in METHODS {
        let mut analyser = Analyser::new(method);
        for (seed, shape) in (0..).zip([[7, 30, 25, 90], [2, 11, 25, 12], [1, 30, 5, 60], [4, 9, 12, 5]]) {
            let (mut problem, grid) =
                (AnalysisCase::random(seed, shape, 1.0), Grid::random(seed, shape[1], shape[3], 9.0));
            for locality in [Locality::Line(grid.ring(4.0)), Locality::Global] {
                let (reused, _) = problem.solve_with(&mut analyser, locality).unwrap();
                assert!(same_bits(&reused, &problem.solve(method, locality)), "{method:?}, {shape:?}");
            }
            problem.fields.iter_mut().for_each(|field| field.fill(f64::NAN));
            problem.solve_with(&mut analyser, Locality::Line(grid.ring(4.0))).unwrap();
        }
    }
}
