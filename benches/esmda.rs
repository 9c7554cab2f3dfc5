//! One update of `Esmda` on one core, beside Equinor's iterative_ensemble_smoother if `ENFLUX_EQUINOR_PYTHON` names
//! a Python that has it.
//!
//! The unknowns are independent standard normals, of which the first are measured as 1 ± 1.

mod common;

use common::row;
use enflux::ndarray::{Array2, s};
use enflux::{Correlation, Esmda};
use rand::{RngExt, SeedableRng};
use std::ffi::OsStr;
use std::process::Command;
use std::time::Instant;

const MEMBERS: usize = 100;
const MEASUREMENTS: usize = 1000;
const RUNS: usize = 3;

/// A form, its number of unknowns, and how many times the peer's speed it should reach.
const CASES: [(&str, usize, f64); 2] = [("plain", 1_000_000, 2.0), ("correlation", 100_000, 5.0)];

/// The update's seconds, and the mean of the measured unknowns after it.
type Outcome = [f64; 2];

fn ours(form: &str, unknowns: usize) -> enflux::Result<Outcome> {
    let mut generator = rand::rngs::Xoshiro256PlusPlus::seed_from_u64(1);
    let prior =
        Array2::from_shape_simple_fn((unknowns, MEMBERS), || generator.sample(rand_distr::StandardNormal));
    let predicted = prior.slice(s![..MEASUREMENTS, ..]).to_owned();
    let mut esmda = Esmda::new(prior, &[1.0; MEASUREMENTS], &[1.0; MEASUREMENTS])?.iterations(1)?;
    if form == "correlation" {
        esmda = esmda.correlation(Correlation::Significant)?;
    }
    let began = Instant::now();
    esmda.assimilate(predicted.view())?;
    let seconds = began.elapsed().as_secs_f64();
    Ok([seconds, esmda.members().slice(s![..MEASUREMENTS, ..]).mean().expect("it has rows")])
}

fn theirs(python: &OsStr, form: &str, unknowns: usize) -> Outcome {
    let mut command = Command::new(python);
    command.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/benches/esmda_equinor.py")).arg(form);
    command.args([unknowns, MEMBERS, MEASUREMENTS].map(|count| count.to_string()));
    let output = command.env("OPENBLAS_NUM_THREADS", "1").output().expect("the variable names a program");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).expect("it prints two numbers")
}

fn quickest(run: impl FnMut() -> Outcome) -> Outcome {
    std::iter::repeat_with(run).take(RUNS).min_by(|a, b| a[0].total_cmp(&b[0])).expect("one run at least")
}

/// The most memory that this process has held.
fn peak_bytes() -> f64 {
    // SAFETY: a foreign call that fills a local of plain numbers.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_SELF, &mut usage);
        usage
    };
    usage.ru_maxrss as f64 * 1024.0
}

fn main() {
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global().expect("the first pool");
    let python = std::env::var_os("ENFLUX_EQUINOR_PYTHON");
    println!("One update of {MEMBERS} members by {MEASUREMENTS} measurements; the quickest of {RUNS} runs");
    for (form, unknowns, target) in CASES {
        let [seconds, mean] = quickest(|| ours(form, unknowns).expect("the update succeeds"));
        println!("{form}, {unknowns} unknowns: {seconds:.2} s, mean of the measured ones {mean:.3}");
        if form == "plain" {
            row(
                "plain: peak memory over the ensemble's",
                peak_bytes() / (8 * unknowns * MEMBERS) as f64,
                ..=1.2,
            );
        }
        let Some(python) = &python else { continue };
        let [peer, mean] = quickest(|| theirs(python, form, unknowns));
        println!("{form}, iterative_ensemble_smoother: {peer:.2} s, mean of the measured ones {mean:.3}");
        row(&format!("{form}: its time over ours"), peer / seconds, target..);
    }
    if python.is_none() {
        println!("iterative_ensemble_smoother was not run; `scripts/bench --equinor esmda` adds it");
    }
}
