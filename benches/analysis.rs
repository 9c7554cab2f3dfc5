//! `seconds.analysis` of whole runs on one core, against the textbook LETKF at the same shape.
//!
//! Each row is the reference twin with other settings. The textbook is timed on that twin's own last ensemble,
//! since LAPACK's time depends on the spectrum, and with whichever of OpenBLAS's kernels is fastest for it.

#[path = "analysis/baseline.rs"]
mod baseline;
mod common;
#[path = "analysis/rows.rs"]
mod rows;

use baseline::Timing;
use rows::{CELLS, ROWS, Row};
use std::path::Path;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Each figure is the best of this many, taken in turns with its baseline.
const ROUNDS: usize = 9;

/// Runs the row's twin into twin.h5, and returns the seconds of analysis for each cell and step.
fn run(row: &Row, folder: &Path) -> Result<f64> {
    std::fs::write(folder.join("twin.toml"), row.config()?)?;
    let seconds = common::enflux(folder, "run twin.toml --threads 1").number("seconds.analysis");
    Ok(seconds / (CELLS * row.steps()) as f64)
}

fn main() -> Result<()> {
    if baseline::serve()? {
        return Ok(());
    }
    let folder = tempfile::tempdir()?;
    let (result, mut product, mut timings) = (folder.path().join("twin.h5"), Timing::none(), Vec::new());
    for (index, row) in ROWS.iter().enumerate() {
        let (mut seconds, mut textbook) = (f64::INFINITY, Timing::none());
        for _ in 0..ROUNDS {
            seconds = seconds.min(run(row, folder.path())?);
            textbook = textbook.or_faster(baseline::textbook(index, &result)?);
        }
        product = product.or_faster(baseline::multiply_add()?);
        timings.push((row, seconds, textbook));
    }
    println!(
        "The core's matrix product: {:.0} Gflop/s (OpenBLAS, {})",
        2e-9 / product.seconds,
        product.kernel
    );
    println!("Microseconds per cell and step, the best of {ROUNDS}, on one core.\n");
    println!(
        "scheme  members  local obs.  lag   enflux   textbook  OpenBLAS     times  target         share"
    );
    for (row, seconds, textbook) in timings {
        let Row { scheme, members, lag, target, .. } = *row;
        let (ratio, share) = (textbook.seconds / seconds, row.multiply_adds() * product.seconds / seconds);
        println!(
            "{scheme:6} {members:8} {:>11} {lag:4} {:8.2} {:10.1}  {:11} {ratio:6.1} {target:7} {:6} {:4.0} %",
            row.local_observations(),
            1e6 * seconds,
            1e6 * textbook.seconds,
            textbook.kernel,
            if ratio >= target { "met" } else { "MISSED" },
            100.0 * share,
        );
    }
    println!(
        "\nThe share is of the matrix product's rate. It counts products, factorisations and their use, but not\n\
         the quadrature, which is about half of pi's work."
    );
    Ok(())
}
