//! `relative_error` in a cycle.

use super::warns_of;
use crate::common::Folder;

/// Nothing moves, so by the time t the prior's source has added 2t in the left half and nothing in the right.
const STILL: &str = r#"
model = { cells = 200, length = 200.0 }
time = { step = 0.5, steps = 4 }
truth = { source = "prior" }
totals = {}

[prior]
concentration = { mean = 100.0, sd = 1.0 }
source = { mean = [{ from = 0.0, to = 100.0, rate = 2.0 }], sd = 0.5, correlation_length = 5.0 }

[[observations]]
every = { cells = 25 }
error = 0.3
relative_error = 0.2

[[observations]]
positions = [60.5]
error = 0.1

[filter]
members = 8
witnesses = 4
localisation = { radius = 10.0 }
"#;

fn still() -> Folder {
    let folder = Folder::new();
    folder.write("still.toml", STILL);
    folder
}

#[test]
fn the_error_grows_with_what_the_prior_s_source_has_added_under_every_scheme() {
    let folder = still();
    for scheme in ["letkf", "kalman", "ienks", "esmda"] {
        folder.json(&format!("run still.toml filter.scheme={scheme}"));
        let [times, positions, errors] = ["time", "position", "error"]
            .map(|name| folder.read("still.h5", &format!("observations/{name}")));
        assert_eq!(errors.len(), 36);
        for ((time, position), error) in times.into_iter().zip(positions).zip(errors) {
            let added = if position < 100.0 { 2.0 * time } else { 0.0 };
            let expected = if position == 60.5 { 0.1 } else { 0.3f64.hypot(0.2 * added) };
            assert!((error - expected).abs() < 1e-12, "{scheme}: {error} at {position}, {time}");
        }
    }
}

#[test]
fn a_fit_finds_the_share_that_a_twin_was_made_with() {
    let line = "fit still.toml model.cells=8 time.steps=100 filter={scheme=\"kalman\"} observations[0].every.cells=1 \
                fit.keys=observations[0].relative_error fit.start={\"observations[0].relative_error\"=0.05}";
    let fitted = still().json(line);
    // 400 observations show it, which gives an sd to a share of 1/√800.
    let share = fitted["fitted"]["observations[0].relative_error"].as_f64().unwrap();
    assert!((share / 0.2 - 1.0).abs() < 3.0 / 800f64.sqrt(), "{share}");
}

#[cfg(feature = "mpi")]
#[test]
fn ranks_give_the_bits_of_one_process() {
    let folder = still();
    folder.json("run still.toml -o one.h5");
    assert!(folder.mpirun(3, "run still.toml -o three.h5").status.success());
    folder.assert_same_bits("one.h5", "three.h5");
}

#[test]
fn a_share_of_nothing_is_never_taken_in_silence() {
    assert!(warns_of(&still().json("run still.toml prior.source.mean=0"), "relative_error has no effect"));
    let message =
        Folder::with(&["sakov2008"]).fails("check sakov2008.toml observations.relative_error=0.1", 2);
    assert!(message.contains("relative_error") && message.contains("has no source"), "{message}");
}
