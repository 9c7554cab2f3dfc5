//! NOAA's global means, which lie beside the station files and are easily named with them.

use super::centre::CentreFile;
use crate::Result;
use crate::observation::Series;

pub(crate) fn recognise(file: &CentreFile) -> bool {
    const HEADERS: [&str; 3] = ["year mean unc", "year ann inc unc", "year month decimal average"];
    let line = file.comments().next_back().into_iter().chain([file.first_line]);
    let names = line
        .map(|line| line.split([' ', '\t', ',']).filter(|word| !word.is_empty()).take(4).collect::<Vec<_>>());
    let is_noaas = file.comments().any(|line| line.contains("NOAA"));
    is_noaas && names.into_iter().any(|names| HEADERS.contains(&names.join(" ").as_str()))
}

pub(crate) fn refuse(file: &CentreFile) -> Result<Series> {
    Err(file.error(
        "holds NOAA's summary means, not measurements at a station; leave it out, with a pattern such as `*_event.txt`",
    ))
}
