//! The forms of the source, parameters, influence and the honesty of the totals.

use super::*;
use rayon::prelude::*;

#[test]
fn the_intervals_of_totals_cover_the_truth_as_often_as_they_claim() {
    let folder = small();
    let common = "model.cells=12 model.length=12 time.steps=12 totals.period=4 totals.regions.west=[0,5] filter.localisation=none";
    for filter in
        ["filter.scheme=kalman", "filter.members=300 filter.lag=0", "filter.members=300 filter.scheme=enkf"]
    {
        let misses = |seed: usize| {
            let summary = folder
                .json(&format!("run small.toml {common} {filter} seed={seed} --threads 1 -o {seed}.h5"));
            // The west in the middle period: one independent draw for each seed.
            let entry = |name: &str| number(&summary, &format!("totals.3.{name}"));
            ["prior", "posterior"]
                .map(|side| (entry(side) - entry("true")).abs() / entry(&format!("{side}_spread")))
        };
        let misses: Vec<[f64; 2]> = (0..200).into_par_iter().map(misses).collect();
        for side in 0..2 {
            let within =
                |spreads: f64| misses.iter().filter(|miss| miss[side] < spreads).count() as f64 / 200.0;
            println!("{filter}: {} and {}", within(1.0), within(1.96));
            // Three binomial standard errors.
            assert!((within(1.0) - 0.683).abs() < 0.1 && (within(1.96) - 0.95).abs() < 0.047, "{filter}");
        }
    }
}

#[test]
fn a_source_by_regions_and_windows_is_one_factor_on_the_inventory_in_each() {
    let folder = small();
    let inventory: Vec<f64> = (0..37).map(|cell| 0.1 + 0.01 * cell as f64).collect();
    let listed = format!("{inventory:?}").replace(' ', "");
    let common = format!(
        "run small.toml prior.source.mean={listed} prior.source.scale_factors=true prior.source.window=6 \
         prior.source.regions={{seam=[30,8],middle=[8,20]}} totals.period=6"
    );
    let summary = folder.json(&common);
    let source = folder.read("small.h5", "source_smoothed");
    let factor = |step: usize, cell: usize| source[step * 37 + cell] / inventory[cell];
    for (step, cell) in (0..30).flat_map(|step| (0..37).map(move |cell| (step, cell))) {
        let expected = match cell {
            8..20 => factor(step / 6 * 6, 8),
            20..30 => 1.0,
            _ => factor(step / 6 * 6, 0),
        };
        assert!((factor(step, cell) - expected).abs() < 1e-12, "{step} {cell}");
    }
    for period in 0..5 {
        let total = number(&summary, &format!("totals.{period}.posterior"));
        assert!((total - mean(&source[period * 6 * 37..][..6 * 37])).abs() < 1e-12);
    }
    let unaided = folder.json(&format!("{common} filter.scheme=free"));
    assert!(number(&summary, "rmse.source_smoothed") < 0.5 * number(&unaided, "rmse.source_smoothed"));
}

#[test]
fn once_the_observations_stop_the_source_relaxes_to_its_prior() {
    let folder = small();
    folder.write("readings.csv", "time,position,value\n2,5.5,3.0\n");
    for filter in ["filter.scheme=kalman", "filter.members=4000"] {
        folder.json(&format!(
            "run small.toml {FROM_FILE} prior.source.drift=none prior.source.relaxation_time=4 {filter}"
        ));
        let (source, spread) =
            (folder.read("small.h5", "source_analysis"), folder.read("small.h5", "source_analysis_spread"));
        let departure = |step: usize| source[(step - 1) * 37 + 5] - 0.1;
        assert!(departure(2) > 0.1 && (departure(10) / departure(2) - (-2.0f64).exp()).abs() < 1e-9);
        assert!((spread[29 * 37 + 5] / 0.2 - 1.0).abs() < 0.04);
    }
}

#[test]
fn the_flux_only_mode_is_nearly_as_good_as_the_joint_one_and_leaves_a_known_flux_s_concentration_alone() {
    let folder = Folder::with(&["feng2009"]);
    let error = |mode: &str| {
        number(
            &folder.json(&format!("run feng2009.toml time.steps=160 filter.mode={mode}")),
            "rmse.source_smoothed",
        )
    };
    let (flux_only, joint) = (error("flux-only"), error("joint"));
    assert!(flux_only != joint && flux_only < 1.1 * joint && flux_only < 0.012, "{flux_only} {joint}");

    let folder = small();
    let known = "run small.toml prior.source.sd=0 prior.source.drift=0";
    folder.json(&format!("{known} filter.scheme=free -o free.h5"));
    let moved = |mode: &str| {
        folder.json(&format!("{known} filter.mode={mode}"));
        largest_difference(
            &folder.read("free.h5", "concentration_analysis"),
            &folder.read("small.h5", "concentration_analysis"),
        )
    };
    assert!(moved("flux-only") < 1e-12 && moved("joint") > 0.1);
}

