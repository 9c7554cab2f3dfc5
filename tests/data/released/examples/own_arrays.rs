//! One analysis of your own arrays. Run it with `cargo run --example own_arrays`.

use enflux::ndarray::{Array2, Axis};
use enflux::{Algorithm, Analysis, Filter, Grid, Result, Taper};
use std::f64::consts::TAU;

fn main() -> Result<()> {
    // Twenty members, each a wave of another phase and height. The truth is one more.
    let grid = Grid::periodic(100, 1.0)?;
    let wave = |x: f64, phase: f64, height: f64| height * (TAU * (2.0 * x + phase)).sin();
    let member = |(cell, member): (usize, usize)| {
        wave(grid.centres()[cell], member as f64 / 20.0, 1.0 + (member % 3) as f64)
    };
    let mut ensemble = Array2::from_shape_fn((100, 20), member);
    let truth: Vec<f64> = grid.centres().iter().map(|&x| wave(x, 0.37, 1.5)).collect();

    // Every seventh cell is observed.
    let cells: Vec<usize> = (0..100).step_by(7).collect();
    let positions: Vec<f64> = cells.iter().map(|&cell| grid.centres()[cell]).collect();
    let values: Vec<f64> = cells.iter().map(|&cell| truth[cell]).collect();
    let (predicted, errors) = (ensemble.select(Axis(0), &cells), vec![0.1; cells.len()]);

    let error = |ensemble: &Array2<f64>| {
        let squares =
            ensemble.rows().into_iter().zip(&truth).map(|(row, truth)| (row.sum() / 20.0 - truth).powi(2));
        (squares.sum::<f64>() / 100.0).sqrt()
    };
    let before = error(&ensemble);
    let filter = Filter::new(Algorithm::Letkf).localisation(0.3, Taper::GaspariCohn);
    Analysis::new(predicted.view(), &values, &errors)
        .on(&grid, &positions)
        .apply(&filter, &mut [ensemble.view_mut()])?;
    println!("error of the mean: {before:.3} before, {:.3} after", error(&ensemble));
    assert!(error(&ensemble) < 0.05 * before);
    Ok(())
}
