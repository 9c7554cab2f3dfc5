//! The combined monthly tables of NOAA's halocarbon programme, with a pair of columns for each station.

use super::archive::Archive;
use super::{Series, units};
use crate::Result;
use crate::io::series::{Collector, Entry, Place};

/// The gas, from a header that starts as `HATS_SF6_YYYY HATS_SF6_MM` does. Newer files say `GML` for `HATS`.
fn gas<'a>(archive: &Archive<'a>) -> Option<&'a str> {
    let mut names = archive.first_line.split_ascii_whitespace();
    let (year, month) = (names.next()?.strip_suffix("_YYYY")?, names.next()?.strip_suffix("_MM")?);
    Some(year.split_once('_')?.1).filter(|_| year == month)
}

pub(crate) fn recognise(archive: &Archive) -> bool {
    gas(archive).is_some()
}

pub(crate) fn read(archive: &Archive) -> Result<Series> {
    let gas = gas(archive).unwrap_or_default();
    let layout = archive.layout(archive.first_line, None);
    let mut stations = Vec::new();
    for (value, &heading) in layout.names.iter().enumerate().skip(2) {
        let Some((code, _)) = (heading.split_once('_').and_then(|(_, rest)| rest.split_once('_')))
            .filter(|(code, rest)| rest.eq_ignore_ascii_case(gas) && !is_mean(code))
        else {
            continue;
        };
        let is_error = |name: &&str| name.strip_suffix("_sd") == Some(heading);
        let error = layout.names.get(value + 1).copied().filter(is_error).map(|_| value + 1);
        stations.push((code.to_uppercase(), latitude(archive, code), value, error));
    }
    if stations.is_empty() {
        return Err(
            archive.error("has no station columns; fetch the combined table with one for each station")
        );
    }

    let mut series = Collector::new("NOAA HATS");
    layout.for_each_row(|row| {
        let time = row.instant([Some(0), Some(1), None, None, None, None])?;
        for &(ref code, latitude, value, error) in &stations {
            series.add(Entry {
                line: row.line,
                time,
                place: latitude.map_or(Place::Unstated, Place::At),
                value: row.number(value)?,
                error: row.unsigned(error)?,
                station: Some(code),
                ..Entry::default()
            });
        }
        Ok(())
    })?;
    Ok(series.finish(unit(archive).or_else(|| units::customary(gas)), Some(gas)))
}

fn is_mean(code: &str) -> bool {
    ["NH", "SH", "Global"].iter().any(|mean| mean.eq_ignore_ascii_case(code))
}

/// From a comment such as `brw = Pt. Barrow, Alaska, USA (71.3N, 156.6W)`.
fn latitude(archive: &Archive, code: &str) -> Option<f64> {
    let degrees = |bracket: &str| {
        let first = bracket.split([',', ')']).next()?.trim();
        let (digits, sign) = first
            .strip_suffix('N')
            .map(|north| (north, 1.0))
            .or(first.strip_suffix('S').map(|south| (south, -1.0)))?;
        Some(sign * digits.trim_end_matches([' ', '°']).parse::<f64>().ok()?)
    };
    let descriptions = archive.comments().filter_map(|line| line.split_once('='));
    let mut own = descriptions.filter(|(name, _)| name.trim().eq_ignore_ascii_case(code));
    own.find_map(|(_, description)| description.split('(').skip(1).find_map(degrees))
}

fn unit(archive: &Archive) -> Option<&'static str> {
    const UNITS: [(&str, &str); 3] = [("trillion", "ppt"), ("billion", "ppb"), ("million", "ppm")];
    archive.comments().find_map(|line| {
        let line = line.to_lowercase().replace('-', " ");
        let (_, rest) = line.split_once("parts per ")?;
        UNITS.iter().find(|(word, _)| rest.starts_with(word)).map(|&(_, unit)| unit)
    })
}