#[test]
fn a_positive_source_never_goes_below_zero_and_is_still_found() {
    let folder = small();
    let common = "run small.toml truth.source=[{from=10,to=20,rate=0.4}] filter.members=100 output.members=true score.steps=[10,30]";
    let lowest = || folder.read("small.h5", "source_members").into_iter().fold(f64::INFINITY, f64::min);
    folder.json(common);
    assert!(lowest() < -0.05);
    let unaided = number(&folder.json(&format!("{common} filter.scheme=free")), "rmse.source_smoothed");
    for form in ["", "prior.source.scale_factors=true prior.source.sd=1 prior.source.drift=0.2"] {
        let error = number(
            &folder.json(&format!("{common} prior.source.positive=true {form}")),
            "rmse.source_smoothed",
        );
        assert!(
            lowest() >= 0.0 && folder.read("small.h5", "source_smoothed").iter().all(|&rate| rate >= 0.0)
        );
        assert!(error < 0.5 * unaided, "{form}: {error} against {unaided}");
    }
}

#[test]
fn each_parameter_is_recovered_from_a_wrong_first_guess() {
    let folder = small();
    let known_source = "truth.source=[{from=5,to=12,rate=1}] prior.source={mean=[{from=5,to=12,rate=1}],sd=0.02,correlation_length=3}";
    let common = format!(
        "run small.toml {known_source} model.lifetime=10 time.steps=100 filter.members=100 observations.error=0.05"
    );
    for (name, guess, sd, truth) in
        [("velocity", 0.45, 0.2, 0.7), ("diffusivity", 0.5, 0.3, 0.2), ("lifetime", 16.0, 6.0, 10.0)]
    {
        for localisation in ["", "filter.localisation=none"] {
            let summary = folder
                .json(&format!("{common} {localisation} prior.parameters.{name}={{mean={guess},sd={sd}}}"));
            let found = number(&summary, "parameters.0.posterior");
            assert_eq!(number(&summary, "parameters.0.true"), truth);
            assert!(((found - truth) / (guess - truth)).abs() < 0.15, "{name} {localisation}: {found}");
            assert_eq!(folder.read("small.h5", "parameters/mean")[99], found);
        }
    }
}

#[test]
fn the_bias_of_a_block_and_of_each_station_is_recovered() {
    let folder = small();
    for (bias, truths) in
        [("true = 0.8", &[0.8][..]), ("by = \"station\", true = { b = 0.9, c = -0.7 }", &[0.0, 0.9, -0.7])]
    {
        let block = format!(
            "[[observations]]\npositions = {{ a = 4.0, b = 20.2, c = 20.7 }}\nerror = 0.2\nbias = {{ sd = 1.0, {bias} }}"
        );
        folder.write("biased.toml", format!("{SMALL}\n{block}"));
        let summary = folder.json("run biased.toml filter.members=200 time.steps=60");
        for (index, truth) in truths.iter().enumerate() {
            let [found, spread] = ["posterior", "posterior_spread"]
                .map(|name| number(&summary, &format!("parameters.{index}.{name}")));
            assert!((found - truth).abs() < 0.15 && spread < 0.2, "{bias}: {found} ± {spread}");
        }
    }
}

#[test]
fn the_region_of_influence_equals_finite_differences() {
    let folder = small();
    folder.write("flow.csv", "time,position,velocity\n0,0,0.5\n0,37,1.5\n8,0,1.2\n8,37,0.4\n");
    let common = "run small.toml model.geometry=open model.velocity={file='flow.csv'} model.lifetime=9 time.step=2 time.steps=5 \
                  filter.scheme=free truth.concentration=0";
    folder.json(&format!("{common} influence.position=20.25 influence.time=7.5"));
    let influence = folder.read("small.h5", "influence");
    assert!(influence[4 * 37..].iter().all(|&later| later == 0.0) && influence[14] > 0.01);
    for (step, cell) in [(0, 14), (0, 11), (1, 16), (2, 18), (2, 20), (3, 19), (3, 20)] {
        let entry = |index: usize| {
            format!(
                "{},{},{}\n",
                index / 37 * 2 + 1,
                (index % 37) as f64 + 0.5,
                u8::from(index == step * 37 + cell)
            )
        };
        folder.write(
            "pulse.csv",
            format!("time,position,value\n{}", (0..5 * 37).map(entry).collect::<String>()),
        );
        folder.json(&format!("{common} truth.source={{file='pulse.csv'}} -o pulse.h5"));
        let truth = folder.read("pulse.h5", "concentration_true");
        let at = |row: usize| 0.25 * truth[row * 37 + 19] + 0.75 * truth[row * 37 + 20];
        assert!((0.25 * at(2) + 0.75 * at(3) - influence[step * 37 + cell]).abs() < 1e-12, "{step} {cell}");
    }
}

#[test]
fn a_truth_with_other_model_settings_raises_the_error() {
    let folder = small();
    let same = folder.json("run small.toml -o same.h5");
    let other = folder.json("run small.toml truth.model.velocity=-0.7");
    assert_eq!(folder.read("same.h5", "source_true"), folder.read("small.h5", "source_true"));
    assert!(number(&other, "rmse.source_smoothed") > 1.5 * number(&same, "rmse.source_smoothed"));
}
