//! An observation that lasts longer than a step is compared with the mean over its period.
//!
//! With no transport, a cell's concentration after t days is c + s t + ∫ PULSES, for an unknown start c and an
//! unknown steady source s. The pulses bend it, so that its mean over a period is not its value in the middle.

use super::*;

const PULSES: [f64; 8] = [0.0, 12.0, 0.0, -20.0, 0.0, 0.0, 16.0, 0.0];

/// In hours. They overlap, follow each other within a step, and have an instant among them.
const PERIODS: [[u32; 2]; 5] = [[0, 72], [30, 132], [96, 96], [138, 192], [72, 168]];

/// The mean of ∫ PULSES over a period, by trapezoids of an hour, between which it is straight.
fn pulsed([from, to]: [u32; 2]) -> f64 {
    let at = |hour: u32| (0..hour as usize).map(|hour| PULSES[hour / 24] / 24.0).sum::<f64>();
    if from == to {
        return at(from);
    }
    (from..to).map(|hour| at(hour).midpoint(at(hour + 1))).sum::<f64>() / f64::from(to - from)
}

/// In days.
fn middle([from, to]: [u32; 2]) -> f64 {
    f64::from(from + to) / 48.0
}

fn mean(period: [u32; 2], start: f64, source: f64) -> f64 {
    start + source * middle(period) + pulsed(period)
}

/// Three cells, of which the middle one has these values over the periods.
fn observing(values: [f64; 5], error: f64) -> Folder {
    let date = |hour: u32| format!("2021-01-{:02} {:02}:00", 1 + hour / 24, hour % 24);
    let row = |(&[from, to], value): (&[u32; 2], f64)| format!("A,{},{},{value}\n", date(from), date(to));
    let rows: String = PERIODS.iter().zip(values).map(row).collect();
    let config = format!(
        "model = {{ cells = 3, length = 3 }}\ntime = {{ start = 2021-01-01, step = 1, steps = 8, unit = 'day' }}\n\
         prior.concentration.sd = 2\n\
         prior.source = {{ sd = 1, mean = {{ period = 8, values = {PULSES:?}, interpolation = 'previous' }} }}\n\
         observations = [{{ files = 'input', position = 1.5, error = {error} }}]\n"
    );
    let folder = Folder::new();
    folder.write("run.toml", config).write("input", format!("station,from,to,value\n{rows}"));
    folder
}

/// The middle cell's, after the last step.
fn last(folder: &Folder, name: &str) -> f64 {
    folder.read("run.h5", name)[7 * 3 + 1]
}

/// Of the observations, in the order of [`PERIODS`].
fn by_period(folder: &Folder, name: &str) -> [f64; 5] {
    let [times, numbers] = ["time", name].map(|name| folder.read("run.h5", &format!("observations/{name}")));
    let first = times.iter().copied().fold(f64::INFINITY, f64::min) - 86_400.0 * middle(PERIODS[0]);
    PERIODS.map(|period| {
        numbers[times.iter().position(|time| (time - first - 86_400.0 * middle(period)).abs() < 1.0).unwrap()]
    })
}

#[test]
fn the_kalman_filter_agrees_with_least_squares_on_the_means() {
    let values = [9.0, 4.0, -3.0, 11.0, 0.5];
    let folder = observing(values, 0.5);
    folder.json("run run.toml filter.scheme=kalman");
    // The normal equations of (c, s), which start from the prior's precision.
    let mut precision = [0.25, 0.0, 1.0];
    let mut pull = [0.0; 2];
    for (period, value) in PERIODS.into_iter().zip(values) {
        let time = middle(period);
        precision.iter_mut().zip([1.0, time, time * time]).for_each(|(sum, term)| *sum += 4.0 * term);
        pull.iter_mut()
            .zip([1.0, time])
            .for_each(|(sum, term)| *sum += 4.0 * term * (value - pulsed(period)));
    }
    let [cc, cs, ss] = precision;
    let determinant = cc * ss - cs * cs;
    let start = (ss * pull[0] - cs * pull[1]) / determinant;
    let source = (cc * pull[1] - cs * pull[0]) / determinant;
    for (name, expected) in [
        ("source_analysis", source),
        ("source_analysis_spread", (cc / determinant).sqrt()),
        ("concentration_analysis", mean([192, 192], start, source)),
    ] {
        assert!(
            (last(&folder, name) - expected).abs() < 1e-9,
            "{name}: {} for {expected}",
            last(&folder, name)
        );
    }
}

#[test]
fn every_ensemble_scheme_recovers_the_truth_from_precise_means() {
    let folder = observing(PERIODS.map(|period| mean(period, 1.5, -0.75)), 1e-3);
    let schemes = ["letkf", "etkf", "enkf", "ensrf"].map(|scheme| format!("filter.scheme={scheme}"));
    let options =
        ["filter.localisation.radius=0.9", "filter.lag=3", "filter.witnesses=8", "observations.average=true"];
    for keys in schemes.iter().map(String::as_str).chain(options) {
        folder.json(&format!("run run.toml {keys}"));
        let source = last(&folder, "source_analysis");
        assert!((source + 0.75).abs() < 0.005, "{keys}: {source}");
        let end = last(&folder, "concentration_analysis");
        assert!((end - mean([192, 192], 1.5, -0.75)).abs() < 0.02, "{keys}: {end}");
    }
}

#[test]
fn the_stored_forecast_and_a_twins_value_are_means_too() {
    let folder = observing([0.0; 5], 1e-6);
    let assert_means = |name: &str, start: f64, source: f64| {
        let expected = PERIODS.map(|period| mean(period, start, source));
        let got = by_period(&folder, name);
        assert!(
            got.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-4),
            "{name}: {got:?} for {expected:?}"
        );
    };
    for scheme in ["kalman", "letkf"] {
        let known = "prior.concentration.sd=0 prior.source.sd=1e-9";
        folder.json(&format!("run run.toml filter.scheme={scheme} observations.error=1 {known}"));
        assert_means("forecast", 0.0, 0.0);
        assert_means("analysis", 0.0, 0.0);
    }
    let truth = format!(
        "{{ period = 8, values = {:?}, interpolation = 'previous' }}",
        PULSES.map(|pulse| pulse + 2.0)
    );
    folder.write(
        "run.toml",
        format!("{}truth = {{ concentration = 3, source = {truth} }}", folder.text("run.toml")),
    );
    folder.json("run run.toml filter.scheme=kalman");
    assert_means("value", 3.0, 2.0);
}
