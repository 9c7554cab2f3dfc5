//! Cycles per second on Lorenz-96, beside DAPPER's if `ENFLUX_DAPPER_PYTHON` names a Python that has it.
//!
//! Both use one thread. Our time is that of the whole process, with the truth, the scores and the output file.

mod common;

use common::{enflux, quickest, row};
use serde_json::Value;
use std::ffi::OsStr;
use std::path::Path;
use std::process::Command;

const RUNS: usize = 3;

/// A scheme, its config and settings, and how many times DAPPER's speed it should reach.
const CASES: [(&str, &str, f64); 3] = [
    (
        "letkf",
        "sakov2008.toml filter.members=7 filter.inflation=1.082 filter.rotate=true filter.localisation.radius=14.6",
        100.0,
    ),
    ("enkf", "sakov2008.toml filter.members=40 filter.inflation=1.124", 30.0),
    ("ienks", "bocquet2014.toml", 20.0),
];

/// Its cycles per second and its error.
fn dapper(python: &OsStr, folder: &Path, scheme: &str, cycles: f64) -> (f64, f64) {
    let mut command = Command::new(python);
    command.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/benches/lorenz_dapper.py"));
    // DAPPER makes a folder in the home folder when it is imported.
    command.args([scheme, &cycles.to_string()]).env("HOME", folder);
    let output = command.envs([("OPENBLAS_NUM_THREADS", "1"), ("MPLBACKEND", "agg")]).output();
    let output = output.expect("ENFLUX_DAPPER_PYTHON names a program");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let printed = String::from_utf8_lossy(&output.stdout);
    let found: Value = serde_json::from_str(printed.lines().last().unwrap_or("")).expect("it prints JSON");
    let [cycles, seconds, rmse] = ["cycles", "seconds", "rmse"].map(|key| found[key].as_f64().expect(key));
    (cycles / seconds, rmse)
}

fn main() {
    let (folder, python) = (tempfile::tempdir().expect("a folder"), std::env::var_os("ENFLUX_DAPPER_PYTHON"));
    enflux(folder.path(), "init sakov2008");
    enflux(folder.path(), "init bocquet2014");
    println!("Lorenz-96, 40 variables, one thread; the quickest of {RUNS} runs");
    for (scheme, settings, target) in CASES {
        let line = format!("run {settings} --threads 1 filter.scheme={scheme}");
        let ours = quickest(RUNS, || enflux(folder.path(), &line));
        let (cycles, what) = (ours.number("steps"), format!("{scheme}, {} members", ours.number("members")));
        let (speed, error) = (cycles / ours.seconds, ours.number("rmse.state_analysis"));
        println!("{what}: {speed:.0} cycles a second, RMSE {error:.3}");
        let Some(python) = &python else { continue };
        let runs = std::iter::repeat_with(|| dapper(python, folder.path(), scheme, cycles)).take(RUNS);
        let (theirs, error) = runs.max_by(|a, b| a.0.total_cmp(&b.0)).expect("one run at least");
        println!("{what}, DAPPER: {theirs:.0} cycles a second, RMSE {error:.3}");
        row(&format!("{what}: speed over DAPPER's"), speed / theirs, target..);
    }
    if python.is_none() {
        println!("DAPPER was not run; `scripts/bench --dapper lorenz` adds it");
    }
}
