//! Priors, for every kind of model.

mod correlation;
mod course;
mod footprints;
mod positive;

use crate::common::{Folder, number};
use serde_json::Value;

/// Cells that exchange nothing, with a known concentration at the start, so that each holds the sum of its sources.
const STILL: &str = r#"
model = { geometry = "open", cells = 6, length = 6.0 }
time = { step = 1.0, steps = 6 }
observations = [{ files = "readings.csv", error = 0.5 }]
filter = { scheme = "kalman" }

[prior]
concentration = { sd = 0.0 }
source = { sd = 1.0 }
"#;

/// A folder that holds [`STILL`] as `still.toml`, with these rows of time, position and value.
fn still(readings: &str) -> Folder {
    let folder = Folder::new();
    folder.write("still.toml", STILL).write("readings.csv", format!("time,position,value\n{readings}"));
    folder
}

/// One number of each of a summary's totals.
fn of_totals(summary: &Value, key: &str) -> Vec<f64> {
    summary["totals"].as_array().unwrap().iter().map(|total| number(total, key)).collect()
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64, case: &str) {
    assert_eq!(found.len(), expected.len(), "{case}");
    let is_close = found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() <= tolerance);
    assert!(is_close, "{case}: {found:?} is not {expected:?}");
}

#[cfg(feature = "mpi")]
#[test]
fn exponential_and_positive_priors_have_the_same_bits_on_any_threads_and_ranks() {
    let folder = still("1,20,1\n2,130,2\n3,200,0.5\n");
    let wide = "run still.toml model.cells=211 model.length=211 time.steps=3 filter.scheme=letkf filter.members=8 \
                filter.witnesses=4 filter.localisation.radius=30 totals.regions={middle=[50,150]} prior.source.mean=1 \
                prior.source.correlation_length=2";
    let exponential = "prior.source.correlation=exponential prior.source.drift=0.2 \
                       prior.concentration={sd=1,drift=0.1,correlation='exponential',correlation_length=40}";
    for case in [
        format!("{exponential} model.geometry=periodic prior.source.positive=true"),
        format!("{exponential} prior.source.regions=7"),
        "prior.source.positive=true prior.source.sd={values=[0.5,1],positions=[0,211]} prior.source.relaxation_time=0".into(),
        "prior.source.positive=true prior.source.scale_factors=true prior.source.drift=[{from=60,to=90,rate=0.3}]".into(),
    ] {
        folder.json(&format!("{wide} {case} --threads 1 -o one.h5"));
        let output = folder.mpirun(3, &format!("{wide} {case} --threads 2 -o ranks.h5"));
        assert!(output.status.success(), "{case}: {}", crate::common::stderr(&output));
        folder.assert_same_bits("one.h5", "ranks.h5");
    }
}
