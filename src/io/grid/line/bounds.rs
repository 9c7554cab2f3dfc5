//! Where the period or the stretch of each value starts and ends.

use crate::Result;
use crate::io::calendar;
use crate::io::cf::{self, Dataset, TimeUnits};
use crate::space::field::Spans;
use jiff::civil::{DateTime, Time};
use jiff::tz::Offset;
use netcdf::Variable;

/// The variable of a coordinate's `bounds` (CF conventions, section 7.1), with two numbers for each point.
pub(in crate::io) fn variable<'a>(dataset: &'a Dataset, coordinate: &Variable) -> Option<Variable<'a>> {
    let is_pairs = |bounds: &Variable| match bounds.dimensions() {
        [along, pair] => along.len() == coordinate.len() && pair.len() == 2,
        _ => false,
    };
    dataset.variable(&cf::text(coordinate, "bounds")?).filter(is_pairs).filter(cf::is_numeric)
}

/// The instants of a time's bounds, which share its units and calendar unless they have their own. NaN for
/// what is no date.
pub(in crate::io) fn instants(dataset: &Dataset, bounds: &Variable, time: &Variable) -> Result<Vec<f64>> {
    let attribute = |name| cf::text(bounds, name).into_iter().chain(cf::text(time, name));
    let units = attribute("units").find(|units| units.to_lowercase().contains(" since "));
    let units = units.map(|units| TimeUnits::parse(&units, attribute("calendar").next().as_deref()));
    let units =
        units.transpose().map_err(|problem| dataset.error(format!("`{}`: {problem}", bounds.name())))?;
    let instant = |number: f64| match &units {
        _ if !number.is_finite() => None,
        Some(units) => units.instant(number),
        None => calendar::decimal_year(number),
    };
    Ok(dataset.numbers(bounds)?.into_iter().map(|number| instant(number).unwrap_or(f64::NAN)).collect())
}

/// The years, or else the months, whose middles all `times` are.
pub(in crate::io) fn from_middles(times: &[f64]) -> Spans {
    let starts = calendar::period_starts(times).unwrap_or_default();
    let ends = starts.iter().zip(times).map(|(&start, middle)| [start, 2.0 * middle - start]).collect();
    Spans { ends, are_stated: false }
}

/// The years, or else the months, that follow each other and start at `times`.
pub(in crate::io) fn from_starts(times: &[f64]) -> Spans {
    let periods = |months: i64| {
        let period = |&time: &f64| {
            let start = moment(time).filter(|start| start.day() == 1 && start.time() == Time::midnight())?;
            let end = start.checked_add(jiff::Span::new().months(months)).ok()?;
            Some([time, time + end.duration_since(start).as_secs_f64()])
        };
        let ends: Vec<[f64; 2]> = times.iter().map(period).collect::<Option<_>>()?;
        ends.windows(2).all(|pair| pair[0][1] == pair[1][0]).then_some(ends)
    };
    Spans { ends: periods(12).or_else(|| periods(1)).unwrap_or_default(), are_stated: false }
}

/// Whether `times` lie about a month apart, each within two days of its month's middle.
pub(in crate::io) fn lie_mid_month(times: &[f64]) -> bool {
    times.len() > 2
        && times.iter().all(|&time| moment(time).is_some_and(|moment| (14..=17).contains(&moment.day())))
        && times.windows(2).all(|pair| (25.0..35.0).contains(&((pair[1] - pair[0]) / 86_400.0)))
}

fn moment(time: f64) -> Option<DateTime> {
    Some(Offset::UTC.to_datetime(jiff::Timestamp::from_second(time as i64).ok()?))
}
