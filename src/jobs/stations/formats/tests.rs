use super::*;
use crate::jobs::stations::profile::SoundingProfile;
use crate::jobs::stations::{HEIGHTS, Vertical, date};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use std::path::Path;

const IGRA: &str = include_str!("../../../../tests/data/stations/igra.txt");
const WYOMING: &str = include_str!("../../../../tests/data/stations/wyoming.csv");
const SURFACE: &str = include_str!("../../../../tests/data/stations/surface.csv");

fn parse(content: impl AsRef<[u8]>, variable: WeatherVariable) -> Result<Reports> {
    let options = ReadOptions { key: "data".into(), dated: true, ..ReadOptions::default() };
    let text = Text::decode(Path::new("f"), content.as_ref().to_vec(), &options)?;
    let _ = read_list(&text, &options, false);
    read(&text, &StationRequest { variable, unit: None, options })
}

/// To three decimals.
fn values<'a>(levels: impl IntoIterator<Item = &'a Level>) -> Vec<Option<f64>> {
    levels.into_iter().map(|level| level.value.map(|value| (value * 1000.0).round() / 1000.0)).collect()
}

fn column(content: &str, variable: WeatherVariable) -> Vec<Option<f64>> {
    values(parse(content, variable).unwrap().reports.iter().flat_map(|report| &report.levels))
}

fn times(file: &Reports) -> Vec<String> {
    file.reports
        .iter()
        .map(|report| report.time.map_or("none".into(), |time| date(time).to_string()))
        .collect()
}

fn refusal(content: &str, variable: WeatherVariable) -> String {
    parse(content, variable).unwrap_err().to_string()
}

#[test]
fn igra_values_are_scaled_and_both_missing_codes_are_missing_whatever_the_flag() {
    let file = parse(IGRA, WeatherVariable::Temperature).unwrap();
    let first = &file.reports[0];
    assert_eq!((first.station.as_deref(), first.elevation), (Some("XXM00012345"), Some(150.0)));
    assert_eq!(first.position, Some(StationPlace::at(-33.1234, -70.5678)));
    assert_eq!(values(&first.levels), [Some(12.5), Some(8.8), Some(7.0), None, None, Some(-5.3)]);
    assert_eq!(
        (first.levels[2].height, first.levels[2].pressure, first.levels[4].pressure),
        (None, Some(900.0), None)
    );
    assert_eq!(
        column(IGRA, WeatherVariable::U)[..7],
        [Some(4.0), None, Some(0.0), Some(-5.5), Some(0.0), None, Some(0.0)]
    );
    assert_eq!(column(IGRA, WeatherVariable::V)[2..5], [Some(10.0), Some(0.0), Some(-12.0)]);
}

#[test]
fn an_igra_sounding_with_no_nominal_hour_is_dated_by_its_release_and_a_short_one_is_marked() {
    let file = parse(IGRA, WeatherVariable::Temperature).unwrap();
    assert_eq!(
        times(&file),
        ["2020-03-01T00:00:00Z", "2020-03-01T12:00:00Z", "none", "2020-03-02T12:00:00Z"]
    );
    assert_eq!(
        Vec::from_iter(file.reports.iter().map(|report| report.is_cut_short)),
        [false, false, false, true]
    );
}

#[test]
fn damaged_igra_files_are_refused_at_their_line() {
    for (content, expected) in [
        (IGRA.replace("  125B", "  1x5B"), "f:2: TEMP, in columns 23 to 27"),
        (IGRA.replace("  720A", "  720Q"), "f:3: ZFLAG"),
        (IGRA.replace("2315    6", "2315    5"), "f:7: the header above announces only 5"),
        (IGRA.replace("03 01 00", "02 30 00"), "f:1: the date or the hour does not exist"),
        (IGRA[..IGRA.len() - 4].to_owned(), "f:14: the file ends in the middle of a line"),
    ] {
        let message = refusal(&content, WeatherVariable::Temperature);
        assert!(message.starts_with(expected), "{message}");
    }
}

#[test]
fn wyoming_soundings_start_at_the_ground_and_belong_to_their_synoptic_hour() {
    let file = parse(WYOMING, WeatherVariable::U).unwrap();
    assert_eq!(times(&file), ["2020-03-01T00:00:00Z", "2020-03-01T12:00:00Z"]);
    assert!(
        file.reports
            .iter()
            .all(|r| r.elevation == Some(230.0) && r.position == Some(StationPlace::at(45.25, 10.5)))
    );
    assert_eq!(values(&file.reports[0].levels), [None, Some(3.0), Some(0.0), None]);
    assert_eq!(column(&WYOMING.replace("speed_m/s", "speed_knot"), WeatherVariable::U)[1], Some(1.543));
}

#[test]
fn speed_and_direction_become_components_in_metres_per_second() {
    assert_eq!(column(SURFACE, WeatherVariable::U)[..4], [Some(5.144), Some(0.0), Some(0.0), Some(4.365)]);
    assert_eq!(column(SURFACE, WeatherVariable::Wind([0.6, 0.8]))[2], Some(2.675));
    let words = "station,time,wind speed (km/h),wind direction\nA,2020-01-01,36,W\nB,2020-01-01,9,VRB\nC,2020-01-01,9,990";
    assert_eq!(column(words, WeatherVariable::U), [Some(10.0), None, None]);
    assert!(refusal(&SURFACE.replace(" (knots)", ""), WeatherVariable::U).contains("set `data.unit`"));
    assert!(refusal(&SURFACE.replace("knots", "0.1 m/s"), WeatherVariable::U).contains("no known unit"));
}

