use super::*;
use crate::clock::Clock;
use crate::space::field::{Interpolation, TabulatedField};
use crate::space::grid::Geometry;
use ndarray::{Array2, array, s};

fn uniform(velocity: f64, diffusivity: f64) -> Coefficients {
    let (velocity, diffusivity) = (Field::Constant(velocity), Field::Constant(diffusivity));
    Coefficients { velocity, diffusivity, lifetime: None, inflow: Field::Constant(0.0) }
}

fn run(
    grid: &Grid,
    coefficients: Coefficients,
    step: f64,
    steps: usize,
    start: impl Fn(f64) -> f64,
) -> Vec<f64> {
    let model = Transport::new("model", grid.clone(), coefficients).unwrap();
    let clock = Clock::new(0.0, step, steps).unwrap();
    let mut state = Array2::from_shape_fn((grid.cells(), 1), |(cell, _)| start(grid.centres()[cell]));
    (1..=steps).for_each(|step| model.advance(&Step::new(&clock, step), state.view_mut()).unwrap());
    state.column(0).to_vec()
}

fn gusty(period: Option<f64>) -> Field {
    let values = array![[30.0, -20.0, 55.0], [-10.0, 70.0, 5.0]];
    let (times, positions) = (vec![0.0, 5.0], vec![-40.0, 30.0, 80.0]);
    TabulatedField::sampled(times, positions, values, Interpolation::Linear, period).into()
}

fn bumpy(x: f64) -> f64 {
    2.0 + (0.37 * x).sin()
}

#[test]
fn mass_is_conserved_in_closed_domains_at_any_courant_and_diffusion_number() {
    for geometry in [Geometry::Periodic, Geometry::Latitude] {
        for cells in [1, 2, 3, 37] {
            let grid = Grid::new(geometry, cells, 180.0).unwrap();
            let before: f64 = grid.centres().iter().map(|&x| bumpy(x)).sum();
            for velocity in [Field::Constant(1.3), Field::Constant(-777.7), gusty(grid.period())] {
                for diffusivity in [0.0, 0.5, 1e9] {
                    let coefficients =
                        Coefficients { velocity: velocity.clone(), ..uniform(0.0, diffusivity) };
                    let after: f64 = run(&grid, coefficients, 1.0, 5, bumpy).iter().sum();
                    assert!(
                        (after / before - 1.0).abs() < 1e-12,
                        "{geometry:?} {cells} {velocity:?} {diffusivity}"
                    );
                }
            }
        }
    }
}

#[test]
fn a_whole_courant_number_is_an_exact_shift() {
    let grid = Grid::periodic(240, 1.0).unwrap();
    let mut expected: Vec<f64> = grid.centres().iter().map(|&x| bumpy(100.0 * x)).collect();
    expected.rotate_left(3 * 7);
    assert_eq!(run(&grid, uniform(-3.0, 0.0), 1.0 / 240.0, 7, |x| bumpy(100.0 * x)), expected);
}

#[test]
fn a_gaussian_pulse_moves_spreads_and_decays_as_the_analytic_solution_does() {
    let pulse = |x: f64, at: f64, variance: f64| (-0.5 * (x - at).powi(2) / variance).exp() / variance.sqrt();
    for geometry in [Geometry::Periodic, Geometry::Open] {
        for velocity in [0.11, 0.53] {
            let grid = Grid::new(geometry, 1000, 2.0).unwrap();
            let coefficients =
                Coefficients { lifetime: Some(Field::Constant(2.0)), ..uniform(velocity, 1e-3) };
            let found = run(&grid, coefficients, 1.0 / 200.0, 200, |x| pulse(x, 0.5, 0.0025));
            for (&x, found) in grid.centres().iter().zip(found) {
                let expected = (-0.5f64).exp() * pulse(x, 0.5 + velocity, 0.0025 + 2e-3);
                // The peak is 9; the implicit step's first-order error is 4e-4 of it.
                assert!((found - expected).abs() < 0.01, "{geometry:?} at {x}: {found} for {expected}");
            }
        }
    }
}

#[test]
fn the_inflow_enters_at_the_upstream_end() {
    let grid = Grid::open(6, 6.0).unwrap();
    let river = |velocity| Coefficients { inflow: Field::Constant(5.0), ..uniform(velocity, 0.0) };
    assert_eq!(run(&grid, river(1.5), 1.0, 1, |_| 1.0), [5.0, 3.0, 1.0, 1.0, 1.0, 1.0]);
    assert_eq!(run(&grid, river(-1.5), 1.0, 1, |_| 1.0), [1.0, 1.0, 1.0, 1.0, 3.0, 5.0]);
    assert_eq!(run(&grid, river(100.0), 1.0, 1, |_| 1.0), [5.0; 6]);
}

