//! NOAA's monthly, weekly and daily means of CO₂ at Mauna Loa (`co2_mm_mlo` and so on), as text or CSV.
//!
//! Most of these files have no line that names each column, so a layout is told by the shape of its rows.

use super::centre::CentreFile;
use super::recipe::{CentreLayout, ValueColumn};
use crate::Result;
use crate::clock::DAY;
use crate::io::calendar::MeasuredPeriod;
use crate::observation::Series;

#[derive(Clone, Copy)]
struct Edition {
    format: &'static str,
    /// For a file that names no columns.
    names: &'static str,
    /// The days that a row stands for; `None` for a month.
    days: Option<f64>,
}

const MONTHLY: Edition = Edition {
    format: "NOAA trends, monthly",
    names: "year,month,decimal date,average,deseasonalized,ndays,sdev,unc",
    days: None,
};
const OLD_MONTHLY: Edition =
    Edition { names: "year,month,decimal date,average,interpolated,trend,ndays", ..MONTHLY };
const WEEKLY: Edition = Edition {
    format: "NOAA trends, weekly",
    names: "year,month,day,decimal,average,ndays,1 year ago,10 years ago,increase since 1800",
    days: Some(7.0),
};
const DAILY: Edition =
    Edition { format: "NOAA trends, daily", names: "year,month,day,decimal,average", days: Some(1.0) };

fn edition(file: &CentreFile) -> Option<Edition> {
    let line = file.first_line;
    if let Some(named) = [MONTHLY, OLD_MONTHLY, WEEKLY].into_iter().find(|edition| edition.names == line) {
        // For a time NOAA put the old seven names over the new eight columns.
        let first_row = file.text.lines().nth(names_line(file)).map_or("", |(_, row)| row);
        return Some(if first_row.split(',').count() == 8 { MONTHLY } else { named });
    }
    let cells = line.split([' ', '\t', ',']).filter(|cell| !cell.is_empty()).take(10);
    let numbers: Vec<f64> = cells.map(|cell| cell.parse().ok()).collect::<Option<_>>()?;
    let says = |word: &str| file.comments().any(|line| line.contains(word));
    let heads = |word: &str| file.comments().rev().take(3).any(|line| line.contains(word));
    let is_decimal_year = |column: usize| numbers[column].floor() == numbers[0] && numbers[0] > 1900.0;
    match numbers.len() {
        _ if !says("NOAA") => None,
        8 if is_decimal_year(2) && heads("season") => Some(MONTHLY),
        7 if is_decimal_year(2) && heads("interpolated") => Some(OLD_MONTHLY),
        9 if is_decimal_year(3) && heads("since 1800") => Some(WEEKLY),
        5 if is_decimal_year(3) && (says("trends") || says("Mauna Loa")) => Some(DAILY),
        _ => None,
    }
}

/// The number of the line that names the columns, or 0 if none does.
fn names_line(file: &CentreFile) -> usize {
    let is_it = |line: &str| line.starts_with("year,") && line == file.first_line;
    file.text.lines().find(|(_, line)| is_it(line.trim())).map_or(0, |(number, _)| number)
}

pub(crate) fn recognise(file: &CentreFile) -> bool {
    edition(file).is_some()
}

pub(crate) fn read(file: &CentreFile) -> Result<Series> {
    let Edition { format, names, days } = edition(file).unwrap_or(MONTHLY);
    let mut columns = file.columns("", file.first_line.contains(',').then_some(','));
    columns.names = names.split(',').collect();
    columns.first_row = names_line(file) + 1;
    let clock = ["year", "month", "day", "hour", "minute", "second"].map(|name| columns.find(&[name]));
    let scatter = columns.find(&["sdev"]);
    let recipe = CentreLayout {
        format,
        tracks: vec![ValueColumn {
            value: columns.require(&["average"])?,
            errors: columns.find_all(&["unc"]),
            ..ValueColumn::default()
        }],
        time: columns.find_all(&["year", "month", "day"]),
        offset: file.given_offset(),
        unit: Some("ppm"),
        gas: Some("co2"),
        fills: &[-99.99],
        ..CentreLayout::default()
    };
    recipe.read(&columns, |row| {
        if let Some(days) = days {
            return Ok(row.instant(clock)?.map(|start| MeasuredPeriod::between(start, start + days * DAY)));
        }
        // NOAA's own record starts in May 1974. From then on, a month with no scatter was filled in.
        let is_noaas = (row.number(0)?, row.number(1)?) >= (Some(1974.0), Some(5.0));
        let is_filled = is_noaas && scatter.is_some() && row.unsigned(scatter)?.is_none();
        Ok(row.period(clock, "")?.filter(|_| !is_filled))
    })
}
