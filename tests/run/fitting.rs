//! Blocks, the gate, withheld stations, kernels and the diagnostics of the fit.

use super::*;

/// Three stations' readings of the prior's own mean concentration, changed by `change(station, step)`.
fn readings(folder: &Folder, change: impl Fn(&str, usize) -> f64) {
    let mut text = "time,station,position,value\n".to_owned();
    for (step, (name, position)) in
        (1..=30).flat_map(|step| [("A", 3), ("B", 6), ("=C", 25)].map(|station| (step, station)))
    {
        text += &format!("{step},{name},{position},{}\n", 1.0 + 0.1 * step as f64 + change(name, step));
    }
    folder.write("readings.csv", text);
}

#[test]
fn the_gate_drops_an_outlier_as_if_it_were_missing_and_names_its_station() {
    let folder = small();
    let with = |odd: f64, settings: &str| {
        readings(&folder, |name, step| if (name, step) == ("B", 12) { odd } else { 0.0 });
        folder.json(&format!("run small.toml {FROM_FILE} filter.scheme=enkf {settings}"))
    };
    with(f64::NAN, "-o missing.h5");
    assert_eq!(number(&with(50.0, ""), "observations.used"), 90.0);
    let gated = with(50.0, "observations.gate=4");
    assert_eq!(
        ["observations.used", "observations.skipped.rejected"].map(|path| number(&gated, path)),
        [89.0, 1.0]
    );
    let rejected: Vec<_> = gated["stations"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|one| one["rejected"] == 1)
        .map(|one| &one["name"])
        .collect();
    assert_eq!(rejected, ["B"]);
    assert_eq!(folder.read("small.h5", "rejected/step"), [12.0]);
    for name in ["source_smoothed", "observations/value"] {
        assert_eq!(folder.read("small.h5", name), folder.read("missing.h5", name));
    }
}

#[test]
fn a_withheld_station_is_scored_but_changes_nothing() {
    let folder = small();
    let with = |offset: f64, output: &str| {
        readings(&folder, |name, _| if name == "B" { offset } else { 0.0 });
        folder.json(&format!(
            "run small.toml {FROM_FILE} observations.withhold=B filter.inflation=1.1 -o {output}"
        ))
    };
    let (near, far) = (with(0.0, "near.h5"), with(5.0, "far.h5"));
    assert_eq!(folder.read("near.h5", "source_smoothed"), folder.read("far.h5", "source_smoothed"));
    assert_eq!([number(&far, "observations.withheld"), number(&far, "withheld.count")], [30.0, 30.0]);
    assert!(
        number(&near, "withheld.analysis_rmse") < 1e-9
            && (number(&far, "withheld.analysis_bias") - 5.0).abs() < 1e-9
    );
    assert_eq!(folder.read("far.h5", "withheld/position"), [6.0; 30]);
}

#[test]
fn each_block_adds_its_own_error_in_quadrature_and_a_mean_is_one_observation() {
    let folder = small();
    folder.write("readings.csv", "time,station,position,value,error\n0.25,A,4,1.0,0.1\n0.75,A,6,2.0,0.5\n");
    folder.write("two.toml", format!("{SMALL}\n[[observations]]\nerror = 0.4\naverage = true"));
    let summary = folder.json(&format!("run two.toml {FROM_FILE}"));
    assert_eq!(
        ["read", "used", "merged"].map(|name| number(&summary, &format!("observations.{name}"))),
        [4.0, 3.0, 1.0]
    );
    // The whole variances in the second block are 0.17 and 0.41, so the weights are 41 to 17.
    let [first, second] = [41.0 / 58.0, 17.0 / 58.0];
    let error_of_mean = f64::hypot(0.1 * first, 0.5 * second).hypot(0.4);
    for (name, expected) in [
        ("value", [1.0, first + 2.0 * second, 2.0]),
        ("time", [0.25, 0.25 * first + 0.75 * second, 0.75]),
        ("error", [0.05f64.sqrt(), error_of_mean, 0.29f64.sqrt()]),
    ] {
        assert!(
            largest_difference(&folder.read("two.h5", &format!("observations/{name}")), &expected) < 1e-15
        );
    }
}

#[test]
fn a_kernel_observes_the_weighted_departure_from_its_prior() {
    let folder = small();
    let kernel = "observations.kernel={width=4,weights=[0.2,0.5],prior=3}";
    folder.json(&format!("run small.toml observations.every=none observations.positions=[1] observations.error=1e-9 {kernel} filter.scheme=free"));
    let truth = folder.read("small.h5", "concentration_true");
    let expected: Vec<f64> = truth
        .chunks(37)
        .map(|c| 3.0 + 0.2 * (0.5 * (c[36] + c[0]) - 3.0) + 0.5 * (0.5 * (c[1] + c[2]) - 3.0))
        .collect();
    assert!(largest_difference(&folder.read("small.h5", "observations/value"), &expected) < 1e-8);
}

