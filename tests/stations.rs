//! `enflux stations` on invented records.

use crate::common::python::Python;
use crate::common::{Folder, number, stderr};
use std::io::Write;

const SURFACE: &str = include_str!("data/stations/surface.csv");
const IGRA: &str = include_str!("data/stations/igra.txt");
const POINT: &str = "estimate.targets=[{name='site',latitude=50.5,longitude=11.5}]";

fn with_table(table: &str) -> Folder {
    let folder = Folder::new();
    folder
        .write("c.toml", "[data]\nobservations = 'obs.*'\nvariable = 'temperature'\n")
        .write("obs.csv", table);
    folder
}

/// Six stations, with gaps and irregular times. `first` changes the values of the first, or drops them.
fn network(first: impl Fn(usize, f64) -> Option<f64>) -> String {
    let mut table = "station,year,month,day,hour,latitude,longitude,elevation,temperature\n".to_owned();
    for (time, station) in (0..100).flat_map(|time| (0..6).map(move |station| (time, station))) {
        let (t, s) = (time as f64, station as f64);
        let value = 8.0 + 3.0 * (0.3 * t + 0.2 * s).sin() + (7.1 * t * (s + 1.0)).sin();
        let reports = station == 0 || time % 11 != 5 && (time + station) % 7 != 0;
        if let Some(value) = if station == 0 { first(time, value) } else { reports.then_some(value) } {
            let place = format!(
                "{},{},{}",
                50.0 + (2.4 * s).cos() * (1.0 + s) / 4.0,
                10.0 + (2.4 * s).sin(),
                50.0 * s
            );
            table += &format!("S{station},2020,2,{},{},{place},{value}\n", 1 + time / 4, time % 4 * 6);
        }
    }
    table
}

#[test]
fn nothing_of_a_withheld_station_reaches_its_own_estimate() {
    let changed = network(|time, value| (time % 3 > 0 || time % 11 == 5).then_some(40.0 - 3.0 * value));
    let [before, after] = [network(|_, value| Some(value)), changed].map(|table| {
        let folder = with_table(&table);
        (folder.json("stations c.toml estimate.forecast.steps=2"), folder)
    });
    assert_eq!(before.0["targets"][0], after.0["targets"][0], "the fitted parameters");
    assert_ne!(before.0["targets"][1], after.0["targets"][1]);
    for (dataset, methods) in [("estimate", 8), ("estimate_sd", 8), ("forecast", 4), ("forecast_sd", 4)] {
        // Times at which S0 reports alone have no estimate.
        let [before, after] = [&before.1, &after.1].map(|folder| {
            let all = folder.read("c.h5", dataset);
            let of_first = all.chunks(all.len() / methods / 6).step_by(6).flatten();
            Vec::from_iter(of_first.copied().filter(|value| !value.is_nan()))
        });
        assert!(before.len() > 400 && before == after, "{dataset}");
    }
}

#[test]
fn results_depend_on_neither_the_threads_nor_the_order_of_rows() {
    let table = network(|_, value| Some(value));
    let folder = with_table(&table);
    folder.json("stations c.toml estimate.forecast.steps=2 --threads 1 -o one.h5");
    let (header, rows) = table.split_once('\n').unwrap();
    folder.write("obs.csv", Vec::from_iter([header].into_iter().chain(rows.lines().rev())).join("\n"));
    folder.json("stations c.toml estimate.forecast.steps=2 --threads 5 -o five.h5");
    folder.assert_same_bits("one.h5", "five.h5");
    assert_eq!(folder.text("one.scores.csv"), folder.text("five.scores.csv"));
}

