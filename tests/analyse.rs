//! `enflux analyse` on files that xarray, netCDF4 and h5py wrote. The cases are in tests/python/analyse/.

mod common;

use common::python::Python;
use common::{Folder, number};

fn cases(module: &str) {
    if let Some(python) = Python::find() {
        python.script(&Folder::new(), &format!("tests/python/analyse/{module}.py"), &[]);
    }
}

#[test]
fn the_update_is_kalmans_and_the_textbook_letkfs() {
    cases("update");
}

#[test]
fn grids_are_recognised_and_observations_placed_or_counted() {
    cases("grids");
}

#[test]
fn every_format_and_packing_is_read_and_kept() {
    cases("formats");
}

#[test]
fn bad_input_is_refused_and_a_failure_changes_no_file() {
    cases("faults");
}

#[test]
#[cfg(target_os = "linux")]
fn results_are_synced_and_named_before_what_they_replace_is_removed() {
    cases("durability");
}

#[test]
fn the_plume_example_recovers_its_source() {
    let Some(python) = Python::find() else { return };
    let folder = Folder::new();
    python.script(&folder, "examples/plume/cycle.py", &["work"]);
    let score = serde_json::from_str(&folder.text("work/score.json")).unwrap();
    assert!(number(&score, "final.error") < 0.5 * number(&score, "prior.error"), "{score}");
    assert!(number(&score, "final.correlation") > 0.9, "{score}");
    assert!((number(&score, "final.total") / number(&score, "truth.total") - 1.0).abs() < 0.1, "{score}");
}
