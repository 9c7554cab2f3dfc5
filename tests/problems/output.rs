//! `[output]` and `[score]` in an inversion.

use super::{BY_COUNTRY, island};
use crate::common::{number, stderr};

const CELLS: usize = 32 * 36;

fn four_windows(changes: &str) -> String {
    format!("run island.toml {BY_COUNTRY} time.steps=4 prior.source.relaxation_time=0 {changes}")
}

#[test]
fn every_keeps_some_windows_and_changes_no_total() {
    let folder = island();
    let all = folder.json(&four_windows("-o all.h5"));
    let some = folder.json(&four_windows("output.every=2 output.observations=false -o some.h5 --report"));
    assert_eq!(all["totals"], some["totals"]);
    for (name, width) in [("time", 1), ("start", 1), ("source_smoothed", CELLS), ("parameters/mean", 1)] {
        let kept: Vec<f64> =
            folder.read("all.h5", name).chunks(width).skip(1).step_by(2).flatten().copied().collect();
        assert_eq!(folder.read("some.h5", name), kept, "{name}");
    }
    assert!(folder.bits("some.h5").iter().all(|(name, _)| !name.starts_with("/observations")));
}

#[test]
fn the_stored_members_have_the_stored_mean() {
    let folder = island();
    folder.json(&four_windows("filter={scheme=\"etkf\",members=5} output={members=true,every=2}"));
    let means = folder.read("island.h5", "source_smoothed");
    let members = folder.read("island.h5", "source_members");
    assert!(means.len() == 2 * CELLS && members.len() == 5 * means.len());
    for (mean, members) in means.iter().zip(members.chunks(5)) {
        assert!((members.iter().sum::<f64>() / 5.0 - mean).abs() <= 1e-12 * mean.abs());
    }
}

#[test]
fn output_keys_that_an_inversion_has_no_use_for_are_named() {
    let notes = stderr(&island().output(&four_windows(
        "output.members=true output.checkpoint_every=2 score.lags=[1] filter.witnesses=8",
    )));
    assert!(
        ["output.members", "output.checkpoint_every", "score.lags", "filter.witnesses"]
            .iter()
            .all(|key| notes.contains(key))
    );
}

/// Each term of the likelihood is conditional on the earlier observations, so those of two stretches add up.
#[test]
fn the_scores_of_two_stretches_of_steps_add_up_to_the_whole() {
    let folder = island();
    let sums = |steps: &str| {
        let summary = folder.json(&four_windows(&format!("truth={{}} score.steps={steps}")));
        assert_eq!(number(&summary, "observations.used"), 360.0);
        let count = number(&summary, "residuals.count");
        let of_each = ["log_likelihood", "chi2", "rmse.source_smoothed"].map(|key| number(&summary, key));
        [count, count * of_each[0], count * of_each[1], count * of_each[2]]
    };
    let [first, rest, whole] = ["[1,1]", "[2,4]", "[1,4]"].map(sums);
    assert_eq!(first[0], 90.0);
    assert!((0..4).all(|part| ((first[part] + rest[part]) / whole[part] - 1.0).abs() < 1e-12));
}
