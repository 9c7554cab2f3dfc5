//! Which scheme and which kind of model a config gets.

use super::{BY_COUNTRY, island, warns_of};
use crate::common::{Folder, number, stderr};

#[test]
fn an_empty_filter_leaves_an_inversion_exact() {
    let folder = island();
    for filter in ["filter=none", "filter={}", "filter={lag=3}"] {
        let summary = folder.json(&format!("run island.toml {BY_COUNTRY} {filter}"));
        assert!(summary["scheme"] == "kalman" && summary["error_kind"] == "exact", "{filter}");
    }
}

#[test]
fn an_ensemble_s_keys_with_no_scheme_give_the_letkf_and_a_note() {
    let folder = island();
    let line = |filter: &str, name: &str| format!("run island.toml {BY_COUNTRY} {filter} -o {name}.h5");
    let assumed = stderr(&folder.output(&line("filter={members=12}", "assumed")));
    assert!(assumed.contains("names no scheme, so the scheme is `letkf`"), "{assumed}");
    let named = stderr(&folder.output(&line("filter={members=12,scheme=\"letkf\"}", "named")));
    assert!(!named.contains("names no scheme"), "{named}");
    folder.assert_same_bits("assumed.h5", "named.h5");

    let cases = "compare.cases=[{name=\"bare\"},{name=\"few\",filter={members=12}}]";
    let compared = folder.json(&format!("compare island.toml {BY_COUNTRY} filter={{}} {cases} --seeds 1"));
    assert!(compared["cases"][0]["scheme"] == "kalman" && compared["cases"][1]["scheme"] == "letkf");
}

#[test]
fn the_choices_of_kind_include_every_kind() {
    let message = Folder::with(&["twin"]).fails("check twin.toml model.kind=zzz", 2);
    assert!(["transport", "lorenz96", "lorenz63", "footprints"].iter().all(|kind| message.contains(kind)));
}

#[test]
fn a_key_of_the_other_kind_is_refused_with_the_reason() {
    let folder = Folder::with(&["island", "twin"]);
    for (line, key, reason) in [
        ("island.toml totals.factor=2", "totals.factor", "totals.unit"),
        ("island.toml influence.position=1", "influence", "steps through time"),
        ("island.toml truth.changes=[{at=1,factor=2}]", "truth.changes", "truth.source"),
        ("island.toml filter={scheme=\"letkf\",localisation={radius=99,stride=2}}", "stride", "remove"),
        ("twin.toml totals.molar_mass=16", "totals.molar_mass", "totals.factor"),
    ] {
        let message = folder.fails(&format!("check {line}"), 2);
        assert!(message.contains(key) && message.contains(reason), "{message}");
    }
}

/// With one factor for each country, its mean is exp(s²/2) and its sd that times √(exp s² − 1).
#[test]
fn a_positive_prior_s_total_is_the_same_in_check_in_run_and_in_the_map() {
    let folder = island();
    let median = number(&folder.json(&format!("check island.toml {BY_COUNTRY}")), "prior.1.prior");
    let positive = format!("island.toml {BY_COUNTRY} prior.source.positive=true filter.scheme=esmda");
    let mean = median * 0.125f64.exp();
    let sd = mean * 0.25f64.exp_m1().sqrt();
    let checked = folder.json(&format!("check {positive}"));
    let runs = [1, 2].map(|seed| folder.json(&format!("run {positive} seed={seed}")));
    for total in [&checked["prior"][1], &runs[0]["totals"][1], &runs[1]["totals"][1]] {
        assert!((number(total, "prior") / mean - 1.0).abs() < 1e-12);
        assert!((number(total, "prior_spread") / sd - 1.0).abs() < 1e-9);
    }
    let areas = folder.read("island.h5", "area");
    let moles: f64 =
        folder.read("island.h5", "source_prior").iter().zip(areas).map(|(flux, area)| flux * area).sum();
    let gigagrams = moles * 16.04e-9 * 365.25 * 86400.0;
    assert!((gigagrams / number(&checked, "prior.0.prior") - 1.0).abs() < 1e-12);
}

#[test]
fn both_kinds_warn_alike_of_a_run_with_no_witnesses() {
    let folder = Folder::with(&["island", "twin"]);
    let cycle = "twin.toml time.steps=3 score=none totals={} model.cells=20".to_owned();
    for config in [format!("island.toml {BY_COUNTRY}"), cycle] {
        let summary = folder.json(&format!("run {config} filter={{scheme=\"letkf\",members=8,witnesses=0}}"));
        assert!(warns_of(&summary, "with no witnesses, each ± is the spread of 8 members"), "{summary}");
    }
}
