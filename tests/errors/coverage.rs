//! On twins drawn from the prior, the stated errors are the true ones. benches/witnesses.rs has the long version.

use super::*;

/// Each twin has other settings, and every value of each is used about equally often.
#[test]
fn intervals_of_totals_cover_the_truth_at_their_stated_rates() {
    let folder = ring();
    let twin = |seed: usize| {
        let scheme = ["letkf", "enkf", "pi"][seed % 3];
        let members = [20, 40][seed / 3 % 2];
        let near = ["", "filter.localisation=none"][seed / 6 % 2];
        let treatment = ["", "filter.inflation=1.1", "filter.relax_to_prior_spread=0.5"][seed / 12 % 3];
        let filter = format!("filter.scheme={scheme} filter.members={members} {near} {treatment}");
        folder.json(&format!("run ring.toml {SMALL_RING} {filter} seed={seed} --threads 1"))
    };
    let twins: Twins = (1..=108).map(twin).collect();
    let [narrow, wide] = twins.coverage();
    assert!((63.0..=73.0).contains(&narrow) && (92.0..=98.0).contains(&wide), "{narrow} {wide}");
    assert!(twins.covered("totals", "ensemble_spread", 1.96) < 85.0, "the members alone would have passed");
}

#[test]
fn witnesses_show_the_true_error_where_the_members_have_collapsed() {
    let twins = twins(&ring(), "run ring.toml filter.localisation=none", 10);
    for field in ["source_smoothed", "source_analysis", "concentration_analysis"] {
        assert_near(twins.expected_over_true(field), 1.0, 0.1);
        assert!(twins.typical("spread", field) < 0.5 * twins.typical("rmse", field));
    }
}

#[test]
fn witnesses_show_the_true_error_under_chaos_where_inflation_overstates_it() {
    let line = "run sakov2008.toml time.steps=1500 filter.scheme=letkf filter.witnesses=40 filter.members=10 \
                filter.localisation.radius=6 filter.inflation=1.5";
    let twins = twins(&Folder::with(&["sakov2008"]), line, 1);
    assert_near(twins.expected_over_true("state_analysis"), 1.0, 0.1);
    assert!(twins.typical("spread", "state_analysis") > 1.2 * twins.typical("rmse", "state_analysis"));
}
