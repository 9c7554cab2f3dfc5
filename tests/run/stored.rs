//! Files that a released version stored open in this one. The fixtures are never made again.

use super::*;

/// A copy of tests/data/stored/v1: a config with its table, its output, and the same run stopped midway.
fn version_one() -> Folder {
    let folder = Folder::new();
    for entry in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/stored/v1")).unwrap() {
        let entry = entry.unwrap();
        folder.write(entry.file_name().to_str().unwrap(), std::fs::read(entry.path()).unwrap());
    }
    folder
}

/// Another processor's vectors may change the last bits.
fn assert_same_result(folder: &Folder, output: &str) {
    for (name, bits) in folder.bits("finished.h5") {
        let same = |(&old, new): (&u64, f64)| {
            old == new.to_bits() || (f64::from_bits(old) - new).abs() < 1e-8 * (1.0 + new.abs())
        };
        let new = folder.read(output, &name);
        assert!(new.len() == bits.len() && bits.iter().zip(new).all(same), "{name}");
    }
}

#[test]
fn a_config_and_a_checkpoint_of_version_one_give_its_stored_result() {
    let folder = version_one();
    assert!(
        common::stderr(&folder.output("run run.toml -o stopped.h5 --resume")).contains("resuming after step")
    );
    assert_same_result(&folder, "stopped.h5");
    folder.json("run run.toml");
    assert_same_result(&folder, "run.h5");
}

#[test]
fn an_output_of_version_one_is_drawn() {
    let folder = version_one();
    folder.json("report finished.h5");
    assert!(folder.text("finished.html").contains("<svg"));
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
