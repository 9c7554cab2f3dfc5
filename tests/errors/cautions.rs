//! What a run says about its own error bars, and where.

use super::*;

/// The one warning of a run that has these `words`, after a check that it reached every place.
fn warning(folder: &Folder, keys: &str, words: &str) -> Option<String> {
    let output = folder.output(&format!("run ring.toml {SMALL_RING} {keys} --report --json"));
    assert!(output.status.success(), "{}", common::stderr(&output));
    let summary: Value = serde_json::from_slice(&output.stdout).unwrap();
    let file = hdf5::File::open(folder.path("ring.h5")).unwrap();
    let stored: hdf5::types::VarLenUnicode = file.attr("summary").unwrap().read_scalar().unwrap();
    assert_eq!(serde_json::from_str::<Value>(&stored).unwrap()["warnings"], summary["warnings"]);
    let mut warnings = list(&summary, "warnings").iter().map(|warning| warning.as_str().unwrap());
    let found = warnings.find(|warning| warning.contains(words))?;
    assert!(common::stderr(&output).contains(found) && folder.text("ring.html").contains(words));
    Some(found.to_owned())
}

#[test]
fn members_that_are_too_sure_are_named_with_what_helps() {
    let folder = ring();
    let words = "the witnesses show an error";
    let found = warning(&folder, "filter.members=10 filter.localisation=none", words).unwrap();
    assert!(["more members", "a radius", "`kalman`"].iter().all(|remedy| found.contains(remedy)), "{found}");
    let found =
        warning(&folder, "filter.members=10 filter.localisation=none prior.source.positive=true", words);
    assert!(!found.unwrap().contains("kalman"));
    assert_eq!(warning(&folder, "filter.members=600 filter.localisation=none filter.lag=32", words), None);
    let known = "prior.source={mean=0.37,sd=0,drift=0} filter.members=300";
    assert_eq!(warning(&folder, known, words), None);
}

#[test]
fn a_run_without_witnesses_says_that_its_error_bars_are_only_a_spread() {
    let folder = ring();
    assert!(warning(&folder, "filter.witnesses=0", "with no witnesses").is_some());
    assert_eq!(warning(&folder, "filter.scheme=kalman", "with no witnesses"), None);
    let parameter_alone = "filter.witnesses=0 totals=none prior.parameters.velocity.sd=0.1";
    assert!(warning(&folder, parameter_alone, "with no witnesses").is_some());
}

#[test]
fn a_parameter_that_the_data_do_not_determine_is_named() {
    let folder = ring();
    let words = "the data do not determine";
    // With a lifetime of 10,000 steps, nothing that is observed depends on it.
    let found = warning(&folder, "model.lifetime=1e4 prior.parameters.lifetime.sd=1e3", words).unwrap();
    assert!(found.contains("`lifetime`") && found.contains("estimate = false"), "{found}");
    let seen = "prior.parameters.velocity={mean=0.9,sd=0.1} observations.every.cells=1 observations.error=0.1 \
                filter.members=200";
    assert_eq!(warning(&folder, seen, words), None);
}

#[test]
fn too_few_substeps_earn_a_warning() {
    assert!(warning(&ring(), "model.velocity=3 model.substeps=1", "it takes 3").is_some());
}

#[test]
fn fast_mixing_of_real_data_earns_a_warning() {
    let folder = ring();
    folder.write("o.csv", "time,position,value\n1,10,0.5\n");
    let real = "truth=none time.steps=2 score=none totals=none observations=[{files=['o.csv'],error=1}]";
    // The longest wave on the ring fades at the rate 10 (2π / 96)² = 0.043.
    let mixing =
        |more: &str| warning(&folder, &format!("{real} model.cells=96 model.length=96 {more}"), "diffusion");
    assert!(mixing("model.diffusivity=10").is_some_and(|found| found.contains("at least 3 substeps")));
    assert_eq!(mixing("model.diffusivity=10 model.substeps=3"), None);
}

#[test]
fn the_terminal_and_the_page_show_the_witnesses_error() {
    let folder = ring();
    let line = format!("run ring.toml {SMALL_RING} filter.members=10 totals.period=all totals.regions=none");
    let summary = folder.json(&line);
    let printed = String::from_utf8(folder.output(&format!("{line} --report")).stdout).unwrap();
    for text in [printed, folder.text("ring.html")] {
        assert!(text.contains("± is the error that 64 witnesses show"), "{text}");
        let after = text.split("± ").skip(1).map(|rest| rest.split([' ', '<']).next().unwrap());
        let shown: Vec<f64> = after.filter_map(|word| word.parse().ok()).collect();
        let shows = |key: &str| shown.iter().any(|shown| (shown / number(&summary, key) - 1.0).abs() < 0.05);
        assert!(shows("totals.0.posterior_spread") && !shows("totals.0.ensemble_spread"), "{shown:?}");
    }
}

#[test]
fn a_short_lag_is_named_if_any_region_suffers_from_it() {
    let folder = ring();
    let small = "totals.regions={a=[0,1],b=[1,2],c=[2,3]}";
    for regions in ["totals.regions=none", small] {
        let keys = format!("filter.scheme=kalman filter.lag=0 {regions}");
        assert!(warning(&folder, &keys, "raise filter.lag").is_some(), "{regions}");
    }
}

#[test]
fn a_collapsed_ensemble_is_suspected_before_the_stated_errors() {
    let found =
        warning(&ring(), "filter.members=4 filter.localisation=none observations.error=0.05", "chi2 is");
    assert!(found.as_ref().is_some_and(|found| found.contains("too sure of themselves")), "{found:?}");
}
