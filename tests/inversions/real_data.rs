//! The shipped inversions of the globe, against figures from elsewhere; and a river whose background drifts.

use super::*;
use std::f64::consts::TAU;

const DECADE: &str = "totals.period=[[2008-01-01,2018-01-01]]";

fn posterior(summary: &Value, region: &str) -> f64 {
    number(totals(summary, region)[0], "posterior")
}

fn of_year<'a>(summary: &'a Value, region: &str, year: f64) -> &'a Value {
    let label = year.to_string();
    totals(summary, region).into_iter().find(|total| total["period"] == *label).unwrap()
}

/// The first two numbers of each line that starts with two.
fn by_year(text: &str) -> Vec<(f64, f64)> {
    let row = |line: &str| {
        let mut numbers =
            line.split([',', ' ']).filter(|word| !word.is_empty()).map(|word| word.parse().ok());
        Some((numbers.next()??, numbers.next()??))
    };
    text.lines().filter_map(row).collect()
}

fn rms(values: impl Iterator<Item = f64>) -> f64 {
    let squares: Vec<f64> = values.map(|value| value * value).collect();
    (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
}

/// Saunois et al. (2020) give 576 Tg/yr for 2008-17, about 65 % of it south of 30°N.
#[test]
fn methane_agrees_with_the_global_budget_and_its_changes_are_surer_than_its_level() {
    let Some(folder) = common::with_data(&["methane"]) else { return };
    let summary = folder.json("run configs/methane.toml");
    assert!(summary["scheme"] == "kalman" && summary["warnings"] == serde_json::json!([]), "{summary}");
    let mean = |region: &str, name: &str| {
        (2008..2018).map(|year| number(of_year(&summary, region, year.into()), name)).sum::<f64>() / 10.0
    };
    let total = mean("total", "posterior");
    let error = mean("total", "posterior_spread");
    assert!((total - 576.0).abs() < error, "{total} ± {error}");
    // The sink is all but the whole of the source, and is known to a tenth.
    assert!((error / total - 0.1).abs() < 0.01, "{error}");
    assert!(mean("total", "change_spread") < 0.1 * error);
    assert!(mean("south of 60S", "posterior").abs() < 8.0);
    assert!((0.6..0.75).contains(&(mean("south of 30N", "posterior") / total)));
    assert!((number(&summary, "chi2") - 1.0).abs() < 0.05);
}

#[test]
fn methane_has_settled_in_the_substeps() {
    let Some(folder) = common::with_data(&["methane"]) else { return };
    let run = format!("run configs/methane.toml prior.parameters=none {DECADE}");
    let shipped = folder.json(&run);
    let finer = folder.json(&format!("{run} model.substeps={}", 4.0 * number(&shipped, "substeps")));
    for region in ["north", "south", "south of 30N", "south of 60S", "total"] {
        let moved = (posterior(&finer, region) - posterior(&shipped, region)).abs();
        assert!(moved < 0.2 * number(totals(&shipped, region)[0], "posterior_spread"), "{region}: {moved}");
    }
}

#[test]
fn the_halves_of_the_methane_stations_agree() {
    let Some(folder) = common::with_data(&["methane"]) else { return };
    let summary = folder.json("run configs/methane.toml prior.parameters=none score.halves=2");
    let z = summary["halves"]["z"].as_object().unwrap();
    assert!(z.len() == 5 && z.values().all(|z| z.as_f64().unwrap() < 1.5), "{z:?}");
}

/// The figures are those of an exact filter in NumPy, with a uniform lifetime and one substep. Only the row with a
/// cycle and offsets is fitted here, since a fit takes some fifty runs; docs/globe.md has the others' fits.
#[test]
fn each_term_raises_the_likelihood_of_methane_as_in_an_independent_filter() {
    let Some(folder) = common::with_data(&["methane"]) else { return };
    let plain = "configs/methane.toml model.lifetime=9.1 model.diffusivity=1 model.substeps=1 prior.parameters=none \
                 filter.lag=0 observations.correlated=none observations.error=10 prior.source.drift=60 \
                 observations.bias.sd=8 prior.source.cycle.sd=100";
    let lasting = "observations.error=3.1 observations.bias.sd=5.5 observations.correlated={sd=6.15,time=0.075} \
                   prior.source.drift=7.5";
    for (changes, log_likelihood, forecast_rms) in [
        ("prior.source.cycle=none observations.bias=none", -3.95, 14.3),
        ("prior.source.cycle=none", -3.86, 13.6),
        (lasting, -3.36, 7.6),
    ] {
        let summary = folder.json(&format!("run {plain} {changes}"));
        assert!((number(&summary, "log_likelihood") - log_likelihood).abs() < 0.005, "{changes}");
        assert!((number(&summary, "residuals.forecast_rmse") - forecast_rms).abs() < 0.05, "{changes}");
    }
    let fit = folder.json(&format!("fit {plain}"));
    assert!((number(&fit, "log_likelihood") + 3.39).abs() < 0.005, "{fit}");
    for (key, expected) in [
        ("observations.error", 6.774),
        ("observations.bias.sd", 5.9),
        ("prior.source.drift", 10.0),
        ("prior.source.cycle.sd", 185.0),
    ] {
        let [low, high] = [0, 1].map(|end| fit["interval"][key][end].as_f64().unwrap());
        assert!((low..high).contains(&expected), "{key}: {fit}");
    }
    assert!(warns_of(&fit, "observations.correlated") && !warns_of(&fit, "offsets"), "{fit}");
}

#[test]
fn sf6_in_methane_s_atmosphere_is_within_four_percent_of_agage_and_northern() {
    let Some(folder) = common::with_data(&["methane", "sf6"]) else { return };
    let atmosphere = |name: &str| {
        let config: toml::Table = folder.text(&format!("configs/{name}.toml")).parse().unwrap();
        let model = ["cells", "diffusivity", "substeps"].map(|key| config["model"][key].clone());
        (model, config["prior"]["parameters"]["diffusivity"].clone())
    };
    assert_eq!(atmosphere("methane"), atmosphere("sf6"));
    let summary = folder.json("run configs/sf6.toml prior.parameters=none");
    let mut agage = by_year(&folder.text("data/sf6/agage-sf6-emissions.csv"));
    agage.retain(|(year, _)| (1997.0..=2014.0).contains(year));
    let found = |region: &str, year: f64| number(of_year(&summary, region, year), "posterior");
    let miss = rms(agage.iter().map(|&(year, agage)| found("total", year) / agage - 1.0));
    assert!(agage.len() == 18 && miss < 0.04, "{miss}");
    let sum = |region: &str| agage.iter().map(|&(year, _)| found(region, year)).sum::<f64>();
    assert!((0.9..1.0).contains(&(sum("north") / sum("total"))));
    assert!((number(&summary, "chi2") - 1.0).abs() < 0.1);
}

const RIVER: &str = r#"
[model]
geometry = "open"
cells = 30
length = 45.0
velocity = 1.26
inflow = 12.0

[time]
step = 1.0
steps = 336

[prior]
concentration = { mean = 12.0, sd = 2, correlation_length = 10.0 }
source = { sd = 0.1, correlation_length = 2, drift = 0.05 }

[[observations]]
files = "zinc.csv"
error = 0.4

[filter]
scheme = "kalman"
lag = 36

[totals]
factor = 2700.0
period = 48
"#;

/// Plug flow, sampled every few hours with an error of 0.3. The background climbs from 12 to 18 and swings by 1 as
/// it does; from hour 96 to 240, 400 g/h enter at km 21, where the river holds 60 g/km for each unit.
fn zinc() -> String {
    use rand::SeedableRng;
    use rand_distr::Distribution;
    let mut random = rand::rngs::StdRng::seed_from_u64(1);
    let noise = rand_distr::Normal::new(0.0, 0.3).unwrap();
    let mut table = "time,position,value\n".to_owned();
    for sample in 0..300 {
        let time = 1.1 * f64::from(sample) + 1.0;
        let km = [1.5, 14.0, 27.0, 41.0][sample as usize % 4];
        let entered = (time - km / 1.26).max(0.0);
        let background = 12.0 + 6.0 * entered / 336.0 + (TAU * entered / 80.0).sin();
        let is_polluted = km > 21.0 && (96.0..240.0).contains(&(time - (km - 21.0) / 1.26));
        let leak = if is_polluted { 400.0 / (60.0 * 1.26) } else { 0.0 };
        table += &format!("{time},{km},{}\n", background + leak + noise.sample(&mut random));
    }
    table
}

#[test]
fn a_drifting_background_is_named_and_once_estimated_shows_no_leak_that_is_not_there() {
    let folder = Folder::new();
    folder.write("river.toml", RIVER).write("zinc.csv", zinc());
    let after = |summary: &Value| number(totals(summary, "total")[6], "posterior");
    assert!(after(&folder.json("run river.toml")) > 200.0);
    let fit = folder.json("fit river.toml");
    assert!(warns_of(&fit, "add prior.inflow"), "{fit}");

    let fit = folder.json("fit river.toml prior.inflow={sd=2,drift=0.1}");
    assert!(!warns_of(&fit, "prior.inflow"), "{fit}");
    let summary = folder.json("run river.fitted.toml");
    let found = totals(&summary, "total");
    assert_eq!(found.len(), 7);
    for (total, truth) in found.into_iter().zip([0.0, 0.0, 400.0, 400.0, 400.0, 0.0, 0.0]) {
        assert!(
            (number(total, "posterior") - truth).abs() < 2.0 * number(total, "posterior_spread"),
            "{total}"
        );
    }
    assert!(after(&summary).abs() < 100.0);
}
