//! `enflux stations` on real records. The expected scores are those of an independent implementation.

use crate::common::python::Python;
use crate::common::{Folder, number, with_data};
use serde_json::Value;

/// Each RMSE must be within this fraction of its figure.
fn assert_scores(summary: &Value, within: f64, expected: &[(&str, f64)]) {
    for (method, expected) in expected {
        let rmse = number(summary, &format!("rmse.{method}"));
        assert!((rmse / expected - 1.0).abs() < within, "{method}: {rmse}, not {expected}");
    }
}

fn assert_row(summary: &Value, row: [f64; 5]) {
    assert_scores(
        summary,
        0.005,
        &Vec::from_iter(["mean", "idw", "gandin", "linear", "polynomial"].into_iter().zip(row)),
    );
    let best =
        summary["rmse"].as_object().unwrap().values().filter_map(Value::as_f64).fold(f64::MAX, f64::min);
    assert!(number(summary, "rmse.kriging") < 1.05 * best);
    let coverage = number(summary, "coverage.kriging");
    assert!((coverage - 0.95).abs() < 0.03, "{coverage}");
}

#[test]
fn the_irish_leave_one_out_table_is_reproduced() {
    let Some(folder) = with_data(&["komarov2001", "zuev2003"]) else { return };
    let all = folder.json("stations configs/komarov2001.toml estimate.methods=none");
    assert_row(&all, [1.444, 1.128, 0.997, 1.392, 1.246]);
    assert_scores(&all, 0.02, &[("extended", 1.287), ("diurnal", 1.55)]);
    assert!(number(&all, "rmse.kriging") <= 0.95);
    // The reports at 06 and 18 UTC are not used, and verify the forecasts between.
    assert!(number(&all, "by_lead.6.count.linear") > 18_000.0);
    assert!(number(&all, "by_lead.6.rmse.linear") > number(&all, "rmse.linear"));

    let five = folder.json("stations configs/zuev2003.toml estimate.methods=none");
    assert_row(&five, [1.582, 1.461, 1.463, 1.565, 1.777]);
    assert_scores(&five, 0.02, &[("extended", 1.544), ("diurnal", 2.69)]);

    let wind = folder.json("stations configs/zuev2003.toml data.include=none data.variable=u data.error=2");
    assert_eq!(wind["stations"], 23);
    assert_row(&wind, [2.122, 1.827, 1.746, 2.066, 1.982]);
}

/// How many soundings of `file` agree with `output` to `tolerance`; all must.
fn compare(python: &Python, folder: &Folder, [output, variable, tolerance, file]: [&str; 4]) -> String {
    let arguments = [output, variable, tolerance, &format!("data/{file}")];
    python.script(folder, "tests/data/stations/layer_means.py", &arguments).trim().to_owned()
}

#[test]
fn layer_means_of_the_european_soundings_equal_an_independent_calculation() {
    let (Some(folder), Some(python)) = (with_data(&["komarov2002"]), Python::find()) else { return };
    let summary = folder.json("stations configs/komarov2002.toml");
    let compared = compare(
        &python,
        &folder,
        ["komarov2002.h5", "temperature", "1e-9", "stations/europe-soundings-2019.csv"],
    );
    assert_eq!(compared, summary["observations"]["used"].to_string());
    assert_eq!(summary["by_height"].as_object().unwrap().len(), 13);
}

#[test]
fn the_archives_soundings_are_read_as_an_independent_reader_reads_them() {
    let (Some(folder), Some(python)) = (with_data(&[]), Python::find()) else { return };
    let config = r#"data.observations = ["data/formats/*-data.txt*", "data/formats/wyoming-*"]
        estimate.targets = [{ latitude = 60, longitude = 0 }]"#;
    folder.write("c.toml", config);
    // One of Vienna's soundings has no wind above the ground.
    for (variable, profiles) in [("temperature", "321"), ("u", "320")] {
        let summary = folder.json(&format!("stations c.toml data.variable={variable}"));
        assert_eq!(summary["observations"]["read"], 321 + 3 + 1);
        assert_eq!(summary["observations"]["skipped"]["incomplete"], 1);
        assert_eq!(
            compare(&python, &folder, ["c.h5", variable, "1e-9", "formats/wyoming-OUN-1999050400.csv"]),
            "1"
        );
        assert_eq!(
            compare(&python, &folder, ["c.h5", variable, "1e-9", "formats/USM00070026-data.txt"]),
            "2"
        );
        // Vienna reports few heights. The script integrates upwards from the known elevation, and enflux
        // outwards from the reported heights, so the two agree only to some metres.
        assert_eq!(
            compare(&python, &folder, ["c.h5", variable, "0.3", "formats/AUM00011035-data.txt.gz"]),
            profiles
        );
    }
}

#[test]
fn the_wind_estimated_along_a_line_carries_a_plume_back_to_its_source() {
    let Some(folder) = with_data(&["wind", "plume"]) else { return };
    folder.json("stations configs/wind.toml -o configs/wind.h5");
    folder.json("run configs/plume.toml");
    let (x, source) = (folder.read("plume.h5", "x"), folder.read("plume.h5", "source_analysis"));
    let last = &source[source.len() - x.len()..];
    let peak = (0..x.len()).max_by(|&a, &b| last[a].total_cmp(&last[b])).unwrap();
    assert!((40.0..60.0).contains(&x[peak]), "the peak is at {} km", x[peak]);
    // The wind blew towards Dublin, so the pollutant lies downstream of the source.
    let plume = folder.read("plume.h5", "concentration_true");
    let total = |cell: usize| plume.iter().skip(cell).step_by(x.len()).sum::<f64>();
    assert!(total(25) > 10.0 * total(0));
}
