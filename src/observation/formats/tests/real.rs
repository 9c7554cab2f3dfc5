//! The data centres' own files, from the folder in `ENFLUX_DATA`.

use super::*;
use std::path::PathBuf;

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

#[test]
fn every_row_of_the_methane_flasks_is_kept_or_flagged() {
    let Some(folder) = data("methane") else { return };
    let mut total = [0; 4];
    for path in glob::glob(folder.join("ch4_*_event.txt").to_str().unwrap()).unwrap() {
        let series = read(&path.unwrap(), &dated()).unwrap();
        assert_eq!((series.unit.as_deref(), series.gas.as_deref()), (Some("ppb"), Some("ch4")));
        total = std::array::from_fn(|i| total[i] + counts(&series)[i]);
    }
    assert_eq!(total, [73_622, 78_391 - 73_622, 0, 0]);
}

#[test]
fn a_year_of_station_weather_is_a_plain_table() {
    let Some(path) = data("stations/ireland-2017.csv") else { return };
    let options = ReadOptions { columns: [("value".into(), "temperature".into())].into(), ..dated() };
    let series = read(&path, &options).unwrap();
    assert_eq!((counts(&series).iter().sum::<usize>(), series.stations.len()), (25 * 365 * 8, 25));
    assert_eq!(series.records[1].time, utc("2017-01-01T03:00:00Z"));
}
