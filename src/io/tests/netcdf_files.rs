//! Observations in NetCDF, and the CF conventions, on files with invented values.

use super::*;
use cf::TimeUnits;
use netcdf::{AttributeValue, FileMut, NcTypeDescriptor, Options};
use tempfile::NamedTempFile;

const KINDS: [Options; 4] =
    [Options::NETCDF4, Options::empty(), Options::_64BIT_OFFSET, Options::_64BIT_DATA];

pub(super) fn netcdf_file(options: Options, fill: impl FnOnce(&mut FileMut)) -> NamedTempFile {
    let temporary = NamedTempFile::new().unwrap();
    hdf5::silence_errors(true);
    fill(&mut netcdf::create_with(temporary.path(), options).unwrap());
    temporary
}

pub(super) fn put<T: NcTypeDescriptor + Copy>(
    file: &mut FileMut,
    name: &str,
    dimensions: &[&str],
    values: &[T],
    attributes: &[(&str, AttributeValue)],
) {
    let mut variable = file.add_variable::<T>(name, dimensions).unwrap();
    for (name, value) in attributes {
        variable.put_attribute(name, value.clone()).unwrap();
    }
    // A classic file is either being defined or being written; for the others these calls do nothing.
    let _ = file.enddef();
    file.variable_mut(name).unwrap().put_values(values, ..).unwrap();
    let _ = file.redef();
}

fn obspack() -> NamedTempFile {
    netcdf_file(Options::NETCDF4, |file| {
        file.add_dimension("obs", 5).unwrap();
        file.add_attribute("site_code", "EEE").unwrap();
        file.add_attribute("site_latitude", 48.0).unwrap();
        file.add_attribute("dataset_parameter", "co2").unwrap();
        let comment = "Means are dated by the start of the averaging interval.";
        let clock = [("units", "seconds since 1970-01-01T00:00:00Z".into()), ("comment", comment.into())];
        put(file, "time", &["obs"], &[0, 3600, 7200, 10_800, 14_400], &clock);
        put(file, "time_interval", &["obs"], &[3600; 5], &[]);
        let fraction = [("units", "mol mol-1".into()), ("_FillValue", (-1e34f32).into())];
        let (value, error) = (0.5f32.powi(11), 0.5f32.powi(20));
        put(file, "value", &["obs"], &[value, value, value, -1e34, value], &fraction);
        put(file, "value_std_dev", &["obs"], &[error, error, error, error, -99.99], &fraction);
        put(file, "obs_flag", &["obs"], &[1, 0, 1, 1, 1], &[]);
        let mut flags = file.add_string_variable("qcflag", &["obs"]).unwrap();
        for (index, flag) in ["..P", "...", "N..", "...", "O"].into_iter().enumerate() {
            flags.put_string(flag, index).unwrap();
        }
    })
}

fn gauges(options: Options) -> NamedTempFile {
    netcdf_file(options, |file| {
        file.add_dimension("n", 4).unwrap();
        put(file, "time", &["n"], &[0.5, 1.5, 2.5, 3.5], &[]);
        put(file, "x", &["n"], &[1.0, 2.0, 3.0, 4.0], &[]);
        let packing = [
            ("scale_factor", 0.25.into()),
            ("add_offset", 10.0.into()),
            ("missing_value", (-1i16).into()),
            ("valid_max", 100i16.into()),
        ];
        put(file, "nitrate", &["n"], &[2i16, -1, 101, -4], &packing);
    })
}

fn nitrate() -> ReadOptions {
    ReadOptions { columns: [("value".into(), "nitrate".into())].into(), ..undated() }
}

#[test]
fn obspack_comes_in_the_gass_usual_unit_without_flagged_or_filled_records() {
    let file = obspack();
    for path in [file.path(), saved(gzip(&std::fs::read(file.path()).unwrap())).path()] {
        let series = read(path, &dated()).unwrap();
        assert_eq!((kind(&series), counts(&series)), (["ObsPack NetCDF", "co2", "ppm"], [2, 2, 1, 0]));
        let (value, error) = (1e6 / 2048.0, 1e6 / 1_048_576.0);
        let expected = [(1800.0, "EEE", Some(48.0), value, error), (16_200.0, "EEE", Some(48.0), value, 0.0)];
        assert_eq!(rows(&series), expected);
    }
}

#[test]
fn packed_values_are_unpacked_and_those_out_of_range_are_missing() {
    for options in KINDS {
        let series = read(gauges(options).path(), &nitrate()).unwrap();
        assert_eq!(counts(&series), [2, 0, 2, 0]);
        assert_eq!(rows(&series), [(0.5, "", Some(1.0), 10.5, 0.0), (3.5, "", Some(4.0), 9.0, 0.0)]);
    }
}