#[test]
fn rescaling_a_variable_rescales_its_scores_and_nothing_else() {
    let [plain, tiny, huge] = [1.0, 1e-12, 1e12].map(|unit| {
        let table =
            network(|_, value| Some(value)).replace('\n', &format!("e{}\n", f64::log10(unit).round()));
        let table =
            format!("station,year,month,day,hour,lat,lon,z,ozone{}", &table[table.find('\n').unwrap()..]);
        let summary =
            with_table(&table).json(&format!("stations c.toml data.variable=ozone data.error={unit:e}"));
        Vec::from_iter(
            summary["rmse"].as_object().unwrap().values().map(|rmse| rmse.as_f64().unwrap() / unit),
        )
    });
    for other in [tiny, huge] {
        assert!(other.len() == 8 && plain.iter().zip(&other).all(|(a, b)| (a - b).abs() < 1e-9), "{other:?}");
    }
}

#[test]
fn scores_by_station_and_season_are_those_worked_by_hand() {
    let mut table = "station,time,latitude,longitude,temperature\n".to_owned();
    for (day, [a, b, c]) in [("2019-12-01", [0, 1, 5]), ("2020-02-29", [4, 2, 4]), ("2020-03-01", [2, 8, 8])]
    {
        table += &format!("A,{day},50,10,{a}\nB,{day},51,10,{b}\nC,{day},50,11,{c}\n");
    }
    let folder = with_table(&table);
    let summary = folder.json("stations c.toml estimate.methods=mean");
    // At A the errors are 3, −1 and 6, and the values depart from their mean by −2, 2 and 0.
    assert!((number(&summary, "by_station.A.rmse.mean") - (46f64 / 3.0).sqrt()).abs() < 1e-12);
    assert!((number(&summary, "by_station.A.relative_error.mean") - (46f64 / 8.0).sqrt()).abs() < 1e-12);
    assert!((number(&summary, "by_season.MAM.rmse.mean") - 18f64.sqrt()).abs() < 1e-12);
    let [rmse, relative] = [5f64.sqrt(), 1.25f64.sqrt()];
    assert!(folder.text("c.scores.csv").contains(&format!("mean,A,0,DJF,{rmse},{relative},1,,2\n")));
}

#[test]
fn a_target_on_a_station_takes_its_value_and_nearest_limits_the_stations() {
    let target = "estimate.targets=[{latitude=50.25,longitude=10.5}]";
    let summary =
        with_table(SURFACE).json(&format!("stations c.toml {target} estimate.nearest=2 data.end=2020-03-14"));
    assert!((number(&summary, "targets.0.idw.estimate") - 4.5).abs() < 1e-12);
    assert_eq!(number(&summary, "targets.0.mean.estimate"), (4.5 + 1.5) / 2.0);
}

#[test]
fn a_constant_field_and_a_single_time_give_finite_estimates() {
    let table = "station,time,lat,lon,temperature\nA,2020-01-01,50,10,3\nB,2020-01-01,51,10,3\nC,2020-01-01,50,11,3\n";
    let summary = with_table(table).json("stations c.toml estimate.forecast.steps=1");
    assert!(!summary.to_string().contains("null"), "{summary}");
    assert!(
        ["mean", "idw", "gandin", "linear", "extended", "kriging"]
            .iter()
            .all(|m| number(&summary, &format!("rmse.{m}")) < 1e-12)
    );
}

#[test]
fn reports_some_minutes_apart_are_brought_together_by_rounding() {
    let table = "station,time,lat,lon,temperature\nA,2020-01-01 11:50,50,10,1\nA,2020-01-01 12:10,50,10,3\n\
                 B,2020-01-01 11:55,51,10,4\nC,2020-01-01 12:20,50,11,9\n";
    let folder = with_table(table);
    assert!(folder.fails("stations c.toml", 2).contains("data.round_minutes"));
    let summary = folder.json("stations c.toml data.round_minutes=60");
    assert_eq!(
        (number(&summary, "targets.2.mean.estimate"), number(&summary, "observations.averaged")),
        (3.0, 1.0)
    );
}

#[test]
fn a_row_with_no_place_on_earth_is_counted_and_its_line_is_named() {
    let summary = with_table(&SURFACE.replacen("49.5,", "149.5,", 1)).json("check c.toml");
    assert_eq!(summary["observations"]["skipped"]["invalid"], 1);
    assert!(summary["warnings"].to_string().contains("the first on line 5, have a latitude beyond"));
}

