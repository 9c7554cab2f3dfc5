//! `seconds.analysis` of whole runs on one core, against the textbook LETKF at the same shape.
//!
//! Each row is the reference twin with other settings. The textbook is timed on that twin's own last ensemble,
//! since LAPACK's time depends on the spectrum, and with whichever of OpenBLAS's kernels is fastest for it.

#[path = "analysis/baseline.rs"]
mod baseline;
#[path = "analysis/rows.rs"]
mod rows;

use baseline::Timing;
use rows::{CELLS, ROWS, Row};
use std::path::Path;
use std::process::Command;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Each figure is the best of this many, taken in turns with its baseline.
const ROUNDS: usize = 3;

/// The standard output of a command that must succeed.
fn output(command: &mut Command) -> Result<Vec<u8>> {
    let output = command.output()?;
    if !output.status.success() {
        return Err(format!("{command:?} failed: {}", String::from_utf8_lossy(&output.stderr)).into());
    }
    Ok(output.stdout)
}

/// Runs the row's twin into `result`, and returns the seconds of analysis for each cell and step.
fn run(row: &Row, result: &Path) -> Result<f64> {
    let config = result.with_extension("toml");
    std::fs::write(&config, row.config()?)?;
    let mut command = Command::new(env!("CARGO_BIN_EXE_enflux"));
    command.arg("run").arg(config).arg("-o").arg(result).args(["--threads", "1", "--json"]);
    let summary: serde_json::Value = serde_json::from_slice(&output(&mut command)?)?;
    let seconds = summary["seconds"]["analysis"].as_f64().ok_or("the summary has no seconds.analysis")?;
    Ok(seconds / (CELLS * row.steps()) as f64)
}

fn main() -> Result<()> {
    if baseline::serve()? {
        return Ok(());
    }
    let folder = tempfile::tempdir()?;
    let (result, product) = (folder.path().join("twin.h5"), baseline::multiply_add()?);
    println!(
        "The core's matrix product: {:.0} Gflop/s (OpenBLAS, {})",
        2e-9 / product.seconds,
        product.kernel
    );
    println!("Microseconds per cell and step, the best of {ROUNDS}, on one core.\n");
    println!(
        "scheme  members  local obs.  lag   enflux   textbook  OpenBLAS     times  target         share"
    );
    for (index, row) in ROWS.iter().enumerate() {
        let (mut seconds, mut textbook) = (f64::INFINITY, Timing::none());
        for _ in 0..ROUNDS {
            seconds = seconds.min(run(row, &result)?);
            textbook = textbook.or_faster(baseline::textbook(index, &result)?);
        }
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
         the quadrature, which is most of pi's work."
    );
    Ok(())
}
