//! What the readers' tests share.

mod archives;
mod fields;
mod headings;
mod netcdf_files;
mod promises;
mod properties;
mod real;
mod refusals;
mod tables;

use super::*;
use crate::observation::{Kernel, Reading, Series};
use crate::{Error, Result};
use std::io::Write;
use std::path::Path;
use std::path::PathBuf;

fn dated() -> ReadOptions {
    ReadOptions { key: "observations[0]".into(), dated: true, by_latitude: true, ..ReadOptions::default() }
}

fn undated() -> ReadOptions {
    ReadOptions { dated: false, by_latitude: false, ..dated() }
}

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/formats").join(name)
}

fn fixture_text(name: &str) -> String {
    std::fs::read_to_string(fixture(name)).unwrap()
}

fn parse(content: impl AsRef<[u8]>, options: &ReadOptions) -> Result<Series> {
    let text = Text::decode(Path::new("f.csv"), content.as_ref().to_vec(), options)?;
    formats::read_content(&Content::Text(text), &Request::along_line(options), options)
}

/// As `run` reads a file, but with only the errors that its rows state.
fn read(path: &Path, options: &ReadOptions) -> Result<Series> {
    formats::read_content(&Content::open(path, options)?.0, &Request::along_line(options), options)
}

fn saved(content: impl AsRef<[u8]>) -> tempfile::NamedTempFile {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(content.as_ref()).unwrap();
    file
}

fn gzip(content: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(content).unwrap();
    encoder.finish().unwrap()
}

/// Kept, flagged, missing, invalid.
fn counts(series: &Series) -> [usize; 4] {
    [series.records.len(), series.skipped.flagged, series.skipped.missing, series.skipped.invalid]
}

/// Format, gas and unit.
fn kind(series: &Series) -> [&str; 3] {
    [series.format, series.gas.as_deref().unwrap_or(""), series.unit.as_deref().unwrap_or("")]
}

/// Time, station, position, value and error.
type Summary<'a> = (f64, &'a str, Option<f64>, f64, f64);

fn rows(series: &Series) -> Vec<Summary<'_>> {
    let station = |record: &Reading| record.station.map_or("", |index| &series.stations[index as usize]);
    series.records.iter().map(|r| (r.time, station(r), r.point.along_line(), r.value, r.error)).collect()
}

/// By jiff alone, so that it is independent of the code under test.
fn utc(text: &str) -> f64 {
    format!("{text}Z").parse::<jiff::Timestamp>().unwrap().as_duration().as_secs_f64()
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: Result<T>, words: &[&str]) {
    let error = result.unwrap_err();
    assert!(matches!(error, Error::Input { .. } | Error::Setting { .. }), "{error:?}");
    assert!(words.iter().all(|word| error.to_string().contains(word)), "`{error}` lacks one of {words:?}");
}
