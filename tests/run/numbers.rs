//! Numbers at the edge of what makes sense.

use super::*;

fn assert_finite(folder: &Folder, case: &str) {
    for name in
        ["concentration_analysis", "source_smoothed", "source_smoothed_spread", "observations/analysis"]
    {
        assert!(folder.read("small.h5", name).iter().all(|value| value.is_finite()), "{case}: {name}");
    }
}

#[test]
fn extreme_but_sensible_settings_work_in_every_scheme() {
    let folder = small();
    let cases = [
        "filter.members=2",
        "prior.source.sd=0 prior.source.drift=0 prior.concentration.sd=0 filter.inflation=1.1 filter.relax_to_prior_spread=0.5",
        "filter.localisation.radius=0.01",
        "filter.localisation.radius=1e9",
        "filter.lag=1000000000000 totals.period=3",
        "model.cells=1",
        "model.cells=2 model.geometry=open",
        "time.steps=1",
        "observations.every.steps=1000",
        "observations=none",
        "model.velocity=-1e7 model.diffusivity=1e9",
        "prior.source.correlation_length=1e12 prior.concentration.correlation_length=1e-12 prior.source.window=1000",
        "observations.error=1e-4",
        "observations.error=1e100",
    ];
    for scheme in ENSEMBLE_SCHEMES.into_iter().chain(["kalman", "enoi", "climatology", "free"]) {
        for case in cases {
            folder.json(&format!("run small.toml time.steps=8 filter.scheme={scheme} {case}"));
            assert_finite(&folder, &format!("{scheme} {case}"));
        }
    }
}

#[test]
fn unusable_rows_are_counted_and_those_on_every_edge_are_used() {
    let folder = small();
    let good = "0,-90,1,0.1\n30,90,1,0\n15,0,1,0.1\n15,0,1,0.1\n";
    let bad = "1,0,NaN,0.1\n1,0,,0.1\n1,0,inf,0.1\n1,0,1,-0.1\n-0.001,0,1,0.1\n30.001,0,1,0.1\n";
    let line =
        format!("run small.toml {FROM_FILE} model.geometry=latitude model.length=none model.velocity=0");
    folder
        .write("readings.csv", format!("time,latitude,value,error\n{good}"))
        .json(&format!("{line} -o clean.h5"));
    let summary = folder.write("readings.csv", format!("time,latitude,value,error\n{bad}{good}")).json(&line);
    let counts = ["read", "used", "skipped.missing", "skipped.invalid", "skipped.outside"];
    assert_eq!(
        counts.map(|name| number(&summary, &format!("observations.{name}"))),
        [10.0, 4.0, 2.0, 2.0, 2.0]
    );
    assert_eq!(folder.read("small.h5", "observations/step"), [1.0, 15.0, 15.0, 30.0]);
    folder.assert_same_bits("clean.h5", "small.h5");
    assert_finite(&folder, "edges");
    folder.write("readings.csv", "time,latitude,value,error\n-1,0,1,0\n30,90,1,0\n");
    let message = folder.fails(&format!("{line} observations.error=0"), 2);
    assert!(message.contains("observations[0].error") && message.contains("readings.csv:3"), "{message}");
}

#[test]
fn a_run_with_no_usable_observation_gives_the_prior_and_says_so() {
    let folder = small();
    let output = folder
        .write("readings.csv", "time,position,value\n99,1,1\n")
        .output(&format!("run small.toml {FROM_FILE}"));
    assert!(output.status.success() && common::stderr(&output).contains("no observation was used"));
    assert!(largest_difference(&folder.read("small.h5", "source_smoothed"), &[0.1; 30 * 37]) < 1e-14);
}

#[test]
fn an_inflation_of_one_and_relaxations_of_zero_change_no_bit() {
    let folder = small();
    folder.json("run small.toml -o plain.h5");
    folder.json("run small.toml filter.inflation=1 filter.relax_to_prior_spread=0 filter.relax_to_prior_perturbations=0 filter.rotate=false");
    folder.assert_same_bits("plain.h5", "small.h5");
}

#[test]
fn inflation_leaves_unobserved_cells_alone_and_stays_bounded_without_localisation() {
    let folder = small();
    let common = "run small.toml observations.every=none observations.positions=[5] model.velocity=0 model.diffusivity=0 \
                  time.steps=600 output.every=600 prior.source.drift=0";
    let far = |settings: &str| {
        folder.json(&format!("{common} {settings}"));
        folder.read("small.h5", "source_analysis_spread")[24]
    };
    assert_eq!(far("filter.inflation=1.5"), far(""));
    assert!(far("filter.inflation=1.5 filter.localisation=none") < 3.0 * 0.2 + 1e-9);
}

#[test]
fn inflation_takes_a_barely_observed_lorenz_ensemble_no_further_than_its_climate() {
    let line = "run sakov2008.toml time.steps=1000 observations.every.cells=40 filter.inflation=1.2";
    // The standard deviation of Lorenz-96 is 3.6.
    assert!(number(&Folder::with(&["sakov2008"]).json(line), "spread.state_analysis") < 1.2 * 3.6);
}

#[test]
fn errors_too_small_to_square_stop_every_scheme() {
    for scheme in ["kalman", "letkf"] {
        small().fails(&format!("run small.toml filter.scheme={scheme} observations.error=1e-200"), 1);
    }
}

#[test]
fn rescaling_the_units_rescales_the_answer_and_nothing_else() {
    let folder = small();
    for scheme in ENSEMBLE_SCHEMES.into_iter().chain(["kalman", "enoi"]) {
        let run = |unit: f64| {
            let keys = [
                ("prior.concentration.mean", 1.0),
                ("prior.concentration.sd", 0.5),
                ("prior.source.mean", 0.1),
                ("prior.source.sd", 0.2),
                ("prior.source.drift", 0.03),
                ("observations.error", 0.2),
            ];
            let scaled = keys.map(|(key, value)| format!("{key}={:e}", value * unit)).join(" ");
            let summary = folder.json(&format!(
                "run small.toml filter.scheme={scheme} filter.inflation=1.05 time.steps=10 {scaled}"
            ));
            let fields = ["source_smoothed", "source_smoothed_spread"]
                .map(|name| folder.read("small.h5", name))
                .concat();
            fields.into_iter().map(|value| value / unit).chain([number(&summary, "chi2")]).collect::<Vec<_>>()
        };
        let plain = run(1.0);
        [1e-12, 1e12]
            .into_iter()
            .for_each(|unit| assert!(largest_difference(&plain, &run(unit)) < 1e-8, "{scheme} {unit}"));
    }
}

#[test]
fn a_model_that_blows_up_names_the_step_the_variable_and_the_member_and_keeps_what_was_done() {
    let folder = Folder::with(&["sakov2008"]);
    folder.write("sakov2008.h5", "an earlier result");
    let message = folder
        .fails("run sakov2008.toml score=none time.steps=400 time.step=0.2 truth.model.substeps=4 observations.error=1e6", 1);
    assert!(message.contains("state of member"), "{message}");
    let step: usize = message.split("at step ").nth(1).unwrap().split(':').next().unwrap().parse().unwrap();
    let state = folder.read("sakov2008.h5.partial", "state_analysis");
    let (done, undone) = state.split_at((step - 1) * 40);
    assert!(
        step > 2 && done.iter().all(|value| value.is_finite()) && undone.iter().all(|value| value.is_nan())
    );
    assert_eq!(folder.text("sakov2008.h5"), "an earlier result");
}
