//! `gate` in an inversion.

use super::{BY_COUNTRY, island, warns_of};
use crate::common::{Folder, number};

/// The lines of the towers' table that are spoilt, and by how many ppb. The stated error is 3, and the prior's
/// spread is over 19, so only a prediction from the other observations can tell the smaller ones.
const SPIKES: [(usize, f64); 3] = [(20, 400.0), (150, 30.0), (300, -25.0)];

/// The island with `spoilt.csv`, and with `without.csv`, which lacks those lines.
fn spoilt_island() -> Folder {
    let folder = island();
    let mut spoilt = String::new();
    let mut without = String::new();
    for (index, line) in folder.text("island-towers.csv").lines().enumerate() {
        let mut cells: Vec<String> = line.split(',').map(str::to_owned).collect();
        match SPIKES.iter().find(|(at, _)| *at == index) {
            Some((_, spike)) => cells[2] = (cells[2].parse::<f64>().unwrap() + spike).to_string(),
            None => without += &format!("{line}\n"),
        }
        spoilt += &format!("{}\n", cells.join(","));
    }
    folder.write("spoilt.csv", spoilt).write("without.csv", without);
    folder
}

#[test]
fn a_gated_run_equals_one_whose_table_lacks_the_outliers() {
    let folder = spoilt_island();
    for more in [
        "",
        "observations.correlated={sd=2,time=2}",
        "filter.scheme=letkf filter.members=12",
        "time.steps=3 prior.source.relaxation_time=0 observations.withhold=Harbour",
    ] {
        let run = |changes: &str| folder.json(&format!("run island.toml {BY_COUNTRY} {more} {changes}"));
        let clean = run("observations.files=without.csv");
        let gated = run("observations.files=spoilt.csv observations.gate=5 --report");
        // The last spike is at Harbour, and a gate leaves a withheld station alone.
        let expected = if more.contains("withhold") { 2 } else { 3 };
        assert_eq!(number(&gated, "observations.skipped.rejected"), expected as f64, "{more}");
        assert_eq!(folder.read("island.h5", "rejected/value").len(), expected);
        assert_eq!(number(&gated, "stations.0.rejected"), 1.0);
        assert!(folder.text("island.html").contains("The gate rejected 1 more."));
        for key in
            ["observations.used", "totals.1.posterior", "totals.2.posterior_spread", "chi2", "log_likelihood"]
        {
            assert!((number(&gated, key) / number(&clean, key) - 1.0).abs() < 1e-9, "{more}: {key}");
        }
    }
}

#[test]
fn with_no_observation_left_the_result_is_the_prior_and_says_so() {
    let folder = island();
    folder.write("ppt.csv", "station,time,ch4,background\nCape,2024-06-01 03:00,1950000,1950\n");
    let gated = "observations.files=ppt.csv observations.gate=4";
    for changes in
        [gated, &format!("{gated} {BY_COUNTRY}"), "observations.withhold=[\"Cape\",\"Ridge\",\"Harbour\"]"]
    {
        let summary = folder.json(&format!("run island.toml {changes} --report"));
        assert!(warns_of(&summary, "no observation was used"), "{summary}");
        for key in ["", "_spread"] {
            let [prior, posterior] =
                ["prior", "posterior"].map(|name| number(&summary, &format!("totals.1.{name}{key}")));
            assert!((posterior / prior - 1.0).abs() < 1e-12, "{changes}");
        }
    }
    assert!(folder.fails(&format!("fit island.toml {gated}"), 2).contains("nothing to fit"));
}

#[test]
fn rows_that_all_lack_a_place_are_not_blamed_on_their_dates() {
    let folder = island();
    folder.write("unplaced.csv", "station,time,ch4,background,lat,lon\nCape,2024-06-01 03:00,1960,1950,,\n");
    let message = folder.fails("check island.toml observations.files=unplaced.csv", 2);
    assert!(message.contains("1 lack a value, a time, a coordinate"), "{message}");
}

#[test]
fn a_fit_leaves_out_what_the_gate_rejects() {
    let folder = spoilt_island();
    let fit = |changes: &str| {
        folder.json(&format!("fit island.toml {BY_COUNTRY} fit.keys=observations.error {changes}"))
    };
    let clean = fit("observations.files=without.csv");
    let gated = fit("observations.files=spoilt.csv observations.gate=5");
    assert_eq!(number(&gated, "observations"), 357.0);
    assert_eq!(gated["fitted"], clean["fitted"]);
}
