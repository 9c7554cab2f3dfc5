//! Readers of users' files, each recognised by its content.

use crate::Result;
use std::collections::BTreeMap;
use std::path::Path;

/// What a config can say about a file that the file does not say itself.
#[derive(Clone, Debug, Default)]
pub(crate) struct ReadOptions {
    /// The config table that these came from, such as `observations[0]`, for messages that name a key.
    pub key: String,
    /// Our name for a column, and the file's.
    pub columns: BTreeMap<String, String>,
    pub date_order: Option<DateOrder>,
    pub decimal: Option<DecimalMark>,
    /// A WHATWG label, such as `windows-1251`.
    pub encoding: Option<String>,
    /// For times that carry no offset: `+01:00` or `Europe/Dublin`.
    pub time_zone: Option<String>,
    /// Further values that mean "missing", such as -999.
    pub missing: Vec<f64>,
    /// The run has calendar dates: times come back as seconds since 1970 UTC, and a plain number is a
    /// decimal year. Otherwise times are plain numbers, and a date is an error.
    pub dated: bool,
    /// The grid's coordinate is latitude, so that column wins where a table also has `position`.
    pub by_latitude: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum DateOrder {
    DayFirst,
    MonthFirst,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum DecimalMark {
    Point,
    Comma,
}

/// An averaging kernel over equal layers from `from` to `to`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Kernel {
    pub from: f64,
    pub to: f64,
    /// One per layer.
    pub weights: Vec<f64>,
    /// The retrieval's prior concentration, one per layer.
    pub prior: Vec<f64>,
}

/// One usable measurement; every number is finite.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Record {
    pub time: f64,
    /// `None` where the file has no positions at all.
    pub position: Option<f64>,
    pub value: f64,
    /// The file's own standard deviation; 0 where it gives none.
    pub error: f64,
    /// Index into [`Series::stations`].
    pub station: Option<u32>,
    /// The line it came from (the record number in NetCDF), counted from 1.
    pub line: u32,
    pub kernel: Option<Box<Kernel>>,
}

/// One file's measurements. `records.len() + flagged + missing + invalid` is the number that it holds.
#[derive(Clone, Debug, Default)]
pub(crate) struct Series {
    /// For people: "NOAA events".
    pub format: &'static str,
    pub records: Vec<Record>,
    pub stations: Vec<String>,
    /// Canonical spelling (`ppm`, `ppb`, `ppt`) for mole fractions; otherwise as the file has it.
    pub unit: Option<String>,
    /// Lower-case formula, where the file says.
    pub gas: Option<String>,
    /// Rejected by the file's own quality flags.
    pub flagged: usize,
    /// No value, time or position.
    pub missing: usize,
    /// An infinite number or a negative error.
    pub invalid: usize,
}

/// Reads a file of observations in any known format.
pub(crate) fn read(path: &Path, options: &ReadOptions) -> Result<Series> {
    todo!()
}

/// What multiplies a value in the unit `from` to give it in `to`; `None` if they do not convert.
pub(crate) fn conversion(from: &str, to: &str) -> Option<f64> {
    todo!()
}

/// A quantity on a rectangle of times and positions.
#[derive(Clone, Debug)]
pub(crate) struct Gridded {
    /// Ascending; empty where it does not vary in time.
    pub times: Vec<f64>,
    /// Ascending; empty where it does not vary in space.
    pub positions: Vec<f64>,
    /// Times × positions (1 for an empty axis), all finite.
    pub values: ndarray::Array2<f64>,
    pub unit: Option<String>,
}

/// Reads a source, velocity or diffusivity from a table or from NetCDF. `variable` names its column or
/// variable; without it the file must hold just one candidate.
pub(crate) fn read_gridded(path: &Path, variable: Option<&str>, options: &ReadOptions) -> Result<Gridded> {
    todo!()
}

/// Seconds since 1970 UTC of an ISO date or date and time; UTC unless it carries an offset.
pub(crate) fn parse_instant(text: &str) -> Option<f64> {
    todo!()
}
