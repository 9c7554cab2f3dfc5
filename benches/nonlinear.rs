//! How well the iterative smoothers do where the problem bends, and how well their error bars hold there.
//!
//! The arguments `flow` and `leak` choose among the parts. Neither needs a quiet machine.

mod common;

use common::{enflux, is_chosen, median, row, twins};
use serde_json::Value;
use std::path::Path;

/// Prints a parameter's miss, its ± and how often that covers the truth, and returns the median miss.
fn parameter(twins: &[Value], name: &str) -> f64 {
    let of_twin = |summary: &Value| {
        let found = summary["parameters"].as_array()?.iter().find(|one| one["name"] == name)?;
        let miss = (found["posterior"].as_f64()? - found["true"].as_f64()?).abs();
        Some([miss, found["posterior_spread"].as_f64()?, found["ensemble_spread"].as_f64()?])
    };
    let all: Vec<[f64; 3]> = twins.iter().map(|summary| of_twin(summary).expect(name)).collect();
    let [miss, stated] = [0, 1].map(|index| median(all.iter().map(|one| one[index])));
    let [by_witnesses, by_members] =
        [1, 2].map(|index| 100 * all.iter().filter(|one| one[0] <= 1.96 * one[index]).count() / all.len());
    println!(
        "  {name}: median miss {miss:.3}, median ± {stated:.3}; 95 % intervals cover {by_witnesses} %, \
         the members' {by_members} %"
    );
    miss
}

fn flow(folder: &Path) {
    const TWINS: u64 = 40;
    println!("flow.toml, {TWINS} twins");
    let misses = |filter: &str| {
        println!("{filter}");
        let twins = twins(folder, &format!("run flow.toml {filter}"), TWINS);
        let [source, stated] = ["rmse", "expected_error"].map(|score| {
            median(twins.iter().map(|one| one[score]["source_smoothed"].as_f64().expect(score)))
        });
        println!("  source: median error {source:.3}, median ± {stated:.3}");
        [parameter(&twins, "velocity"), parameter(&twins, "diffusivity"), source]
    };
    let letkfs = ["", "filter.inflation=1.1", "filter.localisation.radius=24"]
        .map(|more| misses(&format!("filter.scheme=letkf {more}")));
    let ienks = misses("filter.scheme=ienks");
    for (index, name) in ["velocity", "diffusivity", "source"].into_iter().enumerate() {
        let best = letkfs.iter().map(|misses| misses[index]).fold(f64::INFINITY, f64::min);
        row(
            &format!("  {name}: miss over that of the best letkf at the same lag"),
            ienks[index] / best,
            ..1.0,
        );
    }
    for filter in ["letkf filter.lag=60", "ienks filter.lag=60", "esmda filter.iterations=12"] {
        misses(&format!("filter.scheme={filter}"));
    }
}

fn leak(folder: &Path) {
    const TWINS: u64 = 80;
    println!("leak.toml, {TWINS} twins whose leak is drawn from the prior");
    let twins = twins(folder, "run leak.toml truth={}", TWINS);
    let (unsettled, settled): (Vec<Value>, Vec<Value>) =
        twins.into_iter().partition(|summary| summary["warnings"].to_string().contains("not settled"));
    for (what, twins) in [("settled", settled), ("warned that they had not", unsettled)] {
        println!("{} {what}", twins.len());
        for name in ["point_position", "point_start", "point_rate"].iter().filter(|_| !twins.is_empty()) {
            parameter(&twins, name);
        }
    }
}

type Part = (&'static str, fn(&Path));

fn main() {
    let folder = tempfile::tempdir().expect("a folder");
    let parts: [Part; 2] = [("flow", flow), ("leak", leak)];
    for (name, part) in parts {
        if is_chosen(name) {
            enflux(folder.path(), &format!("init {name}"));
            part(folder.path());
            println!();
        }
    }
}
