//! `enflux.analyse` in the Python that `ENFLUX_PACKAGE_PYTHON` names, beside the Rust call, on all cores.

mod common;

use common::{python, row};
use enflux::ndarray::{Array2, s};
use enflux::{Algorithm, Analysis, Filter, Grid, Taper};
use rand::{RngExt, SeedableRng};
use std::time::Instant;

const CELLS: usize = 1_000_000;
const MEMBERS: usize = 40;
const SPACING: usize = 10;
const RADIUS: f64 = 50.0;
const RUNS: usize = 5;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let Some(program) = std::env::var_os("ENFLUX_PACKAGE_PYTHON") else {
        println!("The Python package was not run; `scripts/bench --python python` builds it");
        return Ok(());
    };
    let folder = tempfile::tempdir()?;
    let mut random = rand::rngs::StdRng::seed_from_u64(1);
    let prior = Array2::from_shape_simple_fn((CELLS, MEMBERS), || random.random_range(-1.0..1.0));
    std::fs::write(
        folder.path().join("ensemble.f64"),
        bytemuck::cast_slice::<f64, u8>(prior.as_slice().expect("owned")),
    )?;
    let grid = Grid::periodic(CELLS, CELLS as f64)?;
    let predicted = prior.slice(s![..;SPACING, ..]).to_owned();
    let positions: Vec<f64> = grid.centres().iter().copied().step_by(SPACING).collect();
    let [values, errors] = [0.0, 1.0].map(|number| vec![number; positions.len()]);
    let analysis = Analysis::new(predicted.view(), &values, &errors).on(&grid, &positions);
    let filter = Filter::new(Algorithm::Letkf).localisation(RADIUS, Taper::GaspariCohn);

    println!("One LETKF analysis of {CELLS} cells and {MEMBERS} members; the quickest of {RUNS} runs");
    for way in ["copy", "in-place"] {
        let (mut rust, mut package) = (f64::INFINITY, f64::INFINITY);
        for _ in 0..RUNS {
            let mut ensemble = prior.clone();
            let began = Instant::now();
            match way {
                "copy" => analysis.apply(&filter, &mut [ensemble.view_mut()])?,
                _ => analysis.apply_in_place(&filter, &mut [ensemble.view_mut()])?,
            }
            rust = rust.min(began.elapsed().as_secs_f64());
            let found = python(
                &program,
                folder.path(),
                &format!("python_analyse.py {MEMBERS} {SPACING} {RADIUS} {way}"),
            );
            assert_eq!(found["last"].as_f64(), Some(ensemble[[CELLS - 1, MEMBERS - 1]]));
            package = package.min(found["seconds"].as_f64().expect("seconds"));
        }
        row(&format!("{way}: Python's time over Rust's {rust:.2} s"), package / rust, ..1.1);
    }
    Ok(())
}
