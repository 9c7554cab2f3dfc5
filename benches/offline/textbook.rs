//! `enflux analyse` on a one-degree globe, against the textbook LETKF on the same numbers.
//!
//! The program's time includes its spatial index, its search and its interpolation. The textbook is handed
//! each cell's observations ready, from a search by brute force that also checks the program's result.

use crate::{Result, common};
use ndarray::Array2;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rayon::prelude::*;
use std::fmt::Write;
use std::path::Path;
use std::time::Instant;

const COLUMNS: usize = 360;
const CELLS: usize = COLUMNS * 180;
const MEMBERS: usize = 40;
const OBSERVATIONS: usize = 20_000;
const VARIABLES: [&str; 2] = ["co2", "flux"];
/// km.
const RADIUS: f64 = 800.0;
const ROUNDS: usize = 2;

/// Latitude and longitude.
fn centre(cell: usize) -> [f64; 2] {
    [(cell / COLUMNS) as f64 - 89.5, (cell % COLUMNS) as f64 + 0.5]
}

/// Each observation is at the centre of a cell, so its prediction is that cell's row.
struct Case {
    fields: [Array2<f64>; 2],
    cells: Vec<usize>,
    values: Vec<f64>,
}

impl Case {
    fn draw() -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        // Evenly over the sphere's area.
        let mut cell = || {
            let row = (random.random_range(-1.0..1.0f64).asin().to_degrees() + 90.0) as usize;
            row * COLUMNS + random.random_range(0..COLUMNS)
        };
        let mut cells: Vec<usize> = (0..OBSERVATIONS).map(|_| cell()).collect();
        cells.sort_unstable();
        let mut normal = || random.sample::<f64, _>(StandardNormal);
        let fields = VARIABLES.map(|_| Array2::from_shape_simple_fn((CELLS, MEMBERS), &mut normal));
        Self { fields, values: cells.iter().map(|_| normal()).collect(), cells }
    }

    fn write(&self, folder: &Path) -> Result<()> {
        for member in 0..MEMBERS {
            let file = hdf5::File::create(folder.join(format!("member_{member}.h5")))?;
            let latitudes: Vec<f64> = (0..CELLS).step_by(COLUMNS).map(|cell| centre(cell)[0]).collect();
            let longitudes: Vec<f64> = (0..COLUMNS).map(|cell| centre(cell)[1]).collect();
            file.new_dataset_builder().with_data(&latitudes).create("lat")?;
            file.new_dataset_builder().with_data(&longitudes).create("lon")?;
            for (name, field) in VARIABLES.iter().zip(&self.fields) {
                let dataset = file.new_dataset::<f64>().shape([CELLS / COLUMNS, COLUMNS]).create(*name)?;
                dataset.write_raw(&field.column(member).to_vec())?;
            }
        }
        let mut table = "latitude,longitude,value,error\n".to_owned();
        for (&cell, value) in self.cells.iter().zip(&self.values) {
            writeln!(table, "{},{},{value},1", centre(cell)[0], centre(cell)[1])?;
        }
        std::fs::write(folder.join("observations.csv"), table)?;
        let config = format!(
            "ensemble = {{ files = 'member_*.h5', variables = {VARIABLES:?} }}\n\
             observations = [{{ files = 'observations.csv', variable = 'co2' }}]\n\
             filter = {{ scheme = 'letkf', localisation = {{ radius = {RADIUS} }} }}"
        );
        Ok(std::fs::write(folder.join("globe.toml"), config)?)
    }

    /// Each cell's observations with Gaspari and Cohn's weights, by the haversine formula.
    fn neighbours(&self) -> Vec<Vec<(usize, f64)>> {
        let near = |cell: usize| {
            let [north, east] = centre(cell).map(f64::to_radians);
            let weighed = self.cells.iter().enumerate().filter_map(|(index, &other)| {
                let [to_north, to_east] = centre(other).map(f64::to_radians);
                if 6371.0 * (north - to_north).abs() > RADIUS {
                    return None;
                }
                let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
                let square =
                    haversine(north - to_north) + north.cos() * to_north.cos() * haversine(east - to_east);
                let z = 4.0 * 6371.0 * square.sqrt().asin() / RADIUS;
                let series = |terms: [f64; 6]| terms.iter().fold(0.0, |sum, term| sum * z + term);
                let inner = series([-0.25, 0.5, 0.625, -5.0 / 3.0, 0.0, 1.0]);
                let outer = series([1.0 / 12.0, -0.5, 0.625, 5.0 / 3.0, -5.0, 4.0]) - 2.0 / (3.0 * z);
                (z < 2.0).then(|| (index, if z <= 1.0 { inner } else { outer.max(0.0) }))
            });
            weighed.collect()
        };
        (0..CELLS).into_par_iter().map(near).collect()
    }
}

pub fn compare() -> Result<()> {
    let (case, folder) = (Case::draw(), tempfile::tempdir()?);
    case.write(folder.path())?;
    let (near, predicted) = (case.neighbours(), case.fields[0].select(ndarray::Axis(0), &case.cells));
    let local = near.iter().map(Vec::len).sum::<usize>() / CELLS;
    let threads = rayon::current_num_threads();
    println!(
        "{CELLS} cells, {MEMBERS} members, {OBSERVATIONS} observations ({local} a cell), {threads} threads"
    );

    let (mut fields, mut textbook) = (case.fields.clone(), f64::INFINITY);
    for _ in 0..ROUNDS {
        fields.clone_from(&case.fields);
        let start = Instant::now();
        enflux::bench::textbook_listed(
            &mut fields,
            &predicted,
            &case.values,
            &vec![1.0; OBSERVATIONS],
            &near,
        )?;
        textbook = textbook.min(start.elapsed().as_secs_f64());
    }
    let run = common::quickest(ROUNDS, || common::enflux(folder.path(), "analyse globe.toml -o analysed"));

    let mut difference = 0f64;
    for member in 0..MEMBERS {
        let file = hdf5::File::open(folder.path().join(format!("analysed/member_{member}.h5")))?;
        for (name, field) in VARIABLES.iter().zip(&fields) {
            let pairs = file.dataset(name)?.read_raw::<f64>()?.into_iter().zip(field.column(member));
            difference = pairs.map(|(a, b)| (a - b).abs()).fold(difference, f64::max);
        }
    }
    let (analysis, whole) = (run.number("seconds.analysis"), run.seconds);
    println!("textbook {textbook:.2} s; enflux {analysis:.2} s, or {whole:.2} s with reading and writing");
    println!("the largest difference between them is {difference:.1e}");
    common::row("analyse: the textbook's time over ours", textbook / analysis, 4.0..);
    assert!(difference < 1e-9, "the two analyses differ");
    Ok(())
}