#[test]
fn temperatures_become_celsius_and_fill_values_are_missing() {
    let table = |unit, value| {
        format!("station,time,T ({unit})\nA,2020-01-01,{value}\nB,2020-01-01,-999.9\nC,2020-01-01,inf")
    };
    for (unit, value) in [("°C", 10.0), ("K", 283.15), ("deg F", 50.0)] {
        assert_eq!(
            column(&table(unit, value), WeatherVariable::Temperature),
            [Some(10.0), None, None],
            "{unit}"
        );
    }
}

#[test]
fn a_column_of_units_flags_and_fill_values_count_as_in_any_table() {
    let table = |header: &str, rows: &[&str]| {
        rows.iter()
            .fold(format!("station,time,{header}\n"), |table, row| format!("{table}A,2020-01-01,{row}\n"))
    };
    assert_eq!(column(&table("u,unit", &["36,km/h", "2,m/s"]), WeatherVariable::U), [Some(10.0), Some(2.0)]);
    assert_eq!(column(&table("speed_kmh,direction", &["36,270"]), WeatherVariable::U), [Some(10.0)]);
    let temperatures = table("temperature,unit,qcflag", &["212,degF,...", "5,C,N.."]);
    assert_eq!(column(&temperatures, WeatherVariable::Temperature), [Some(100.0), None]);
    let dust = table("pm10,unit,pressure", &["2,ug/m3,1010", "3,mg/m3,1010.1", "-999,ug/m3,1010"]);
    assert_eq!(column(&dust, WeatherVariable::Other("pm10".into())), [Some(2.0), Some(3000.0), None]);
    assert!(refusal(&table("speed (m/s),direction (rad)", &["1,1"]), WeatherVariable::U).contains("radians"));
}

#[test]
fn a_table_holds_soundings_only_if_a_station_has_several_heights_at_once() {
    let table = |second| {
        format!("station,time,height,temperature\nA,2020-01-01,90,5\nB,2020-01-01,70,4\nA,{second},800,1")
    };
    assert!(!parse(table("2020-01-02"), WeatherVariable::Temperature).unwrap().are_soundings);
    let file = parse(table("2020-01-01"), WeatherVariable::Temperature).unwrap();
    assert_eq!((file.are_soundings, values(&file.reports[0].levels)), (true, vec![Some(5.0), Some(1.0)]));
    assert!(
        refusal(&table("2020-01-01").replace("height", "pressure"), WeatherVariable::Temperature)
            .contains("no heights")
    );
}

/// Whatever is accepted must give values that are finite or missing.
fn read_anyhow(bytes: &[u8]) {
    for variable in
        [WeatherVariable::Temperature, WeatherVariable::U, WeatherVariable::Other("elevation".into())]
    {
        for report in parse(bytes, variable).map_or(Vec::new(), |file| file.reports) {
            let values = SoundingProfile::of(&report.levels, None).sample(
                report.elevation,
                &HEIGHTS,
                Vertical::Layers,
            );
            assert!(values.unwrap_or_default().iter().all(|value| !value.is_infinite()));
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn no_bytes_make_a_reader_panic(
        start in select(vec!["", &IGRA[..30], &IGRA[..72], &WYOMING[..215], "station,time,u,temperature\n"]),
        bytes in vec(any::<u8>(), 0..200),
    ) {
        read_anyhow(&[start.as_bytes(), &bytes].concat());
    }

    #[test]
    fn no_damage_to_a_sample_makes_a_reader_panic(
        sample in select(vec![IGRA, WYOMING, SURFACE]),
        edits in vec((any::<Index>(), 0..3usize, select(vec![",", " ", "\n", "#", "-", "0", "9", "99", "é", "e99", ""])), 1..4),
    ) {
        let mut bytes = sample.as_bytes().to_vec();
        for (place, length, piece) in edits {
            let start = place.index(bytes.len());
            bytes.splice(start..bytes.len().min(start + length), piece.bytes());
        }
        read_anyhow(&bytes);
    }

    #[test]
    fn igra_levels_written_then_read_are_the_same(levels in vec((1..110_000, -400..40_000, -990..600, "[ AB]"), 1..20)) {
        let mut content = format!("{}{:4}{}", &IGRA[..32], levels.len(), &IGRA[36..72]);
        for (pressure, height, tenths, flag) in &levels {
            content += &format!("20 -9999 {pressure:6}{flag}{height:5}{flag}{tenths:5}{flag}-9999 -8888 -9999 -9999\n");
        }
        let read = parse(content, WeatherVariable::Temperature).unwrap().reports.remove(0).levels;
        let written = levels.iter().map(|&(p, z, t, _)| [f64::from(p) / 100.0, f64::from(z), f64::from(t) / 10.0].map(Some));
        prop_assert!(read.iter().map(|level| [level.pressure, level.height, level.value]).eq(written));
    }
}
