//! The maps of a regional inversion: footprints, inventories, masks of regions, and the curtains at the boundary.

mod curtains;
mod footprints;
mod inventory;
mod mask;
mod planes;

pub(crate) use curtains::{Curtains, SIDES};
pub(crate) use footprints::{FootprintFile, Reach};
pub(crate) use inventory::{Inventory, MapRequest};
pub(crate) use mask::read_regions;
pub(crate) use planes::Sink;

use super::line::bounds;
use crate::Result;
use crate::io::cf::Dataset;
use netcdf::Variable;

/// The start and the end of the period of each of a variable's `time`s, in seconds since 1970. The times are the starts,
/// unless the file gives bounds or they all lie in the middle of months or years. An end that nothing gives is NaN.
fn periods(dataset: &Dataset, time: &Variable) -> Result<Vec<[f64; 2]>> {
    let times = dataset.times(time, true)?;
    let stated =
        bounds::variable(dataset, time).map(|ends| bounds::instants(dataset, &ends, time)).transpose()?;
    let implied = || Some(bounds::from_middles(&times).ends).filter(|ends| ends.len() == times.len());
    let periods = match stated.filter(|ends| ends.iter().all(|end| end.is_finite())) {
        Some(ends) => ends.as_chunks().0.iter().map(|&[a, b]: &[f64; 2]| [a.min(b), a.max(b)]).collect(),
        None => implied().unwrap_or_else(|| times.iter().map(|&start| [start, f64::NAN]).collect()),
    };
    match periods.iter().any(|[start, _]| start.is_nan()) {
        true => {
            Err(dataset.error(format!("`{}` has a missing time; write the file without it", time.name())))
        }
        // A time in days is not exact.
        false => Ok(periods.into_iter().map(|period| period.map(f64::round)).collect()),
    }
}

/// Maps with no stated end that are all stamped about the 15th, a month or more apart, are those of calendar months.
/// `periods` ascend.
fn widen_to_months(periods: Vec<&mut [f64; 2]>) {
    let month = |&[start, end]: &[f64; 2]| {
        let date = jiff::tz::Offset::UTC.to_datetime(jiff::Timestamp::from_second(start as i64).ok()?).date();
        let first = |date: jiff::civil::Date| {
            Some(jiff::tz::Offset::UTC.to_timestamp(date.at(0, 0, 0, 0)).ok()?.as_second() as f64)
        };
        let ends = [first(date.first_of_month())?, first(date.last_of_month().tomorrow().ok()?)?];
        (end.is_nan() && (13..=17).contains(&date.day())).then_some(ends)
    };
    let months: Option<Vec<[f64; 2]>> = periods.iter().map(|period| month(period)).collect();
    let months = months.filter(|months| months.len() > 1 && months.is_sorted_by(|a, b| a[0] < b[0]));
    periods.into_iter().zip(months.into_iter().flatten()).for_each(|(period, month)| *period = month);
}

/// A date for people.
pub(crate) fn date(seconds: f64) -> String {
    let date = jiff::Timestamp::from_second(seconds as i64).unwrap_or_default();
    date.strftime("%Y-%m-%d %H:%M").to_string().trim_end_matches(" 00:00").to_owned()
}