#[test]
fn the_difference_between_the_hemispheres_decays_at_twice_the_diffusivity() {
    // sin(latitude) is the first Legendre polynomial, with eigenvalue −2K.
    let grid = Grid::latitude(18).unwrap();
    let found = run(&grid, uniform(0.0, 0.7), 0.1, 10, |latitude| latitude.to_radians().sin());
    for (latitude, found) in grid.centres().iter().zip(found) {
        assert!((found - latitude.to_radians().sin() / 1.14f64.powi(10)).abs() < 1e-13);
    }
}

#[test]
fn a_stretching_flow_dilutes_as_its_divergence_says() {
    // With u = x a uniform concentration falls as exp(−t).
    let grid = Grid::open(200, 1.0).unwrap();
    let velocity = Field::by_cell(&grid, grid.centres().to_vec());
    let found = run(&grid, Coefficients { velocity, ..uniform(0.0, 0.0) }, 0.25, 2, |_| 1.0);
    assert!(found[20..190].iter().all(|value| (value - (-0.5f64).exp()).abs() < 1e-3));
}

#[test]
fn each_member_moves_with_its_own_parameters() {
    let grid = Grid::periodic(20, 20.0).unwrap();
    let model = Transport::new("model", grid.clone(), uniform(9.0, 0.3)).unwrap();
    let mut state = Array2::from_shape_fn((20, 2), |(cell, _)| bumpy(grid.centres()[cell]));
    let (names, values) = (["velocity".to_owned()], array![[0.4, -2.2]]);
    let step = Step::new(&Clock::new(0.0, 1.0, 1).unwrap(), 1).with_parameters(&names, values.view());
    model.advance(&step, state.view_mut()).unwrap();
    assert_eq!(state.column(1).to_vec(), run(&grid, uniform(-2.2, 0.3), 1.0, 1, bumpy));
}

#[test]
fn ranks_that_each_hold_some_cells_give_the_bits_of_one_process() {
    use crate::team::tests::on_ranks;
    let (clock, members) = (Clock::new(0.0, 1.0, 3).unwrap(), 11);
    let names = ["diffusivity".to_owned(), Transport::INFLOW.to_owned()];
    // The first nine members share an operator, and the last two each have their own.
    let values =
        Array2::from_shape_fn((2, members), |(name, member)| 1.0 + 0.1 * member.max(8 - 8 * name) as f64);
    for geometry in [Geometry::Periodic, Geometry::Open, Geometry::Latitude] {
        for (cells, diffusivity) in [(1, 1.0), (9, 0.0), (150, 0.5), (150, 1e9)] {
            let grid = Grid::new(geometry, cells, 180.0).unwrap();
            // The last member is zero nearly everywhere, so that its tails never meet a guess.
            let start = Array2::from_shape_fn((cells, members), |(cell, member)| match member {
                10 => f64::from(cell == 3),
                _ => bumpy((cell * (member + 1)) as f64),
            });
            for velocity in [Field::Constant(1.3), Field::Constant(-777.7), gusty(grid.period())] {
                let lifetime = Some(gusty(grid.period()).map(|value| 21.0 + value));
                let diffusivity = gusty(grid.period()).map(|value| diffusivity * value.abs());
                let coefficients =
                    Coefficients { velocity, diffusivity, lifetime, inflow: Field::Constant(0.3) };
                let run = |share: Option<Share>| {
                    let model = Transport::new("model", grid.clone(), coefficients.clone()).unwrap();
                    let mut state =
                        start.slice(s![share.as_ref().map_or(0..cells, Share::own), ..]).to_owned();
                    for step in
                        (1..=3).map(|step| Step::new(&clock, step).with_parameters(&names, values.view()))
                    {
                        match &share {
                            Some(share) => model.advance_share(share, &step, &mut state).unwrap(),
                            None => model.advance(&step, state.view_mut()).unwrap(),
                        }
                    }
                    state.iter().map(|value| value.to_bits()).collect::<Vec<_>>()
                };
                let alone = run(None);
                for ranks in [2, 5] {
                    let parts = on_ranks(ranks, |team| run(Some(Share::even(team, cells, 4))));
                    assert!(
                        parts.concat() == alone,
                        "{geometry:?}, {cells} cells, {ranks} ranks, {coefficients:?}"
                    );
                }
            }
        }
    }
}
