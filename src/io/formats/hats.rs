//! The combined monthly tables of NOAA's halocarbon programme, with a pair of columns for each station.

use super::centre::CentreFile;
use super::recipe::{CentreLayout, HeaderStation, ValueColumn};
use crate::Result;
use crate::io::units;
use crate::observation::{Coordinate, Location, Series};

/// The gas, from a header that starts as `HATS_SF6_YYYY HATS_SF6_MM` does. Newer files say `GML` for `HATS`.
fn gas<'a>(file: &CentreFile<'a>) -> Option<&'a str> {
    let mut names = file.first_line.split_ascii_whitespace();
    let year = names.next()?.strip_suffix("_YYYY")?;
    let month = names.next()?.strip_suffix("_MM")?;
    Some(year.split_once('_')?.1).filter(|_| year == month)
}

pub(crate) fn recognise(file: &CentreFile) -> bool {
    gas(file).is_some()
}

pub(crate) fn read(file: &CentreFile) -> Result<Series> {
    let gas = gas(file).unwrap_or_default();
    let columns = file.columns(file.first_line, None);
    let mut tracks = Vec::new();
    for (value, &heading) in columns.names.iter().enumerate().skip(2) {
        let Some((code, _)) = (heading.split_once('_').and_then(|(_, rest)| rest.split_once('_')))
            .filter(|(code, rest)| rest.eq_ignore_ascii_case(gas) && !is_mean(code))
        else {
            continue;
        };
        let is_error = |name: &&str| name.strip_suffix("_sd") == Some(heading);
        let error = columns.names.get(value + 1).copied().filter(is_error).map(|_| value + 1);
        let site = HeaderStation { code: Some(code.to_uppercase()), point: location(file, code) };
        tracks.push(ValueColumn { value, errors: Vec::from_iter(error), site });
    }
    if tracks.is_empty() {
        return Err(file.error("has no station columns; fetch the combined table with one for each station"));
    }

    let unit = unit(file).or_else(|| units::customary(gas));
    let recipe = CentreLayout {
        format: "NOAA HATS",
        tracks,
        time: vec![0, 1],
        unit,
        gas: Some(gas),
        ..CentreLayout::default()
    };
    recipe.read(&columns, |row| row.period([Some(0), Some(1), None, None, None, None], ""))
}

fn is_mean(code: &str) -> bool {
    ["NH", "SH", "Global"].iter().any(|mean| mean.eq_ignore_ascii_case(code))
}

/// From a comment such as `brw = Pt. Barrow, Alaska, USA (71.3N, 156.6W)`.
fn location(file: &CentreFile, code: &str) -> Location {
    let degrees = |text: Option<&str>, [positive, negative]: [char; 2]| {
        let text = text?.trim();
        let sign = if text.ends_with(negative) { -1.0 } else { 1.0 };
        Some(
            sign * text
                .strip_suffix([positive, negative])?
                .trim_end_matches([' ', '°'])
                .parse::<f64>()
                .ok()?,
        )
    };
    let located = |bracket: &str| {
        let mut parts = bracket.split([',', ')']);
        let point = Location::default().with(Coordinate::Latitude, degrees(parts.next(), ['N', 'S'])?);
        Some(point.with(Coordinate::Longitude, degrees(parts.next(), ['E', 'W'])))
    };
    let descriptions = file.comments().filter_map(|line| line.split_once('='));
    let mut own = descriptions.filter(|(name, _)| name.trim().eq_ignore_ascii_case(code));
    own.find_map(|(_, description)| description.split('(').skip(1).find_map(located)).unwrap_or_default()
}

fn unit(file: &CentreFile) -> Option<&'static str> {
    const UNITS: [(&str, &str); 3] = [("trillion", "ppt"), ("billion", "ppb"), ("million", "ppm")];
    file.comments().find_map(|line| {
        let line = line.to_lowercase().replace('-', " ");
        let (_, rest) = line.split_once("parts per ")?;
        UNITS.iter().find(|(word, _)| rest.starts_with(word)).map(|&(_, unit)| unit)
    })
}
