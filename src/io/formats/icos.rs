//! Time series from the ICOS Atmosphere Thematic Centre.

use super::archive::Archive;
use super::{Series, calendar, flags};
use crate::Result;
use crate::io::series::{Collector, Entry, Place};
use crate::io::text::excerpt;

/// The last line of the header names the columns.
fn column_names<'a>(archive: &Archive<'a>) -> Option<&'a str> {
    archive.comments().next_back().filter(|line| line.starts_with("Site;") && line.contains(";Year;"))
}

pub(crate) fn recognise(archive: &Archive) -> bool {
    column_names(archive).is_some()
}

pub(crate) fn read(archive: &Archive) -> Result<Series> {
    let layout = archive.layout(column_names(archive).unwrap_or_default(), Some(';'));
    let mut clock = ["Year", "Month", "Day", "Hour", "Minute", "Second"].map(|name| layout.find(&[name]));
    for (column, name) in clock.iter_mut().zip(["Year", "Month", "Day"]) {
        *column = Some(layout.require(&[name])?);
    }
    // The gas names its own column, which follows the decimal date.
    let value = archive.attribute("PARAMETER").and_then(|gas| layout.find(&[gas]));
    let value =
        value.or_else(|| Some(layout.find(&["DecimalDate"])? + 1).filter(|&next| next < layout.names.len()));
    let value =
        value.ok_or_else(|| archive.error("its header names no column of values; fetch the file again"))?;
    let (error, flag) = (layout.find(&["Stdev"]), layout.require(&["Flag"])?);
    let place = place(archive)?;
    let offset = archive.offset("TIME ZONE")?;
    let is_centred = archive.comments().any(|line| line.contains("middle of the averaging interval"));
    let period = archive.attribute("TIME INTERVAL").filter(|_| !is_centred).unwrap_or_default();

    let mut series = Collector::new("ICOS");
    layout.for_each_row(|row| {
        let flagged = flags::icos_rejects(row.text(flag))
            .ok_or_else(|| row.unexpected(flag, "one of ICOS's flags U, O, R, N, K and H"))?;
        series.add(Entry {
            line: row.line,
            flagged,
            time: row.instant(clock)?.map(|start| calendar::middle(start, period).unwrap_or(start) - offset),
            place,
            value: row.number(value)?,
            error: row.unsigned(error)?,
            station: Some(row.text(0)),
            kernel: None,
        });
        Ok(())
    })?;
    Ok(series.finish(archive.attribute("MEASUREMENT UNIT"), Some(layout.names[value])))
}

/// ICOS writes a southern latitude as `-21.08 N`; `21.08 S` means the same.
fn place(archive: &Archive) -> Result<Place> {
    let Some(text) = archive.attribute("LATITUDE") else { return Ok(Place::Unstated) };
    match text.trim_end_matches(['N', 'S', ' ', '°']).parse::<f64>() {
        Ok(degrees) => Ok(Place::At(if text.ends_with('S') { -degrees.abs() } else { degrees })),
        Err(_) => {
            Err(archive
                .error(format!("its latitude `{}` is not a number; correct the header", excerpt(text))))
        }
    }
}
