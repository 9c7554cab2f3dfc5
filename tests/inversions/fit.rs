//! What `enflux fit` finds, and the checks that need no truth.

use super::*;

/// The sizes of [`TWIN`] that are fitted by default.
const SIZES: [(&str, f64); 8] = [
    ("observations.error", 0.2),
    ("observations.bias.sd", 0.4),
    ("observations.correlated.sd", 0.25),
    ("observations.correlated.time", 5.0),
    ("prior.source.drift", 0.04),
    ("prior.source.cycle.sd", 0.3),
    ("prior.concentration.drift", 0.3),
    ("prior.inflow.drift", 0.2),
];

/// [`TWIN`] with white errors alone, and no cycle.
const PLAIN: &str = "prior.source.cycle=none observations.bias=none observations.correlated=none \
                     prior.concentration.drift=none prior.inflow=none";

fn fitted(fit: &Value, key: &str) -> f64 {
    fit["fitted"][key].as_f64().unwrap_or_else(|| panic!("no {key} in {fit}"))
}

fn interval(fit: &Value, key: &str) -> [f64; 2] {
    [0, 1].map(|end| fit["interval"][key][end].as_f64().unwrap_or(f64::INFINITY))
}

/// Whether `truth` lies within the interval, stretched by this factor in the logarithm.
fn covers(fit: &Value, key: &str, truth: f64, stretch: f64) -> bool {
    let value = fitted(fit, key);
    let [low, high] = interval(fit, key).map(|end| value * (end / value).powf(stretch));
    (low..=high).contains(&truth)
}

/// Of 24 intervals of 95 %, five or more miss once in a hundred times.
#[test]
fn each_size_is_recovered_within_its_interval_from_a_guess_three_times_off() {
    let folder = twin();
    let mut missed = 0;
    for seed in 1..=3 {
        let off = |(index, (key, truth)): (usize, &(&str, f64))| {
            format!("fit.start.{key}={} ", truth * [3.0, 1.0 / 3.0][(index + seed) % 2])
        };
        let guesses: String = SIZES.iter().enumerate().map(off).collect();
        let fit = folder.json(&format!("fit twin.toml seed={seed} {guesses}"));
        println!("{fit}");
        assert_eq!(fit["fitted"].as_object().unwrap().len(), SIZES.len());
        assert!(fit["converged"] == true && !warns_of(&fit, "residuals"));
        for (key, truth) in SIZES {
            assert!(covers(&fit, key, truth, 2.0), "{key}");
            missed += usize::from(!covers(&fit, key, truth, 1.0));
        }
        let [low, high] = interval(&fit, "observations.error");
        assert!(high / low < 1.5);
    }
    assert!(missed < 5, "{missed}");
}

/// With the state known, the likeliest error is the root mean square, and its profile has a closed form.
#[test]
fn an_error_alone_and_its_interval_are_those_of_theory() {
    let folder = twin();
    let known = "prior.concentration.sd=0 prior.source.sd=0 prior.source.drift=none time.steps=1";
    let real = as_real(&folder, &format!("{PLAIN} {known}"));
    let values = folder.read("twin.h5", "observations/value");
    let rms = (values.iter().map(|value| (value - 2.0).powi(2)).sum::<f64>() / 12.0).sqrt();
    let fit = folder.json(&format!("fit twin.toml {real} {PLAIN} {known} observations.error=0.02"));
    assert!((fitted(&fit, "observations.error") / rms - 1.0).abs() < 0.01, "{fit} for {rms}");
    for end in interval(&fit, "observations.error") {
        let loss = 12.0 * ((end / rms).ln() + 0.5 * ((rms / end).powi(2) - 1.0));
        assert!((loss - 1.92).abs() < 0.1, "{loss}");
    }
}

#[test]
fn the_source_s_sd_is_fitted_unasked_only_where_it_holds_throughout() {
    let folder = twin();
    let plain = format!("fit twin.toml {PLAIN} time.steps=100");
    assert!(folder.json(&plain)["fitted"].get("prior.source.sd").is_none());
    let steady = "prior.source.drift=none prior.source.relaxation_time=5 fit.start.prior.source.sd=0.001";
    let fit = folder.json(&format!("{plain} {steady}"));
    assert!(covers(&fit, "prior.source.sd", 0.2, 1.5), "{fit}");
    assert!(warns_of(&fit, "`prior.source.sd` has grown from 0.001"), "{fit}");
}

#[test]
fn the_diffusivity_and_the_velocity_are_found_if_named() {
    let keys = r#"fit.keys=["model.velocity","model.diffusivity","observations.error"]"#;
    let guesses = "fit.start.model.velocity=2.4 fit.start.model.diffusivity=0.1";
    let fit = twin().json(&format!("fit twin.toml observations.correlated=none {keys} {guesses}"));
    assert_eq!(fit["undetermined"], serde_json::json!([]));
    assert!(covers(&fit, "model.velocity", 0.8, 1.5) && covers(&fit, "model.diffusivity", 0.3, 1.5), "{fit}");
}