#[test]
fn a_network_that_cannot_work_is_refused_with_the_cause_and_leaves_no_file() {
    let bare = SURFACE.replace("Cedar,2020-03-14T00:00:00Z,50.75,12.5", "Elm,2020-03-14T00:00:00Z,,");
    for (table, settings, expected) in [
        (SURFACE, "data.include=['Alder','Birch']", "too few stations: leave-one-out needs at least 3"),
        (SURFACE, &format!("data.include=Alder {POINT}"), "too few stations: an estimate needs at least 2"),
        (&SURFACE.replace("51.5,11.25", "50.25,10.5"), "", "`Alder` and `Birch` are at the same place"),
        (&bare, "", "obs.csv:4: the station `Elm` has no coordinates"),
        (
            &SURFACE.replacen("49.5,11.75", "45.5,11.75", 1),
            "",
            "obs.csv:9: the station `Dogwood` is 445 km from",
        ),
        (SURFACE, "data.exclude=Brich", "did you mean `Birch`?"),
        (SURFACE, "data.hours=3", "no report can be used"),
        (SURFACE, "data.error=0", "data.error (as overridden): must be above zero"),
        (SURFACE, "data.heights=[1.2]", "needs soundings"),
        (SURFACE, "data.variable=wind", "make `estimate.targets` a line"),
        (SURFACE, "estimate.methods=krigging", "did you mean `kriging`?"),
        (SURFACE, "estimate.methods=idw estimate.forecast.steps=1", "needs a method that forecasts"),
        (SURFACE, "estimate.targets=leave-out", "unknown name `leave-out`"),
        (SURFACE, "estimate.targets=[{latitude=50}]", "estimate.targets[0].longitude"),
    ] {
        let folder = with_table(table);
        for command in ["stations", "check"] {
            let message = folder.fails(&format!("{command} c.toml {settings}"), 2);
            assert!(message.contains(expected), "{message}");
        }
        assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 2);
    }
}

#[test]
fn kelvin_that_is_not_marked_draws_a_warning() {
    let folder = with_table(&network(|_, value| Some(value + 273.15)));
    assert!(stderr(&folder.output("check c.toml")).contains("check `data.unit`"));
}

#[test]
fn a_single_level_aloft_is_not_taken_for_the_ground_unremarked() {
    let table = |stations: &[u32], heights: &[u32]| {
        let rows = stations
            .iter()
            .flat_map(|s| heights.iter().map(move |z| format!("S{s},2020-01-01,5{s},10,0,{z},{s}\n")));
        format!("station,time,latitude,longitude,elevation,height,temperature\n{}", rows.collect::<String>())
    };
    let folder = with_table(&table(&[1, 2, 3], &[1500]));
    assert!(stderr(&folder.output("stations c.toml")).contains("3 reports have one height"));
    let summary = folder.write("obs.txt", table(&[4, 5, 6], &[0, 900])).json("stations c.toml");
    assert_eq!(number(&summary, "observations.skipped.starts_too_high"), 3.0);
}

#[test]
fn a_target_far_from_every_station_draws_a_warning() {
    let folder = with_table(&network(|_, value| Some(value)));
    let warns = |target: &str| stderr(&folder.output(&format!("check c.toml {target}"))).contains("1,000 km");
    assert!(!warns(POINT) && warns("estimate.targets=[{name='site',latitude=11.5,longitude=50.5}]"));
}

