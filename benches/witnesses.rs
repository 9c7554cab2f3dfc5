//! Whether the witnesses' error bars hold, and what they cost.
//!
//! The arguments `accuracy`, `coverage` and `cost` choose among the parts. Only the last needs a quiet machine.

mod common;
#[path = "../tests/errors/twins.rs"]
mod twins;

use common::{enflux, is_chosen, quickest, row};
use std::path::Path;
use twins::{SMALL_RING, Twins};

/// Runs the twin of `line` on the seeds from 1 to `count`.
fn twins(folder: &Path, line: &str, count: u64) -> Twins {
    common::twins(folder, line, count).into_iter().collect()
}

fn errors(what: &str, twins: &Twins, field: &str) {
    let [error, spread, expected] =
        ["rmse", "spread", "expected_error"].map(|score| twins.typical(score, field));
    println!("{what}: true error {error:.3}, members' spread {spread:.3}, witnesses {expected:.3}");
    row("  witnesses over true error", twins.expected_over_true(field), 0.9..=1.1);
}

fn accuracy(folder: &Path) {
    const TWINS: u64 = 20;
    println!("LETKF on ring.toml: the smoothed source of {TWINS} twins, with 64 witnesses");
    for (members, radius) in [(40, None), (20, Some(16)), (40, Some(20)), (100, Some(40)), (400, Some(80))] {
        let near = radius.map_or("none".to_owned(), |radius| format!("{{radius={radius}}}"));
        let line = format!("run ring.toml filter.members={members} filter.localisation={near}");
        let twins = twins(folder, &line, TWINS);
        errors(&format!("{members} members, localisation {near}"), &twins, "source_smoothed");
        let by_members = twins.covered("totals", "ensemble_spread", 1.96);
        println!(
            "  95 % intervals of totals cover: members {by_members:.0} %, witnesses {:.0} %",
            twins.coverage()[1]
        );
    }
    println!("\nLETKF on Lorenz-96: the analysis of 3 twins, with 40 witnesses");
    for (members, radius, inflation) in [(7, 14.6, 1.08), (7, 14.6, 1.3), (10, 6.0, 1.5)] {
        let line = format!(
            "run sakov2008.toml filter.scheme=letkf filter.witnesses=40 filter.members={members} \
             filter.localisation.radius={radius} filter.inflation={inflation}"
        );
        let what = format!("{members} members, radius {radius}, inflation {inflation}");
        errors(&what, &twins(folder, &line, 3), "state_analysis");
    }
}

fn coverage(folder: &Path) {
    const TWINS: u64 = 120;
    println!("Per cent of the totals within their interval, over {TWINS} twins on a ring of 32 cells");
    let treatments = [
        ("plain", ""),
        ("inflation 1.1", "filter.inflation=1.1"),
        ("relaxation 0.5", "filter.relax_to_prior_spread=0.5"),
    ];
    for scheme in ["letkf", "enkf", "pi"] {
        for members in [20, 40] {
            for (reach, near) in [("localised", ""), ("global", "filter.localisation=none")] {
                for (treatment, keys) in treatments {
                    let filter = format!("filter.scheme={scheme} filter.members={members} {near} {keys}");
                    let [narrow, wide] =
                        twins(folder, &format!("run ring.toml {SMALL_RING} {filter}"), TWINS).coverage();
                    let what = format!("{scheme}, {members} members, {reach}, {treatment}");
                    row(&format!("{what}: 68 %"), narrow, 63.0..=73.0);
                    row(&format!("{what}: 95 %"), wide, 92.0..=98.0);
                }
            }
        }
    }
}

fn cost(folder: &Path) {
    const RUNS: usize = 7;
    println!("The reference twin on one thread; the quickest of {RUNS} runs");
    let seconds =
        |keys: &str| quickest(RUNS, || enflux(folder, &format!("run twin.toml --threads 1 {keys}"))).seconds;
    let without = seconds("filter.witnesses=0");
    let witnessed = seconds("filter.witnesses=64");
    let enlarged = seconds("filter.witnesses=0 filter.members=104");
    row("time with 64 witnesses over that without", witnessed / without, ..=1.8);
    row("time with 64 witnesses over that with 64 more members", witnessed / enlarged, ..1.0);
}

type Part = (&'static str, fn(&Path));

fn main() {
    let folder = tempfile::tempdir().expect("a folder");
    for config in ["ring", "twin", "sakov2008"] {
        enflux(folder.path(), &format!("init {config}"));
    }
    let parts: [Part; 3] = [("cost", cost), ("accuracy", accuracy), ("coverage", coverage)];
    for (name, part) in parts {
        if is_chosen(name) {
            part(folder.path());
            println!();
        }
    }
}
