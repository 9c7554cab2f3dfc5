//! NOAA's global means, which lie beside the station files and are easily named with them.

use super::Series;
use super::archive::Archive;
use crate::Result;

pub(crate) fn recognise(archive: &Archive) -> bool {
    const HEADERS: [&str; 3] = ["year mean unc", "year ann inc unc", "year month decimal average"];
    let line = archive.comments().next_back().into_iter().chain([archive.first_line]);
    let names = line
        .map(|line| line.split([' ', '\t', ',']).filter(|word| !word.is_empty()).take(4).collect::<Vec<_>>());
    let is_noaas = archive.comments().any(|line| line.contains("NOAA"));
    is_noaas && names.into_iter().any(|names| HEADERS.contains(&names.join(" ").as_str()))
}

pub(crate) fn refuse(archive: &Archive) -> Result<Series> {
    Err(archive.error(
        "holds NOAA's summary means, not measurements at a station; leave it out, with a pattern such as `*_event.txt`",
    ))
}