#[test]
fn igra_files_are_read_plain_gzipped_or_zipped_beside_wyoming_ones() {
    let folder = with_table(include_str!("data/stations/wyoming.csv"));
    let at = |name: &str, latitude: &str| IGRA.replace("XXM00012345", name).replace("-331234", latitude);
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(at("XXM00000002", "-341234").as_bytes()).unwrap();
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    zip.start_file("data.txt", zip::write::SimpleFileOptions::default()).unwrap();
    zip.write_all(at("XXM00000003", "-351234").as_bytes()).unwrap();
    folder
        .write("obs.txt", IGRA)
        .write("obs.gz", gzip.finish().unwrap())
        .write("obs.zip", zip.finish().unwrap().into_inner());
    let list = "data.stations=[{name='Lago',latitude=45.26,longitude=10.51}]";
    let summary = folder.json(&format!("stations c.toml data.heights=[0,0.4,6] data.vertical=levels {list}"));
    assert_eq!([&summary["observations"]["used"], &summary["observations"]["skipped"]["incomplete"]], [8, 3]);
    assert_eq!(
        (summary["targets"][0]["name"].as_str(), folder.read("c.h5", "height")),
        (Some("Lago"), vec![0.0, 0.4])
    );
    for station in folder.read("c.h5", "observed").chunks(4).skip(1) {
        assert_eq!(station[..2], [12.5, 15.0]);
        assert!((station[2] - (12.5 - 3.7 * 400.0 / 570.0)).abs() < 1e-12);
    }
}

#[test]
fn a_uniform_wind_along_a_line_moves_a_run_as_that_constant_velocity_does() {
    let mut table = "station,time,latitude,longitude,u,v\n".to_owned();
    for day in ["2020-03-01", "2020-03-03"] {
        table += &format!("A,{day},50,10,7,-2\nB,{day},51,10.5,7,-2\nC,{day},50.2,11,7,-2\n");
    }
    let folder = with_table(&table);
    let line = "estimate.targets={from={latitude=51,longitude=10},to={latitude=50,longitude=10},points=5}";
    folder.json(&format!("stations c.toml data.variable=wind {line}"));
    let run = "model = { kind = 'transport', geometry = 'open', cells = 20, length = 110, diffusivity = 5 }
        time = { start = 2020-03-01, end = 2020-03-02, steps = 48, unit = 'hour' }
        truth.source = [{ from = 20, to = 40, rate = 1 }]
        prior = { concentration = { mean = 0, sd = 0.1 }, source = { mean = 0, sd = 1 } }
        observations = [{ every = { cells = 4, steps = 4 }, error = 0.1 }]
        filter = { scheme = 'letkf', members = 5 }";
    folder.write("run.toml", run);
    folder
        .json("run run.toml -o line.h5 model.velocity={file='c.estimates.csv',variable='gandin',factor=3.6}");
    folder.json("run run.toml -o constant.h5 model.velocity=7.2");
    let [line, constant] = ["line.h5", "constant.h5"].map(|file| folder.read(file, "concentration_true"));
    assert!(
        line.iter().zip(&constant).all(|(a, b)| (a - b).abs() < 1e-9)
            && constant.iter().any(|value| *value > 1.0)
    );
}

#[test]
fn xarray_opens_the_output_with_names_and_dates_and_the_tables_agree_with_it() {
    let Some(python) = Python::find() else { return };
    let folder = with_table(SURFACE);
    folder.json("stations c.toml estimate.forecast={steps=2,every=6}");
    let code = "
import csv, numpy as np, xarray as xr
for engine in ['netcdf4', 'h5netcdf']:
    d = xr.open_dataset('c.h5', engine=engine, decode_timedelta=False).sel(target='Cedar', height=0)
    assert all('long_name' in v.attrs and 'units' in v.attrs for v in d.data_vars.values())
    assert d.estimate.sel(estimator='mean', time='2020-03-15T06') == -2
    row = [r for r in csv.DictReader(open('c.forecasts.csv')) if r['target'] == 'Cedar'][1]
    assert (row['time'], row['lead']) == ('2020-03-14T12:00:00Z', '12')
    assert d.forecast_sd.sel(filter='diurnal', lead=12, time='2020-03-14T00') == float(row['diurnal_sd'])
";
    python.code(&folder, code);
}
