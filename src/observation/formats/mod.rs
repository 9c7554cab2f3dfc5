//! Readers of users' files, each recognised by its content.
//!
//! A new format is one file with a `recognise` and a `read`, and one line in [`ARCHIVES`].

mod archive;
mod calendar;
pub(crate) mod cf;
mod content;
mod flags;
pub(crate) mod gridded;
mod hats;
mod icos;
mod means;
mod noaa;
mod obspack;
mod options;
mod plain;
mod row_units;
mod series;
mod source;
mod stretch;
mod table;
mod text;
mod units;
mod wdcgg;

pub(crate) use calendar::{instant, parse_instant};
pub(crate) use flags::TableFlags;
pub(crate) use gridded::read_gridded;
pub(crate) use options::{DateOrder, DecimalMark, ReadOptions};
pub(crate) use row_units::RowUnits;
pub(crate) use series::{Kernel, Record, Series};
pub(crate) use table::{Column, Row, Table};
pub(crate) use text::Text;
pub(crate) use units::{conversion, in_si, si_conversion};

use crate::{Error, Result};
use archive::Archive;
use content::Content;
use std::path::Path;

type Format = (fn(&Archive) -> bool, fn(&Archive) -> Result<Series>);

/// The text formats of the data centres, as (recognise, read). Any other text is a plain table.
const ARCHIVES: [Format; 5] = [
    (wdcgg::recognise, wdcgg::read),
    (icos::recognise, icos::read),
    (hats::recognise, hats::read),
    (noaa::recognise, noaa::read),
    (means::recognise, means::refuse),
];

/// Reads a file of observations in any known format.
pub(crate) fn read(path: &Path, options: &ReadOptions) -> Result<Series> {
    match Content::open(path, options)? {
        Content::NetCdf(dataset) => cf::guarded(path, || obspack::read(&dataset, options)),
        Content::Text(text) => read_text(&text, options),
    }
}

/// Reads observations in any known text format.
pub(crate) fn read_text(text: &Text, options: &ReadOptions) -> Result<Series> {
    let archive = Archive::new(text, options);
    match ARCHIVES.iter().find(|(recognise, _)| recognise(&archive)) {
        Some(_) if !options.dated => Err(Error::input(text.path(), calendar::NEEDS_DATES)),
        Some((_, read)) => read(&archive),
        None => plain::read(text, options),
    }
}

#[cfg(test)]
mod tests;
