//! The bodies of the fuzz targets. The readers are compiled in from their sources, so that they stay private
//! to enflux and the rest of it need not be built.
#![allow(dead_code, unused_imports, reason = "only a part of enflux is here to use the readers")]

#[path = "../../src/error.rs"]
mod error;
#[path = "../../src/observation"]
mod observation {
    pub(crate) mod formats;
}
#[path = "../../src/observation/formats/tests/promises.rs"]
mod promises;
#[path = "../../src/stations"]
mod stations {
    pub(crate) mod formats;
    mod place;
    mod variable;
    pub(crate) use {place::Place, variable::Variable};
}

use error::{Error, Result};
use observation::formats::{self, DateOrder, DecimalMark, ReadOptions, Text, cf};
use std::path::Path;

/// Chosen by the length, so that a sample file serves as a seed as it is.
fn options(bytes: &[u8]) -> ReadOptions {
    let dated = ReadOptions { dated: true, by_latitude: true, ..ReadOptions::default() };
    match bytes.len() % 4 {
        0 => ReadOptions::default(),
        1 => ReadOptions {
            date_order: Some(DateOrder::MonthFirst),
            decimal: Some(DecimalMark::Comma),
            time_zone: Some("CET-1CEST,M3.5.0,M10.5.0/3".to_owned()),
            missing: vec![0.0],
            ..dated
        },
        _ => dated,
    }
}

fn read_text(bytes: &[u8], options: &ReadOptions) {
    if let Ok(text) = Text::decode(Path::new("fuzz"), bytes.to_vec(), options) {
        formats::read_text(&text, options).iter().for_each(promises::assert_usable);
    }
}

fn with_file(bytes: &[u8], read: impl FnOnce(&Path)) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), bytes).unwrap();
    read(file.path());
}

/// Plain tables.
pub fn table(bytes: &[u8]) {
    read_text(bytes, &options(bytes));
}

/// NOAA, HATS, ICOS and WDCGG text.
pub fn archive(bytes: &[u8]) {
    read_text(bytes, &ReadOptions { dated: true, ..ReadOptions::default() });
}

/// Fields in tables.
pub fn field(bytes: &[u8]) {
    if !bytes.starts_with(b"CDF") && !bytes.starts_with(b"\x89HDF") {
        with_file(bytes, |path| {
            formats::read_gridded(path, None, &options(bytes)).iter().for_each(promises::assert_whole);
        });
    }
}

/// Gzip and zip.
pub fn packed(bytes: &[u8]) {
    with_file(bytes, |path| drop(Text::open(path, &ReadOptions::default())));
}

/// Observations and fields in classic NetCDF.
pub fn netcdf(bytes: &[u8]) {
    if bytes.starts_with(b"CDF\x01") {
        with_file(bytes, |path| {
            let options = options(bytes);
            let series = formats::read(path, &options).map(|series| promises::assert_usable(&series));
            let field =
                formats::read_gridded(path, None, &options).map(|field| promises::assert_whole(&field));
            // That is how these readers report a panic.
            for error in [series, field].into_iter().filter_map(Result::err) {
                assert!(!error.to_string().contains("cannot be decoded as NetCDF"), "{error}");
            }
        });
    }
}

/// Three lines: the units of a CF time coordinate, its calendar and a number.
pub fn time_units(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    if let [units, calendar, number] = text.lines().collect::<Vec<_>>()[..]
        && let (Ok(units), Ok(number)) = (cf::TimeUnits::parse(units, Some(calendar)), number.parse())
    {
        assert!(units.instant(number).is_none_or(f64::is_finite));
    }
}

/// IGRA 2 and Wyoming soundings, tables of station reports, and lists of stations.
pub fn soundings(bytes: &[u8]) {
    let options = ReadOptions { dated: true, ..options(bytes) };
    let Ok(text) = Text::decode(Path::new("fuzz"), bytes.to_vec(), &options) else { return };
    drop(stations::formats::read_list(&text, &options, false));
    for variable in [stations::Variable::Temperature, stations::Variable::U] {
        let request = stations::formats::Request { variable, unit: None, options: options.clone() };
        drop(stations::formats::read(&text, &request));
    }
}
