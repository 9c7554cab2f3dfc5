//! A source whose windows are independent.

use super::*;

const INDEPENDENT: &str = "still.toml model.cells=1 model.length=1 prior.source.relaxation_time=0";

/// The concentration at step 4 is twice the sum of the first two windows' sources, and so has the variance 8.
#[test]
fn an_observation_corrects_only_the_independent_windows_that_it_saw_under_every_scheme() {
    let folder = still("4,0.5,3\n");
    let seen = 3.0 * 2.0 / 8.25;
    let schemes = [
        "letkf",
        "enkf",
        "pi",
        "etkf",
        "denkf",
        "ensrf",
        "enkf-n",
        "ienks",
        "esmda",
        "letkf filter.mode=flux-only",
    ];
    // An ensemble's tolerance is five standard errors of the unseen window's covariance with the observation.
    let ensembles = schemes.map(|scheme| (format!("{scheme} filter.members=300 filter.witnesses=0"), 0.3));
    for (scheme, tolerance) in ensembles.into_iter().chain([("kalman".to_owned(), 1e-12)]) {
        folder.json(&format!("run {INDEPENDENT} prior.source.window=2 filter.lag=6 filter.scheme={scheme}"));
        let smoothed = folder.read("still.h5", "source_smoothed");
        assert_close(&smoothed, &[seen, seen, seen, seen, 0.0, 0.0], tolerance, &scheme);
    }
    folder.json(&format!("run {INDEPENDENT} prior.source.window=2 filter.lag=0"));
    assert_close(
        &folder.read("still.h5", "source_smoothed"),
        &[0.0, 0.0, seen, seen, 0.0, 0.0],
        1e-12,
        "no lag",
    );
}

#[test]
fn the_baselines_forget_a_window_s_correction_as_the_next_opens() {
    let folder = still("4,0.5,3\n");
    for scheme in ["enoi", "free"] {
        folder.json(&format!("run {INDEPENDENT} filter.scheme={scheme}"));
        assert_close(&folder.read("still.h5", "source_analysis")[4..], &[0.0; 2], 1e-12, scheme);
    }
}

/// A cycle adds nothing to the mean over its period, and its mean over a sixth of that has the sd 3/π.
#[test]
fn the_prior_of_a_mean_over_independent_windows_narrows_with_their_number() {
    let line = format!("run {INDEPENDENT} prior.source.cycle={{period=6,sd=1}} totals.period=[[0,6],[2,3]]");
    let summary = still("").json(&line);
    let expected = [(1.0f64 / 6.0).sqrt(), (3.0 / std::f64::consts::PI).hypot(1.0)];
    assert_close(&of_totals(&summary, "prior_spread"), &expected, 1e-12, "prior");
    assert_close(&of_totals(&summary, "posterior_spread"), &expected, 1e-12, "posterior");
}

/// With exact observations the likeliest sd is the root mean square of the concentration's changes.
#[test]
fn fit_finds_the_sd_of_independent_windows_and_leaves_them_independent() {
    let folder = still("1,0.5,2\n2,0.5,0\n3,0.5,2\n4,0.5,4\n5,0.5,2\n6,0.5,0\n");
    let fit = folder.json(&format!("fit {INDEPENDENT} observations.error=1e-4 fit.keys=prior.source.sd"));
    assert_close(&[fit["fitted"]["prior.source.sd"].as_f64().unwrap()], &[2.0], 0.01, "sd");
    let by_default = folder.json(&format!("fit {INDEPENDENT}"));
    assert!(by_default["fitted"].get("prior.source.relaxation_time").is_none());
}
