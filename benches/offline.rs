//! `enflux analyse`: within `--memory`, against an earlier release, and against the textbook LETKF.
//!
//! `ENFLUX_BASELINE` names the program of release 0.1.0. `cargo test --bench offline` tries the first two parts on
//! small cases, whose figures mean nothing.

mod common;
#[path = "offline/globe.rs"]
mod globe;
#[path = "offline/textbook.rs"]
mod textbook;

use common::Measured;
use globe::Globe;
use std::path::Path;
use std::process::Command;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Each time is the best of this many, taken in turns with its baseline.
const ROUNDS: usize = 2;

const MEGABYTE: f64 = 1e6;

/// Runs each program with its flags in turn, into the folder of its name, which is new each time.
fn race(folder: &Path, runners: [(&str, &Path, &str); 2]) -> Result<[Measured; 2]> {
    let mut runs = [Vec::new(), Vec::new()];
    for _ in 0..ROUNDS {
        for ((name, program, flags), runs) in runners.iter().zip(&mut runs) {
            if folder.join(name).exists() {
                std::fs::remove_dir_all(folder.join(name))?;
            }
            // What was written before must not be left for this run's syncing to wait for.
            rustix::fs::syncfs(std::fs::File::open(folder)?)?;
            let line = format!("analyse globe.toml -o {name} {flags}");
            runs.push(common::measure(Command::new(program), folder, &line));
        }
    }
    let best = runs.map(|mut runs| common::quickest(ROUNDS, || runs.pop().expect("one for each round")));
    for ((name, ..), run) in runners.iter().zip(&best) {
        let [reading, analysis, writing] =
            ["reading", "analysis", "output"].map(|phase| run.number(&format!("seconds.{phase}")));
        println!(
            "  {name:<9}{:6.2} s (reading {reading:.2}, analysis {analysis:.2}, writing {writing:.2}), {:.0} MB",
            run.seconds,
            run.bytes / MEGABYTE
        );
    }
    Ok(best)
}

fn within_memory(globe: Globe, megabytes: f64) -> Result<()> {
    let (folder, enflux) = (tempfile::tempdir()?, Path::new(common::ENFLUX));
    globe.write(folder.path())?;
    let limit = format!("--memory {megabytes}MB");
    let [whole, parts] = race(folder.path(), [("whole", enflux, ""), ("parts", enflux, &limit)])?;
    common::row(&format!("analyse {limit}: the peak, MB"), parts.bytes / MEGABYTE, ..=megabytes);
    common::row(
        &format!("analyse {limit}: its time over that without"),
        parts.seconds / whole.seconds,
        ..=2.0,
    );
    assert_eq!(globe::difference(folder.path(), ["whole", "parts"])?, 0.0, "the parts changed the result");
    Ok(())
}

fn against_release(globe: Globe, baseline: &Path, target: f64) -> Result<()> {
    let folder = tempfile::tempdir()?;
    globe.write(folder.path())?;
    let [theirs, ours] =
        race(folder.path(), [("released", baseline, ""), ("ours", Path::new(common::ENFLUX), "")])?;
    let kind = if globe.is_compressed { "zlib" } else { "uncompressed" };
    common::row(
        &format!("analyse, {kind}: the release's time over ours"),
        theirs.seconds / ours.seconds,
        target..,
    );
    let difference = globe::difference(folder.path(), ["released", "ours"])?;
    assert!(difference <= globe::ROUNDING, "the two analyses differ by {difference:e}");
    Ok(())
}

fn main() -> Result<()> {
    let is_trial = std::env::args().all(|argument| argument != "--bench");
    let usual = match is_trial {
        true => Globe { rows: 30, levels: 5, observations: 1000, is_compressed: false },
        false => Globe { rows: 90, levels: 30, observations: 20_000, is_compressed: false },
    };
    // First, since a program's peak memory counts that of the process which started it.
    within_memory(
        Globe { rows: 2 * usual.rows, levels: usual.levels * 13 / 10, ..usual },
        if is_trial { 60.0 } else { 200.0 },
    )?;
    match std::env::var_os("ENFLUX_BASELINE").map(std::path::absolute).transpose()? {
        Some(baseline) => {
            against_release(usual, &baseline, 1.7)?;
            against_release(Globe { is_compressed: true, ..usual }, &baseline, 2.5)?;
        }
        None => println!("set ENFLUX_BASELINE to the program of release 0.1.0 to compare with it"),
    }
    if is_trial { Ok(()) } else { textbook::compare() }
}
