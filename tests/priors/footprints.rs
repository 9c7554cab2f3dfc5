//! The keys of a source's prior in an inversion through footprints.

use super::*;

const BY_COUNTRY: &str = "prior.source.regions={file='island-countries.nc',names=['Westland','Eastland']}";

/// By cell there are more unknowns than observations, and by country fewer, so both exact solvers run.
#[test]
fn a_window_of_two_steps_is_a_step_of_twice_the_length() {
    let folder = Folder::with(&["island"]);
    for unknowns in ["", BY_COUNTRY] {
        let common = format!("run island.toml time.end=2024-06-07 prior.source.relaxation_time=4 {unknowns}");
        let long = folder.json(&format!("{common} time.steps=3 -o long.h5"));
        let short = folder.json(&format!("{common} time.steps=6 prior.source.window=2 -o short.h5"));
        for key in ["prior_spread", "posterior", "posterior_spread"] {
            assert_close(&of_totals(&short, key), &of_totals(&long, key), 1e-8, key);
        }
        for field in ["source_smoothed", "source_smoothed_spread"] {
            let long = folder.read("long.h5", field);
            let repeated: Vec<f64> = long.chunks(long.len() / 3).flat_map(|map| map.repeat(2)).collect();
            let largest = long.iter().copied().fold(0.0, f64::max);
            assert_close(&folder.read("short.h5", field), &repeated, 1e-9 * largest, field);
        }
    }
}

/// A cycle adds nothing to the mean over its period, and its mean over half of that has 2/π of its sd.
#[test]
fn a_cycle_widens_the_prior_of_half_its_period_and_not_that_of_the_whole() {
    let folder = Folder::with(&["island"]);
    let periods = "totals.period=[[2024-06-01,2024-07-01],[2024-06-01,2024-06-16]]";
    let common = format!("run island.toml time.steps=4 {periods} {BY_COUNTRY}");
    let plain = of_totals(&folder.json(&common), "prior_spread");
    let cyclic =
        of_totals(&folder.json(&format!("{common} prior.source.cycle={{period=30,sd=0.5}}")), "prior_spread");
    let ratios: Vec<f64> = cyclic.iter().zip(plain).map(|(cyclic, plain)| cyclic / plain).collect();
    let half = std::f64::consts::FRAC_2_PI.hypot(1.0);
    assert_close(&ratios, &[1.0, 1.0, 1.0, half, half, half], 1e-9, "ratios");
}

#[test]
fn what_footprints_cannot_take_is_refused_by_name_with_the_reason() {
    let folder = Folder::with(&["island"]);
    let map = "prior.source.scale_factors=false prior.source.sd={file='island-flux.nc'}";
    for (change, words) in [
        ("prior.source.drift={file='island-flux.nc'}".to_owned(), ["prior.source.drift", "one pattern"]),
        (format!("{map} prior.source.drift=1e-9"), ["prior.source.drift", "one pattern"]),
        (
            format!("{map} time.steps=4 prior.source.cycle={{period=30,sd=1e-9}}"),
            ["prior.source.cycle.sd", "one pattern"],
        ),
        ("prior.source.cycle={period=30,sd=0.1}".into(), ["prior.source.cycle.harmonics", "shorter step"]),
        ("prior.source.window=0".into(), ["prior.source.window", "at least 1"]),
        ("prior.source.drift=1 prior.source.relaxation_time=0".into(), ["prior.source.drift", "forgotten"]),
    ] {
        let message = folder.fails(&format!("check island.toml {change}"), 2);
        assert!(words.iter().all(|word| message.contains(word)), "{change}: {message}");
    }
}