#[test]
fn netcdf_without_the_usual_names_lists_its_variables() {
    let words = ["nitrate", "observations[0].columns.value"];
    assert_refused(read(gauges(Options::NETCDF4).path(), &undated()), &words);
}

#[test]
fn netcdf_that_was_cut_short_is_refused_and_not_read_as_zeros() {
    for options in KINDS {
        let bytes = std::fs::read(gauges(options).path()).unwrap();
        assert_refused(read(saved(&bytes[..bytes.len() - 1]).path(), &nitrate()), &["no whole NetCDF"]);
    }
}

#[test]
fn classic_netcdf_with_records_is_whole_only_with_its_last_value() {
    let file = netcdf_file(Options::empty(), |file| {
        file.add_unlimited_dimension("n").unwrap();
        file.add_variable::<i16>("time", &["n"]).unwrap();
        file.add_variable::<f64>("value", &["n"]).unwrap();
        file.enddef().unwrap();
        for name in ["time", "value"] {
            file.variable_mut(name).unwrap().put_values(&[1, 2, 3], 0..3).unwrap();
        }
    });
    let bytes = std::fs::read(file.path()).unwrap();
    assert_eq!(counts(&read(file.path(), &undated()).unwrap()), [3, 0, 0, 0]);
    assert_refused(read(saved(&bytes[..bytes.len() - 1]).path(), &undated()), &["cut short"]);
}

#[test]
fn a_classic_header_with_a_damaged_count_is_refused_before_the_library_crashes_on_it() {
    let mut bytes = std::fs::read(gauges(Options::empty()).path()).unwrap();
    // The number of dimensions.
    bytes[12..16].copy_from_slice(b"CDF\x01");
    assert_refused(read(saved(bytes).path(), &nitrate()), &["damaged"]);
}

fn undecodable() -> NamedTempFile {
    let temporary = NamedTempFile::new().unwrap();
    let file = hdf5::File::create(temporary.path()).unwrap();
    let values = file.new_dataset::<f64>().shape(3).create("value").unwrap();
    values.new_attr::<f64>().shape((2, 2)).create("matrix").unwrap();
    drop((values, file));
    temporary
}

#[test]
fn only_the_netcdf_crates_panic_is_blamed_on_the_file_and_the_hosts_hook_hears_of_every_one() {
    thread_local!(static HEARD: std::cell::RefCell<Vec<bool>> = const { std::cell::RefCell::new(Vec::new()) });
    let earlier = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        HEARD.with_borrow_mut(|heard| heard.push(cf::is_decoding()));
        earlier(panic);
    }));
    assert_refused(read(undecodable().path(), &undated()), &["cannot be decoded"]);
    let file = gauges(Options::NETCDF4);
    let own_bug = std::panic::catch_unwind(|| {
        let dataset = cf::Dataset::open(file.path()).unwrap();
        dataset.numbers(&dataset.variable("x").unwrap()).map(|numbers| numbers[4]).is_ok()
    });
    assert!(own_bug.is_err());
    assert_eq!(HEARD.take(), [true, false]);
}

#[test]
fn time_units_follow_the_cf_conventions() {
    for (units, calendar, number, expected) in [
        ("seconds since 1992-10-8 15:15:42.5 -6:00", None, 0.5, "1992-10-08T21:15:43"),
        ("Days since 2000-01-01", None, 60.25, "2000-03-01T06:00"),
        ("days since 2000-01-01", Some("noleap"), 59.0 + 365.0, "2001-03-01T00:00"),
        ("days since 2000-01-01", Some("360_day"), 375.0, "2001-01-16T00:00"),
        ("days since 0001-03-01", Some("julian"), 505.0 * 1461.0 + 20.0, "2021-03-21T00:00"),
        ("months since 2000-01-01", None, 13.5, "2001-02-15T00:00"),
        // The first time of the NCEP/NCAR reanalysis, counted from a Julian date.
        ("hours since 1-1-1 00:00:0.0", None, 17_067_072.0, "1948-01-01T00:00"),
        ("days since 0001-01-01", Some("proleptic_gregorian"), 719_162.0, "1970-01-01T00:00"),
    ] {
        assert_eq!(
            TimeUnits::parse(units, calendar).unwrap().instant(number),
            Some(utc(expected)),
            "{units}"
        );
    }
    assert!(TimeUnits::parse("fortnights since 2000-01-01", None).is_err());
    assert!(TimeUnits::parse("days since 2000-01-01", Some("lunar")).is_err());
}
