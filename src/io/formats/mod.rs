//! Readers of observation files, one format to a file, each recognised by its content.
//!
//! A new format is one file with a `recognise` and a `read`, and one line in [`ARCHIVES`].

mod archive;
mod flags;
mod hats;
mod icos;
mod means;
mod noaa;
mod obspack;
mod plain;
mod stretch;
mod wdcgg;

pub(crate) use flags::TableFlags;

use super::content::Content;
use super::{Column, Kernel, ReadOptions, Row, Series, Table, Text, calendar, cf, conversion, units};
use crate::{Error, Result};
use archive::Archive;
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
