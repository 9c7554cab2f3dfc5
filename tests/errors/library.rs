//! Witnesses from Rust.

use super::*;
use enflux::ndarray::{ArrayViewMut2, Axis};
use enflux::{Algorithm, Experiment, Filter, Grid, Measurement, Model, Observations, Prior, Result, Step};

/// Each cell gains the parameter `gain`, if there is one, in each step.
struct Boxes(Grid);

impl Model for Boxes {
    fn grid(&self) -> &Grid {
        &self.0
    }

    fn advance(&self, step: &Step, mut state: ArrayViewMut2<f64>) -> Result<()> {
        if let Some(gain) = step.parameter("gain") {
            state += &gain.insert_axis(Axis(0));
        }
        Ok(())
    }
}

/// One box of 0 ± 2, observed once with an error of 1, at the end of the first of four steps.
fn one_box() -> Experiment {
    let experiment =
        Experiment::new(Boxes(Grid::open(1, 1.0).unwrap()), &Prior::new(0.0, 2.0, 0.0), 0.0, 1.0, 4);
    experiment.unwrap().observe(Observations::given([Measurement::new(1.0, 0.5, 1.0, 1.0)])).unwrap()
}

const WITNESSES: usize = 20_000;

#[test]
fn witnesses_show_the_error_of_whatever_gain_the_mean_took() {
    for algorithm in [Algorithm::Letkf, Algorithm::Enkf, Algorithm::Pi, Algorithm::Denkf, Algorithm::EnkfN] {
        let filter = Filter::new(algorithm).members(3).inflation(0.3).witnesses(WITNESSES);
        let results = one_box().run(&filter).unwrap();
        // The innovation is 1, so the analysis is the gain.
        let gain = results.field("state_analysis").unwrap()[[0, 0]];
        let error = (2.0 * (1.0 - gain)).hypot(gain);
        assert_near(results.field("state_analysis_error").unwrap()[[0, 0]], error, error * chance(WITNESSES));
        assert_near(results.expected_error("state_analysis").unwrap(), error, error * chance(WITNESSES));
    }
}

#[test]
fn an_uncertain_parameter_and_the_model_s_noise_widen_the_error() {
    let filter = Filter::new(Algorithm::Letkf).members(2000).witnesses(WITNESSES);
    let growth = |experiment: Experiment| {
        let results = experiment.run(&filter).unwrap();
        let errors = results.field("state_analysis_error").unwrap();
        errors[[3, 0]].powi(2) - errors[[0, 0]].powi(2)
    };
    assert_eq!(growth(one_box()), 0.0);
    assert_near(growth(one_box().model_noise(0.5)), 3.0 * 0.25, 0.05);
    // The analysis leaves a fifth of the first step's gain, and three more steps add theirs.
    assert_near(growth(one_box().uncertain_parameter("gain", 0.0, 0.5)), 0.25 * (3.2f64.powi(2) - 0.04), 0.1);
}

#[test]
fn the_library_gives_the_errors_of_the_command() {
    let folder = ring();
    let summary = folder.json("run ring.toml time.steps=12 totals=none filter.witnesses=9");
    let experiment =
        Experiment::from_config(folder.path("ring.toml"), &["time.steps=12", "totals=none"]).unwrap();
    let filter = Filter::new(Algorithm::Letkf).lag(16).localisation(20.0, enflux::Taper::GaspariCohn);
    let results = experiment.run(&filter.witnesses(9)).unwrap();
    let errors = results.field("source_smoothed_error").unwrap();
    assert!(errors.iter().eq(&folder.read("ring.h5", "source_smoothed_error")));
    assert_eq!(
        results.expected_error("source_smoothed"),
        summary["expected_error"]["source_smoothed"].as_f64()
    );
}