#[test]
fn an_exact_filter_passes_every_check_of_consistency() {
    let summary = small().json("run small.toml filter.scheme=kalman time.steps=1500 prior.source.relaxation_time=20 model.lifetime=30");
    let near_one = [
        "chi2",
        "desroziers.observation_variance_ratio",
        "desroziers.forecast_variance_ratio",
        "spread_over_error.source_smoothed",
    ];
    near_one
        .iter()
        .for_each(|path| assert!((number(&summary, path) - 1.0).abs() < 0.06, "{path} in {summary}"));
    // A calibrated Gaussian's mean CRPS is its spread over √π.
    let crps = number(&summary, "crps.source_analysis") * std::f64::consts::PI.sqrt();
    assert!((crps / number(&summary, "spread.source_analysis") - 1.0).abs() < 0.05);
    let ranks = summary["rank_histogram"]["source_analysis"].as_array().unwrap();
    assert!(ranks.iter().all(|count| (count.as_f64().unwrap() * 41.0 / (1500.0 * 37.0) - 1.0).abs() < 0.3));
    assert_eq!(summary["warnings"].as_array().unwrap().len(), 0);
}

#[test]
fn one_observation_gives_kalman_s_gain_as_its_degrees_of_freedom() {
    let folder = small();
    folder.write("readings.csv", "time,position,value\n0,3.5,2\n");
    let summary = folder.json(&format!("run small.toml {FROM_FILE} filter.scheme=kalman"));
    assert!((number(&summary, "degrees_of_freedom") - 0.25 / 0.29).abs() < 1e-12);
    assert!((number(&summary, "chi2") - 1.0 / 0.29).abs() < 1e-12);
}

#[test]
fn errors_that_are_far_off_earn_a_warning_that_says_which_way() {
    let folder = small();
    for (scatter, word) in [(2.0, "misfits are larger"), (0.01, "misfits are smaller")] {
        readings(&folder, |_, step| if step % 2 == 0 { scatter } else { -scatter });
        assert!(
            common::stderr(&folder.output(&format!("run small.toml {FROM_FILE} --quiet"))).contains(word)
        );
    }
}

#[test]
fn mixed_units_are_refused_until_the_run_names_one() {
    let folder = small();
    folder
        .write("a.csv", "time,position,value,unit\n1,3,1.5,ppm\n")
        .write("b.csv", "time,position,value,unit\n1,9,1200,ppb\n");
    let line = "run small.toml truth=none observations.every=none observations.files=['a.csv','b.csv']";
    assert!(folder.fails(line, 2).contains("model.unit"));
    folder.json(&format!("{line} model.unit=ppm"));
    assert!(largest_difference(&folder.read("small.h5", "observations/value"), &[1.5, 1.2]) < 1e-15);
}

#[test]
fn a_gate_that_shuts_out_a_real_change_is_warned_of() {
    let line = "run small.toml filter.scheme=kalman observations.gate=3 truth.source=0.3";
    let warns = |more: &str| small().json(&format!("{line} {more}"))["warnings"].to_string().contains("gate");
    assert!(!warns("") && warns("truth.changes=[{at=10,factor=30}]"));
}

#[test]
fn an_inventory_by_year_or_month_gives_each_period_its_own_value() {
    let folder = small();
    let line = "run small.toml truth=none observations=none filter.scheme=kalman model.cells=4 time.unit=day \
                time.start=2001-01-01 time.steps=380 prior.source.mean={file='inventory.csv'}";
    let priors = |inventory: &str, more: &str| {
        let summary = folder.write("inventory.csv", inventory).json(&format!("{line} {more}"));
        ([0, 1].map(|period| number(&summary, &format!("totals.{period}.prior")).round()), summary)
    };
    let (yearly, held) =
        ("year,source\n2000,100\n2001,200\n2002,300\n", "prior.source.mean.interpolation=previous");
    assert_eq!(priors(yearly, "").0[0], 200.0);
    let (by_year, summary) = priors(yearly, held);
    assert_eq!(by_year, [200.0, 300.0]);
    assert_eq!(
        [0, 1].map(|period| &summary["totals"][period]["period"]),
        ["2001", "2002-01-01 to 2002-01-16"]
    );
    let monthly = "time,source\n2001-01,10\n2001-02,20\n2001-03,30\n";
    assert_eq!(priors(monthly, &format!("{held} totals.period=month")).0, [10.0, 20.0]);
}
