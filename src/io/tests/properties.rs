//! Seeded properties of every reader.

use super::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

/// Bytes that mean something to some reader, separated by `~`.
const PIECES: &str =
    ",~;~\t~ ~\n~\r~\"~#~-~.~:~/~(~)~_~=~|~0~99999~1e999~nan~é~年~\u{feff}~time~from~unit~\0";

fn samples() -> Vec<Vec<u8>> {
    let mut paths: Vec<_> =
        std::fs::read_dir(fixture("")).unwrap().map(|file| file.unwrap().path()).collect();
    paths.sort();
    paths.iter().map(|path| std::fs::read(path).unwrap()).collect()
}

/// Reads with every reader. What is accepted must be usable.
fn read_anyhow(bytes: &[u8]) {
    let file = saved(bytes);
    for options in [dated(), undated()] {
        read(file.path(), &options).iter().for_each(promises::assert_usable);
        super::fields::read_field(file.path(), None, &options).iter().for_each(promises::assert_whole);
    }
}

/// Whole seconds from 1901 to 2096, a station, a latitude, a value and an error.
fn measurements() -> impl Strategy<Value = Vec<(i64, String, f64, f64, f64)>> {
    let value = prop_oneof![-900.0..3000.0, 1e-13..1e-11, 1e11..1e13];
    vec((-2_170_000_000..4_000_000_000i64, "[A-Z]{3}", -90.0..90.0, value, 0.0..10.0), 1..12)
}

fn written(time: i64, format: &str) -> String {
    jiff::Timestamp::from_second(time).unwrap().strftime(format).to_string()
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_bytes_make_a_reader_panic(
        start in select(vec![&b""[..], b"\x1f\x8b\x08", b"PK\x03\x04", b"\xff\xfe", b"time,value\n"]),
        bytes in vec(any::<u8>(), 0..200),
    ) {
        read_anyhow(&[start, &bytes].concat());
    }

    #[test]
    fn no_damage_to_a_sample_makes_a_reader_panic(
        mut bytes in select(samples()),
        edits in vec((any::<Index>(), 0..6usize, select(PIECES.split('~').collect::<Vec<_>>())), 1..5),
    ) {
        for (place, length, piece) in edits {
            let start = place.index(bytes.len());
            bytes.splice(start..bytes.len().min(start + length), piece.bytes());
        }
        read_anyhow(&bytes);
    }

    #[test]
    fn a_table_that_is_written_and_read_gives_the_same_bits(
        measurements in measurements(),
        order in Just(vec![0, 1, 2, 3, 4]).prop_shuffle(),
        (separator, mark) in select(&[(",", "."), (";", ","), ("\t", ","), ("\t", "."), ("  ", ".")][..]),
        format in select(&["%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M:%S"][..]),
        end in select(&["\n", "\r\n", "\r"][..]),
    ) {
        let line = |cells: [String; 5]| order.iter().map(|&i| cells[i].as_str()).collect::<Vec<_>>().join(separator) + end;
        let mut text = line(["time", "site", "lat", "value", "error"].map(String::from));
        for (time, site, latitude, value, error) in &measurements {
            let [latitude, value, error] = [latitude, value, error].map(|x| format!("{x:?}").replace('.', mark));
            text += &line([written(*time, format), site.clone(), latitude, value, error]);
        }
        let expected: Vec<Summary> = measurements.iter().map(|m| (m.0 as f64, &*m.1, Some(m.2), m.3, m.4)).collect();
        let series = parse(text, &dated()).unwrap();
        prop_assert_eq!(rows(&series), expected);
    }

    #[test]
    fn an_archive_that_is_written_and_read_gives_the_same_bits(measurements in measurements()) {
        let latitude = measurements[0].2;
        let clock = "year month day hour minute second";
        let mut texts = [
            format!("site_code {clock} value value_unc latitude qcflag\n"),
            format!("# site_gaw_id {clock} value value_unc latitude QCflag\n"),
            format!("# LATITUDE: {latitude} N\n#Site;Year;Month;Day;Hour;Minute;Second;DecimalDate;ch4;Stdev;Flag\n"),
        ];
        for (time, site, _, value, error) in &measurements {
            let start = format!("{site} {}", written(*time, "%Y %m %d %H %M %S"));
            texts[0] += &format!("{start} {value} {error} {latitude} ...\n");
            texts[1] += &format!("{start} {value} {error} {latitude} 1\n");
            texts[2] += &format!("{start} 0 {value} {error} O\n").replace(' ', ";");
        }
        let expected: Vec<Summary> = measurements.iter().map(|m| (m.0 as f64, &*m.1, Some(latitude), m.3, m.4)).collect();
        for (text, format) in texts.iter().zip(["NOAA events", "WDCGG", "ICOS"]) {
            let series = parse(text, &dated()).unwrap();
            prop_assert_eq!((series.format, &rows(&series)), (format, &expected));
        }
    }

    #[test]
    fn a_hats_table_that_is_written_and_read_gives_the_same_bits(measurements in measurements()) {
        let mut text = "# aaa = A (1N)\nHATS_X_YYYY HATS_X_MM HATS_aaa_X HATS_aaa_X_sd\n".to_owned();
        for (time, _, _, value, error) in &measurements {
            text += &format!("{} {value} {error}\n", written(*time, "%Y %m"));
        }
        let records = parse(text, &dated()).unwrap().records;
        let found: Vec<_> = records.iter().map(|r| (written(r.time as i64, "%Y %m"), r.value, r.error)).collect();
        let expected: Vec<_> = measurements.iter().map(|m| (written(m.0, "%Y %m"), m.3, m.4)).collect();
        prop_assert_eq!(found, expected);
    }

    #[test]
    fn a_field_that_is_written_in_any_order_and_read_gives_the_same_bits(
        values in vec(-1e6..1e6f64, 12),
        order in Just((0..12).collect::<Vec<usize>>()).prop_shuffle(),
    ) {
        let body: String = order.iter().map(|&i| format!("{},{},{}\n", i / 4, i % 4, values[i])).collect();
        let field = super::fields::read_field(saved(format!("time,x,rate\n{body}")).path(), None, &undated()).unwrap();
        prop_assert_eq!(field.values, ndarray::Array2::from_shape_vec((3, 4), values).unwrap());
    }
}
