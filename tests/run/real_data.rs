//! The inversions as first released, against figures from elsewhere.

use super::*;
use serde_json::Value;
use std::ops::RangeInclusive;

/// A folder with the released configs and the data that they read.
fn released() -> Option<Folder> {
    let folder = common::with_data(&[])?;
    folder.copy_in(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/released/configs").as_ref(), "configs");
    Some(folder)
}

fn over(summary: &Value, region: &str, years: RangeInclusive<i32>) -> f64 {
    let wanted = |total: &&Value| {
        total["region"] == region && years.contains(&total["period"].as_str().unwrap().parse().unwrap())
    };
    let totals: Vec<f64> = summary["totals"]
        .as_array()
        .unwrap()
        .iter()
        .filter(wanted)
        .map(|total| number(total, "posterior"))
        .collect();
    assert_eq!(totals.len(), years.count());
    mean(&totals)
}

#[test]
fn methane_is_that_of_an_independent_exact_smoother() {
    let Some(folder) = released() else { return };
    let summary = folder.json("run configs/methane.toml filter.scheme=kalman");
    for (years, expected) in [(2000..=2006, 534.0), (2008..=2017, 564.0), (2020..=2022, 620.0)] {
        let found = over(&summary, "total", years);
        assert!((found / expected - 1.0).abs() < 0.001, "{found} for {expected}");
    }
    assert!(
        (over(&summary, "north", 2000..=2022) / over(&summary, "total", 2000..=2022) - 0.72).abs() < 0.01
    );
    let count = |name: &str| number(&summary, &format!("observations.{name}"));
    assert_eq!([count("read"), count("used"), count("used") + count("merged")], [78_391.0, 6207.0, 66_040.0]);
}

/// The run covers 2000-06, two years to settle before it, and the lag after it.
#[test]
fn the_ensembles_methane_is_within_one_percent_of_that_smoother() {
    let Some(folder) = released() else { return };
    let short = "time.start=1998-01-01 time.end=2009-01-01 time.steps=132 filter.witnesses=0";
    for scheme in ["letkf", "enkf", "pi"] {
        let summary = folder.json(&format!("run configs/methane.toml {short} filter.scheme={scheme}"));
        let found = over(&summary, "total", 2000..=2006);
        assert!((found / 534.0 - 1.0).abs() < 0.01, "{scheme}: {found}");
    }
}

#[test]
fn sf6_is_within_four_percent_of_agage() {
    let Some(folder) = released() else { return };
    let summary = folder.json("run configs/sf6.toml filter.witnesses=0");
    let row = |line: &str| {
        let mut fields = line.split(',').map(|field| field.trim().parse::<f64>().ok());
        Some((fields.next()?? as i32, fields.next()??))
    };
    let agage = folder.text("data/sf6/agage-sf6-emissions.csv");
    let years = agage.lines().filter_map(row).filter(|(year, _)| (1997..=2014).contains(year));
    let squares: Vec<f64> =
        years.map(|(year, agage)| (over(&summary, "total", year..=year) / agage - 1.0).powi(2)).collect();
    println!("rms: {:.4}", mean(&squares).sqrt());
    assert!(squares.len() == 18 && mean(&squares).sqrt() < 0.04, "{squares:?}");
    assert_eq!(number(&summary, "observations.used"), 2622.0);
}

#[test]
fn a_leak_into_a_river_is_placed_dated_and_measured() {
    let folder = Folder::with(&["river"]);
    folder.json("run river.toml");
    let (source, x) = (folder.read("river.h5", "source_smoothed"), folder.read("river.h5", "x"));
    let rates: Vec<f64> = source.chunks(80).map(|cells| 400.0 * mean(cells)).collect();
    let start = rates.iter().position(|&rate| rate > 60.0).unwrap() as f64 / 8.0;
    let steady = 30 * 8..42 * 8;
    let profile = |cell: usize| steady.clone().map(|step| source[step * 80 + cell]).sum::<f64>();
    let place = x[(0..80).max_by(|&a, &b| profile(a).total_cmp(&profile(b))).unwrap()];
    let rate = mean(&rates[steady]);
    println!("km {place}, hour {start}, {rate:.1} kg/h");
    assert!((place - 10.5).abs() < 0.5 && (start - 24.0).abs() < 1.0 && (rate / 120.0 - 1.0).abs() < 0.05);
}
