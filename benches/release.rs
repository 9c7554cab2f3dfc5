//! The analysis on one core against release 0.1.0, whose program `ENFLUX_BASELINE` names.

mod common;

use common::{enflux, measure, row};
use std::process::Command;

/// Each time is the best of this many, taken in turns with the release's.
const ROUNDS: usize = 5;

/// Changes to the reference twin, and how many times as fast as the release each should be.
const ROWS: [(&str, f64); 9] = [
    ("filter.scheme=letkf", 1.25),
    ("filter.lag=0 filter.localisation.radius=0.4208", 1.25),
    ("filter.scheme=enkf", 1.7),
    ("filter.scheme=denkf", 1.7),
    ("filter.scheme=pi", 1.5),
    ("filter.scheme=ensrf", 3.0),
    ("filter.scheme=enkf-n", 5.0),
    (STRIDE, 2.2),
    ("filter.scheme=kalman", 1.5),
];

const STRIDE: &str = "filter.localisation.stride=6";

/// 40 members of 200 rows on a ring of 1,000 cells, with an observation in each cell.
fn write_columns(folder: &std::path::Path) -> Result<(), Box<dyn std::error::Error>> {
    use rand::{RngExt, SeedableRng};
    let mut random = rand::rngs::StdRng::seed_from_u64(1);
    for member in 0..40 {
        let mut file = netcdf::create(folder.join(format!("member{member:02}.nc")))?;
        for (name, length) in [("z", 200), ("x", 1000)] {
            file.add_dimension(name, length)?;
            file.add_variable::<f64>(name, &[name])?
                .put_values(&(0..length as u32).map(f64::from).collect::<Vec<_>>(), ..)?;
        }
        let values: Vec<f64> = (0..200_000).map(|_| random.random_range(-1.7..1.7)).collect();
        file.add_variable::<f64>("tracer", &["z", "x"])?.put_values(&values, ..)?;
    }
    let rows: String = (0..999).map(|cell| format!("{cell}.5,0,0.5,1\n")).collect();
    std::fs::write(folder.join("values.csv"), format!("x,level,value,error\n{rows}"))?;
    let config = r#"
        ensemble = { files = ["member*.nc"], variables = ["tracer"] }
        observations = [{ files = ["values.csv"], variable = "tracer" }]
        filter = { scheme = "letkf", localisation = { radius = 40 } }
    "#;
    Ok(std::fs::write(folder.join("columns.toml"), config)?)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let Some(baseline) = std::env::var_os("ENFLUX_BASELINE") else {
        println!("The release was not run; set ENFLUX_BASELINE to its program");
        return Ok(());
    };
    let folder = tempfile::tempdir()?;
    let folder = folder.path();
    measure(Command::new(&baseline), folder, "init twin");
    let compare = |what: &str, line: &str, target: f64| {
        let key = if line.contains("kalman") { "seconds.total" } else { "seconds.analysis" };
        let (mut old, mut new) = (f64::INFINITY, f64::INFINITY);
        // A short run is more easily caught by a slow spell of the machine.
        for _ in 0..if line.starts_with("analyse") { 4 * ROUNDS } else { ROUNDS } {
            old = old.min(
                measure(
                    Command::new(&baseline),
                    folder,
                    &format!("{} --threads 1", line.replace(STRIDE, "")),
                )
                .number(key),
            );
            new = new.min(enflux(folder, &format!("{line} --threads 1")).number(key));
        }
        row(&format!("{what}: {old:.2} s over {new:.2} s"), old / new, target..);
    };
    ROWS.iter().for_each(|(changes, target)| compare(changes, &format!("run twin.toml {changes}"), *target));
    write_columns(folder)?;
    compare("analyse, 80 local observations and 200 rows", "analyse columns.toml -o analysed", 2.2);
    let error = |changes: &str| {
        let twins = common::twins(folder, &format!("run twin.toml {changes}"), 5);
        twins.iter().filter_map(|twin| twin["rmse"]["source_smoothed"].as_f64()).sum::<f64>()
    };
    row(
        "per cent by which the stride raises the error, over five seeds",
        100.0 * (error(STRIDE) / error("") - 1.0),
        ..1.0,
    );
    Ok(())
}
