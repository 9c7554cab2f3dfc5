//! Files that a released version stored open in this one. The fixtures are never made again.

use super::*;
use serde_json::Value;

/// A copy of a format's files. Each of `cases/` has a config, its output and summary, and the same run stopped midway.
fn stored(version: usize) -> Folder {
    let folder = Folder::new();
    folder.copy_in(format!("{}/tests/data/stored/v{version}", env!("CARGO_MANIFEST_DIR")).as_ref(), "");
    folder
}

fn version_one() -> Folder {
    stored(1)
}

/// Another processor's vectors may change the last bits.
fn is_same(old: f64, new: f64) -> bool {
    old.to_bits() == new.to_bits() || (old - new).abs() < 1e-8 * (1.0 + new.abs())
}

fn assert_same_result(folder: &Folder, finished: &str, output: &str) {
    let stored = folder.bits(finished);
    assert!(stored.len() > 5);
    for (name, bits) in stored.into_iter().filter(|(name, _)| !name.contains("seconds")) {
        let (old, new): (Vec<f64>, _) =
            (bits.into_iter().map(f64::from_bits).collect(), folder.read(output, &name));
        let same = old.len() == new.len() && old.iter().zip(&new).all(|(&old, &new)| is_same(old, new));
        assert!(same, "{name} of {finished} was {old:?} and is {new:?}");
    }
}

/// `new` may have more keys. Timings and the words of warnings may differ.
fn assert_same_summary(old: &Value, new: &Value, path: &str) {
    match (old, new) {
        (Value::Object(old), Value::Object(_)) => {
            for (key, old) in old.iter().filter(|(key, _)| !["seconds", "warnings"].contains(&key.as_str())) {
                assert_same_summary(old, &new[key], &format!("{path}.{key}"));
            }
        }
        (Value::Array(old), Value::Array(new)) if old.len() == new.len() => {
            old.iter().zip(new).for_each(|(old, new)| assert_same_summary(old, new, path));
        }
        _ => {
            let is_close = old.as_f64().zip(new.as_f64()).is_some_and(|(old, new)| is_same(old, new));
            assert!(is_close || old == new, "{path} was {old} and is {new}");
        }
    }
}

/// The summary of a command that must go on from a checkpoint.
fn resume(folder: &Folder, line: &str) -> Value {
    let output = folder.output(&format!("{line} --resume --json"));
    let message = common::stderr(&output);
    assert!(output.status.success() && message.contains("resuming "), "{line}: {message}");
    serde_json::from_slice(&output.stdout).unwrap()
}

fn assert_resumes(command: &str, case: &str) {
    assert_resumes_in(&version_one(), command, case);
}

fn assert_resumes_in(folder: &Folder, command: &str, case: &str) {
    let at = |name: &str| format!("cases/{case}/{name}");
    let summary = resume(folder, &format!("{command} {} -o {}", at("run.toml"), at("stopped.h5")));
    assert_same_result(folder, &at("finished.h5"), &at("stopped.h5"));
    assert_same_summary(&serde_json::from_str(&folder.text(&at("finished.json"))).unwrap(), &summary, case);
}

#[test]
fn a_checkpoint_of_version_one_gives_its_stored_result() {
    let folder = version_one();
    assert!(resume(&folder, "run run.toml -o stopped.h5")["warnings"].to_string().contains("dilutes"));
    assert_same_result(&folder, "finished.h5", "stopped.h5");
}

/// The other cases have a log-normal parameter, or regions under localisation, which that version got wrong.
#[test]
fn a_config_of_version_one_gives_its_stored_estimates() {
    let folder = version_one();
    for case in ["bias", "kalman", "courant"] {
        folder.json(&format!("run cases/{case}/run.toml model.substeps=1 -o anew.h5"));
        for name in ["concentration_analysis", "source_analysis_spread", "source_smoothed"] {
            let stored = folder.read(&format!("cases/{case}/finished.h5"), name);
            assert!(largest_difference(&stored, &folder.read("anew.h5", name)) < 1e-8, "{case}: {name}");
        }
    }
    assert_eq!(folder.json("run run.toml")["observations"]["used"], 19);
}

