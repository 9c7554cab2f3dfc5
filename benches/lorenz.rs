//! Cycles per second on Lorenz-96, beside DAPPER's if `ENFLUX_DAPPER_PYTHON` names a Python that has it.
//! With `ENFLUX_PACKAGE_PYTHON`, a Python that has our package, the model is also run in NumPy.
//!
//! Both use one thread. Our time is that of the whole process, with the truth, the scores and the output file.

mod common;

use common::{enflux, python, quickest, row};
use std::ffi::OsStr;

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

fn main() {
    let folder = tempfile::tempdir().expect("a folder");
    let [dapper, package] = ["ENFLUX_DAPPER_PYTHON", "ENFLUX_PACKAGE_PYTHON"].map(std::env::var_os);
    // The cycles per second of a script's quickest run, and its error.
    let script = |program: &OsStr, line: &str| {
        let runs = std::iter::repeat_with(|| python(program, folder.path(), line)).take(RUNS);
        let runs = runs.map(|found| ["cycles", "seconds", "rmse"].map(|key| found[key].as_f64().expect(key)));
        let runs = runs.map(|[cycles, seconds, rmse]| (cycles / seconds, rmse));
        runs.max_by(|a, b| a.0.total_cmp(&b.0)).expect("one run at least")
    };
    enflux(folder.path(), "init sakov2008");
    enflux(folder.path(), "init bocquet2014");
    println!("Lorenz-96, 40 variables, one thread; the quickest of {RUNS} runs");
    for (scheme, settings, target) in CASES {
        let line = format!("run {settings} --threads 1 filter.scheme={scheme}");
        let ours = quickest(RUNS, || enflux(folder.path(), &line));
        let (cycles, what) = (ours.number("steps"), format!("{scheme}, {} members", ours.number("members")));
        let (speed, error) = (cycles / ours.seconds, ours.number("rmse.state_analysis"));
        println!("{what}: {speed:.0} cycles a second, RMSE {error:.3}");
        let Some(dapper) = &dapper else { continue };
        let (theirs, error) = script(dapper, &format!("lorenz_dapper.py {scheme} {cycles}"));
        println!("{what}, DAPPER: {theirs:.0} cycles a second, RMSE {error:.3}");
        row(&format!("{what}: speed over DAPPER's"), speed / theirs, target..);
        if let Some(package) = package.as_ref().filter(|_| scheme == "letkf") {
            let (speed, error) = script(package, &format!("lorenz_numpy.py {cycles}"));
            println!("{what}, the model in NumPy: {speed:.0} cycles a second, RMSE {error:.3}");
            row(&format!("{what}, the model in NumPy: speed over DAPPER's"), speed / theirs, 20.0..);
        }
    }
    if dapper.is_none() {
        println!("DAPPER was not run; `scripts/bench --dapper lorenz` adds it");
    }
}
