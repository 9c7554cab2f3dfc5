//! The data centres' own files, from the folder in `ENFLUX_DATA`. What is expected is taken from each file as
//! the test runs, by the places of its columns.

use super::*;

fn data(name: &str) -> Option<PathBuf> {
    let path = std::env::var_os("ENFLUX_DATA")
        .map(|folder| Path::new(&folder).join(name))
        .filter(|path| path.exists());
    if path.is_none() {
        assert!(std::env::var_os("CI").is_none(), "ENFLUX_DATA must name a folder that holds {name}");
        eprintln!("skipped: ENFLUX_DATA names no folder that holds {name}");
    }
    path
}

/// The cells of each line that is no comment.
fn cells(path: &Path) -> Vec<Vec<String>> {
    let text = std::fs::read_to_string(path).unwrap();
    let split =
        |line: &str| line.split([' ', ';']).filter(|cell| !cell.is_empty()).map(String::from).collect();
    text.lines().filter(|line| !line.starts_with('#')).map(split).collect()
}

fn number(cell: &str) -> f64 {
    cell.parse().unwrap()
}

/// From year, month and as many of day, hour, minute and second as there are.
fn moment(parts: &[String]) -> jiff::civil::DateTime {
    let part = |index: usize, default| parts.get(index).map_or(default, |cell| cell.parse().unwrap());
    let date = jiff::civil::date(parts[0].parse().unwrap(), part(1, 1), part(2, 1));
    date.at(part(3, 0), part(4, 0), part(5, 0), 0)
}

fn seconds(moment: &jiff::civil::DateTime) -> f64 {
    utc(&moment.to_string())
}

fn mid_month(parts: &[String]) -> f64 {
    let start = moment(&parts[..2]);
    seconds(&start).midpoint(seconds(&start.last_of_month().tomorrow().unwrap()))
}

/// Compares every good row, given the places of value, error, latitude and flag.
fn check_events(series: &Series, lines: &[Vec<String>], [value, error, latitude, flag]: [usize; 4]) {
    let good = lines.iter().filter(|row| row[flag].starts_with(".."));
    let expected = good.map(|row| {
        let (time, latitude) = (seconds(&moment(&row[1..7])), Some(number(&row[latitude])));
        (time, row[0].as_str(), latitude, number(&row[value]), number(&row[error]).max(0.0))
    });
    assert_eq!(rows(series), expected.collect::<Vec<_>>());
}

#[test]
fn every_row_of_the_methane_flasks_is_kept_or_flagged() {
    let Some(folder) = data("methane") else { return };
    let mut total = [0; 4];
    for path in glob::glob(folder.join("ch4_*_event.txt").to_str().unwrap()).unwrap().map(Result::unwrap) {
        let series = read(&path, &dated()).unwrap();
        assert_eq!(kind(&series), ["NOAA events", "ch4", "ppb"]);
        check_events(&series, &cells(&path)[1..], [10, 11, 12, 21]);
        total = std::array::from_fn(|i| total[i] + counts(&series)[i]);
    }
    assert_eq!(total, [73_622, 78_391 - 73_622, 0, 0]);
}

#[test]
fn ships_in_the_older_layout_match_their_files() {
    for (name, gas, expected) in [("scsn06", "ch4", [10, 0, 0, 0]), ("pocn25", "co", [57, 10, 0, 0])] {
        let Some(path) = data(&format!("formats/{gas}_{name}_surface-flask_1_ccgg_event.txt")) else {
            return;
        };
        let series = read(&path, &dated()).unwrap();
        assert_eq!((kind(&series), counts(&series)), (["NOAA events", gas, "ppb"], expected));
        check_events(&series, &cells(&path), [11, 12, 21, 13]);
    }
}

#[test]
fn mace_heads_monthly_means_match_their_file() {
    let Some(path) = data("formats/ch4_mhd_surface-flask_1_ccgg_month.txt") else { return };
    let (series, lines) = (read(&path, &dated()).unwrap(), cells(&path));
    assert_eq!((kind(&series), counts(&series)), (["NOAA monthly means", "ch4", "ppb"], [307, 0, 0, 0]));
    let expected = lines.iter().map(|row| (mid_month(&row[1..]), "MHD", None, number(&row[3]), 0.0));
    assert_eq!(rows(&series), expected.collect::<Vec<_>>());
}