#[test]
fn totals_and_regions_of_version_one_resume_as_they_began() {
    assert_resumes("run", "regions");
}

#[test]
fn parameters_and_offsets_of_version_one_resume_as_they_began() {
    assert_resumes("run", "lognormal");
    assert_resumes("run", "bias");
}

#[test]
fn positive_sources_of_version_one_resume_as_they_began() {
    assert_resumes("run", "positive");
    assert_resumes("run", "factors");
}

#[test]
fn long_steps_of_version_one_resume_as_they_began() {
    assert_resumes("run", "kalman");
    assert_resumes("run", "courant");
}

#[test]
fn a_fine_field_of_version_one_stays_sampled_with_a_warning() {
    assert_resumes("run", "field");
    let summary = resume(&version_one(), "run cases/field/run.toml -o cases/field/stopped.h5");
    assert!(
        summary["warnings"].to_string().contains("`prior.source.mean` at the cells' centres"),
        "{summary}"
    );
}

#[test]
fn a_comparison_of_version_one_resumes() {
    assert_resumes("compare", "compare");
}

#[test]
fn every_output_of_version_one_is_drawn() {
    let folder = version_one();
    let cases = "regions lognormal bias positive factors kalman courant compare stations network";
    for stem in cases.split(' ').map(|case| format!("cases/{case}/finished")).chain(["finished".into()]) {
        folder.json(&format!("report {stem}.h5 -o page.html"));
        assert!(folder.text("page.html").contains("<svg"), "{stem}");
    }
}

#[test]
fn files_of_version_two_resume_and_are_drawn() {
    let folder = stored(2);
    for case in ["witnesses", "kalman", "ienks"] {
        assert_resumes_in(&folder, "run", case);
        folder.json(&format!("report cases/{case}/finished.h5 -o page.html"));
        assert!(folder.text("page.html").contains("<svg"), "{case}");
    }
}

#[test]
fn a_checkpoint_of_version_two_matches_its_stored_checksums() {
    let folder = stored(2);
    assert!(
        hdf5::File::open(folder.path("cases/witnesses/summed.h5.checkpoint")).unwrap().link_exists("header")
    );
    resume(&folder, "run cases/witnesses/run.toml -o cases/witnesses/summed.h5");
    assert_same_result(&folder, "cases/witnesses/finished.h5", "cases/witnesses/summed.h5");
}

#[test]
fn an_inversion_through_footprints_of_version_two_is_reproduced_and_drawn() {
    let folder = Folder::new();
    folder
        .copy_in(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/stored/v2/cases/footprints").as_ref(), "");
    // For its invented inputs.
    folder.json("init island");
    let summary = folder.json("run run.toml -o anew.h5");
    assert_same_result(&folder, "finished.h5", "anew.h5");
    assert_same_summary(
        &serde_json::from_str(&folder.text("finished.json")).unwrap(),
        &summary,
        "footprints",
    );
    folder.json("report finished.h5 -o page.html");
    assert!(folder.text("page.html").contains("<svg"));
}

#[test]
fn a_newer_format_is_refused_with_the_remedy() {
    let folder = version_one();
    for file in ["finished.h5", "stopped.h5.checkpoint"] {
        hdf5::File::open_rw(folder.path(file))
            .unwrap()
            .attr("format_version")
            .unwrap()
            .write_scalar(&99)
            .unwrap();
    }
    folder.write("newer.toml", format!("format_version = 99\n{SMALL}"));
    for line in ["report finished.h5", "run run.toml -o stopped.h5 --resume", "run newer.toml"] {
        let message = folder.fails(line, 2);
        assert!(message.contains("99") && message.contains("upgrade"), "{message}");
    }
}