#[test]
fn what_the_data_do_not_determine_is_said_so_and_stays_as_it_was() {
    // Nothing flows, so the inflow reaches no station.
    let line =
        format!("fit twin.toml {PLAIN} time.steps=40 model.velocity=0 prior.inflow={{sd=1,drift=0.7}}");
    let folder = twin();
    let fit = folder.json(&line);
    assert!(fit["undetermined"].as_array().unwrap().contains(&"prior.inflow.drift".into()));
    assert!(!fit["undetermined"].as_array().unwrap().contains(&"observations.error".into()));
    assert_eq!(
        (fitted(&fit, "prior.inflow.drift"), interval(&fit, "prior.inflow.drift")),
        (0.7, [0.0, f64::INFINITY])
    );
    assert!(String::from_utf8(folder.output(&line).stdout).unwrap().contains("0 to ∞  not determined"));
}

#[test]
fn a_problem_that_is_not_linear_is_fitted_by_the_ensemble() {
    let ensemble =
        "filter.scheme=letkf filter.members=200 prior.parameters.diffusivity.sd=0.03 time.steps=100";
    let guesses = "fit.start.observations.error=0.6 fit.start.prior.source.drift=0.013";
    let fit = twin().json(&format!("fit twin.toml {PLAIN} {ensemble} {guesses}"));
    assert_eq!(fit["scheme"], "letkf");
    assert!(
        covers(&fit, "observations.error", 0.2, 1.5) && covers(&fit, "prior.source.drift", 0.04, 1.5),
        "{fit}"
    );
    let linear = twin().json(&format!("fit twin.toml {PLAIN} filter.scheme=letkf time.steps=20"));
    assert_eq!(linear["scheme"], "kalman");
}

#[test]
fn a_gate_keeps_outliers_out_of_the_fit_and_a_tight_first_guess_costs_no_good_ones() {
    let folder = twin();
    let plain = format!("{PLAIN} time.steps=100");
    let real = as_real(&folder, &plain);
    folder.write("readings.csv", folder.text("readings.csv") + "50,2.4,90\n70,4.6,-60\n");
    let fit =
        folder.json(&format!("fit twin.toml {real} {plain} observations.gate=5 observations.error=0.06"));
    assert!(fit["observations"] == 1200 && covers(&fit, "observations.error", 0.2, 1.5), "{fit}");
}

#[test]
fn each_missing_term_is_named_and_no_other() {
    let folder = twin();
    for (term, words) in [
        ("observations.bias={by=\"station\",sd=0.2,true=\"prior\"}", "offsets by station"),
        ("prior.source.cycle={period=12,sd=0.1}", "a cycle with a period of about 12,"),
        ("observations.correlated={sd=0.2,time=3}", "observations.correlated"),
        ("prior.inflow={sd=0.5,drift=0.2}", "add prior.inflow"),
    ] {
        let real = as_real(&folder, &format!("{PLAIN} {term}"));
        let fit = folder.json(&format!("fit twin.toml {real} {PLAIN}"));
        let warnings = fit["warnings"].as_array().unwrap().iter();
        let of_terms = warnings.filter(|warning| !warning.to_string().contains("model.substeps"));
        assert!(warns_of(&fit, words) && of_terms.count() == 1, "{fit}");
    }
}

#[test]
fn halves_agree_under_the_right_model_and_warn_if_offsets_are_left_out() {
    let folder = twin();
    let offsets = "observations.bias={by=\"station\",sd=1.0,true=\"prior\"}";
    // One steady source under a wide prior: the halves then share no error, and each z is standard normal.
    let apart = "prior.source={sd=10,regions=1} prior.concentration.sd=0 time.steps=20 filter.lag=20 totals.period=all";
    let mut chi2 = 0.0;
    for seed in 1..=40 {
        let summary =
            folder.json(&format!("run twin.toml {PLAIN} {apart} {offsets} seed={seed} score.halves=1"));
        chi2 += number(&summary, "halves.z.total").powi(2);
    }
    // The quantiles of 0.1 % and 99.9 %, for 40 degrees of freedom.
    assert!((17.9..73.4).contains(&chi2), "{chi2}");
    let real = as_real(&folder, &format!("{PLAIN} {offsets}"));
    let summary =
        folder.json(&format!("run twin.toml {real} {PLAIN} filter.lag=10 score.halves=4 totals.period=50"));
    assert!(
        number(&summary, "halves.z.total") > 2.0 && warns_of(&summary, "two halves"),
        "{}",
        summary["halves"]
    );
}

#[test]
fn a_twin_s_observations_hold_every_term_for_the_exact_filter_and_an_ensemble() {
    let folder = twin();
    let exact = folder.json("run twin.toml");
    let ensemble = folder.json("run twin.toml filter.scheme=letkf filter.members=600 filter.witnesses=0");
    assert!((number(&exact, "chi2") - 1.0).abs() < 0.1);
    assert!((number(&ensemble, "log_likelihood") - number(&exact, "log_likelihood")).abs() < 0.05);
}

#[test]
fn a_total_that_no_station_sees_has_no_share_of_the_data() {
    let layout = "observations.positions=[0.5,1.5,2.5] model.velocity=1 model.diffusivity=0 time.steps=60 filter.lag=10";
    let regions =
        "totals.regions={above=[1,3],below=[3,6]} totals.period=30 prior.source.correlation_length=8";
    let summary = twin().json(&format!("run twin.toml {PLAIN} {layout} {regions}"));
    let [above, below] = ["above", "below"].map(|region| totals(&summary, region)[1]);
    assert!(number(below, "reduction") > 0.5 && number(below, "data_share").abs() < 1e-6, "{below}");
    assert!(number(above, "data_share") > 0.5, "{above}");
}
