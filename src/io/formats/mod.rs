//! Readers of observation files, one format to a file, each recognised by its content.
//!
//! A new format is one file with a `recognise` and a `read`, and one line in [`CENTRES`].

mod centre;
mod hats;
mod icos;
mod means;
mod netcdf_list;
mod noaa;
mod plain;
mod recipe;
mod stretch;
mod wdcgg;

use super::content::Content;
use super::judge::complete_errors;
use super::{Need, ReadOptions, Request, Text, calendar};
use crate::observation::Series;
use crate::{Error, Result};
use centre::CentreFile;
use std::path::Path;

type Format = (fn(&CentreFile) -> bool, fn(&CentreFile) -> Result<Series>);

/// The text formats of the data centres, as (recognise, read). Any other text is a plain table.
const CENTRES: [Format; 5] = [
    (wdcgg::recognise, wdcgg::read),
    (icos::recognise, icos::read),
    (hats::recognise, hats::read),
    (noaa::recognise, noaa::read),
    (means::recognise, means::refuse),
];

/// Reads a file of observations in any known format: one series, or one for each file in an archive.
pub(crate) fn read(path: &Path, request: &Request, options: &ReadOptions) -> Result<Vec<Series>> {
    let mut series = read_content(&Content::open(path, options)?, request, options)?;
    complete_errors(&mut series, options);
    Ok(vec![series])
}

/// The rows with the errors that they state themselves.
pub(super) fn read_content(content: &Content, request: &Request, options: &ReadOptions) -> Result<Series> {
    request.check_columns(options)?;
    match content {
        Content::NetCdf(dataset) => netcdf_list::read(dataset, request, options),
        Content::Text(text) => read_text(text, request, options),
    }
}

fn read_text(text: &Text, request: &Request, options: &ReadOptions) -> Result<Series> {
    let file = CentreFile::new(text, request, options);
    match CENTRES.iter().find(|(recognise, _)| recognise(&file)) {
        Some(_) if !options.dated && request.time != Need::Ignored => {
            Err(Error::input(text.path(), calendar::NEEDS_DATES))
        }
        Some((_, read)) => read(&file),
        None => plain::read(text, request, options),
    }
}