#[test]
fn ridge_hills_hourly_means_match_their_file() {
    let Some(path) = data("formats/ICOS_ATC_L2_L2-2024.1_RGL_90.0_CTS.CH4") else { return };
    let (series, lines) = (read(&path, &dated()).unwrap(), cells(&path));
    assert_eq!((kind(&series), counts(&series)), (["ICOS", "ch4", "ppb"], [13, 36, 0, 0]));
    let expected = lines.iter().filter(|row| row[11] == "O").map(|row| {
        (seconds(&moment(&row[2..7])) + 1800.0, "RGL", Some(51.9975), number(&row[8]), number(&row[9]))
    });
    assert_eq!(rows(&series), expected.collect::<Vec<_>>());
}

#[test]
fn syowas_monthly_means_match_their_file() {
    let Some(path) = data("formats/ch4_syo_surface-flask_2_3001-9999_monthly.txt") else { return };
    let (series, lines) = (read(&path, &dated()).unwrap(), cells(&path));
    assert_eq!((kind(&series), counts(&series)), (["WDCGG", "ch4", "ppb"], [404, 0, 0, 0]));
    let expected =
        lines.iter().map(|row| (mid_month(&row[1..]), "SYO", Some(number(&row[16])), number(&row[13]), 0.0));
    assert_eq!(rows(&series), expected.collect::<Vec<_>>());
}

#[test]
fn estevan_points_obspack_matches_its_file() {
    let Some(path) = data("formats/ch4_esp_surface-flask_2_representative.nc") else { return };
    let (series, file) = (read(&path, &dated()).unwrap(), netcdf::open(&path).unwrap());
    assert_eq!((kind(&series), counts(&series)), (["ObsPack NetCDF", "ch4", "ppb"], [109, 0, 0, 0]));
    let [clock, values, errors, latitudes] = ["time_components", "value", "value_std_dev", "latitude"]
        .map(|name| file.variable(name).unwrap().get_values::<f64, _>(..).unwrap());
    let clock: Vec<String> = clock.iter().map(f64::to_string).collect();
    let expected = clock.chunks(6).enumerate().map(|(i, parts)| {
        (seconds(&moment(parts)), "ESP", Some(latitudes[i]), values[i] * 1e9, errors[i].max(0.0) * 1e9)
    });
    assert_eq!(rows(&series), expected.collect::<Vec<_>>());
}

#[test]
fn the_sf6_table_has_2622_monthly_values_from_1995_on() {
    let Some(path) = data("sf6/HATS_global_SF6.txt") else { return };
    let (series, lines) = (read(&path, &dated()).unwrap(), cells(&path));
    assert_eq!((kind(&series), series.stations.len()), (["NOAA HATS", "sf6", "ppt"], 13));
    assert_eq!(series.records.iter().filter(|record| record.time > utc("1995-01-01T00:00")).count(), 2622);
    let mut expected = Vec::new();
    for row in &lines[1..] {
        for column in (8..34).step_by(2).filter(|&column| row[column] != "nan") {
            let station = lines[0][column][5..8].to_uppercase();
            expected.push((mid_month(row), station, number(&row[column]), number(&row[column + 1]).max(0.0)));
        }
    }
    let found = rows(&series);
    assert_eq!(found.iter().map(|row| (row.0, row.1.to_owned(), row.3, row.4)).collect::<Vec<_>>(), expected);
    for (station, latitude) in [("ALT", 82.5), ("USH", -54.8), ("SPO", -90.0)] {
        assert_eq!(found.iter().find(|row| row.1 == station).unwrap().2, Some(latitude));
    }
}

#[test]
fn noaas_global_means_are_not_taken_for_a_station() {
    let Some(path) = data("methane/ch4_annmean_gl.txt") else { return };
    assert_refused(read(&path, &dated()), &["summary means", "leave it out"]);
}

#[test]
fn a_year_of_station_weather_is_a_plain_table() {
    let Some(path) = data("stations/ireland-2017.csv") else { return };
    let options = ReadOptions { columns: [("value".into(), "temperature".into())].into(), ..dated() };
    let series = read(&path, &options).unwrap();
    assert_eq!((counts(&series).iter().sum::<usize>(), series.stations.len()), (25 * 365 * 8, 25));
    assert_eq!(series.records[1].time, utc("2017-01-01T03:00"));
}
