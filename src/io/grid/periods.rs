//! The periods that a field's time stamps stand for, decided over all of its files together.

use super::bounds;
use crate::Result;
use crate::clock::{DAY, format_instant};
use crate::io::ReadOptions;
use crate::io::calendar;
use crate::io::cf::{self, Dataset};
use crate::sort::Order;
use crate::space::intervals::{Spans, are_in_order};
use jiff::civil::{Date, DateTime, Time};
use jiff::tz::Offset;
use netcdf::Variable;

/// The seconds by which a run may reach beyond a field without a warning: a footprint's way back.
const ALLOWED_OVERHANG: f64 = 10.0 * DAY;

/// The times of one file, in its own order. They are seconds since 1970 if the run has dates.
#[derive(Clone, Debug, Default)]
pub(super) struct TimeStamps {
    pub times: Vec<f64>,
    /// The period of each, where the file gives them.
    pub periods: Spans,
    /// The variable that states those periods, for messages.
    pub bounds_name: String,
}

impl TimeStamps {
    pub(super) fn read(
        dataset: &Dataset,
        time: &Variable,
        options: &ReadOptions,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let name = time.name();
        let unit = cf::text(time, "units");
        let factor = options.time_factor(unit.as_deref());
        let are_years = options.dated
            && name.eq_ignore_ascii_case("year")
            && dataset.numbers(time)?.iter().all(|year| year.fract() == 0.0)
            && unit.is_none_or(|unit| !unit.contains(" since "));
        let placed = |time| calendar::middle(time, "yearly").filter(|_| are_years).unwrap_or(time * factor);
        let times: Vec<f64> = dataset.times(time, options.dated)?.into_iter().map(placed).collect();
        if !times.iter().all(|time| time.is_finite()) {
            return Err(dataset.error(format!("`{name}` has a missing time; write the file without it")));
        }
        let edges = match bounds::variable(dataset, time) {
            Some(bounds) if options.dated => bounds::instants(dataset, &bounds, time)?,
            Some(bounds) => dataset.numbers(&bounds)?.into_iter().map(|edge| edge * factor).collect(),
            None => {
                warnings.extend(cf::text(time, "bounds").map(|bounds| {
                    format!(
                        "there are no bounds `{bounds}` with a start and an end for each time, so `{name}` alone \
                         places the values"
                    )
                }));
                Vec::new()
            }
        };
        Ok(Self {
            times,
            periods: Spans { ends: bounds::pairs(&edges), are_stated: true },
            bounds_name: cf::text(time, "bounds").unwrap_or_default(),
        })
    }

    /// The stamps rounded to whole seconds, since a time in days is not exact.
    pub(super) fn rounded(mut self) -> Self {
        let all = self.times.iter_mut().chain(self.periods.ends.as_flattened_mut());
        all.for_each(|time| *time = time.round());
        self
    }
}

/// Where the values of one time are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct StoredAt {
    pub file: usize,
    /// The index of the time in that file.
    pub index: usize,
}

/// The times of all of a field's files.
#[derive(Clone, Debug)]
pub(super) struct Timeline {
    /// The times ascend, and are empty if the field has one file, and that has no time.
    pub times: Vec<f64>,
    /// The period of each time, where all have one.
    pub periods: Spans,
    /// Where each time is stored, or the only values if there are no times.
    pub stored: Vec<StoredAt>,
}

/// Why a field's files make no series in time.
pub(super) struct TimelineError {
    /// The index of the file to blame.
    pub file: usize,
    pub problem: &'static str,
}

impl Timeline {
    /// Puts the stamps of `files` in order. A file without times has `None`.
    pub(super) fn of(
        files: &[Option<&TimeStamps>],
        warnings: &mut Vec<String>,
    ) -> Result<Self, TimelineError> {
        if let [None] = files {
            let stored = vec![StoredAt { file: 0, index: 0 }];
            return Ok(Self { times: Vec::new(), periods: Spans::default(), stored });
        }
        let timeless =
            |file| TimelineError { file, problem: "has no time, so it cannot be one of several files" };
        let files = files.iter().enumerate().map(|(file, stamps)| stamps.ok_or_else(|| timeless(file)));
        let files: Vec<&TimeStamps> = files.collect::<Result<_, _>>()?;
        let time = |at: &StoredAt| files[at.file].times[at.index];
        let period = |at: &StoredAt| files[at.file].periods.ends.get(at.index).copied();

        let mut stored = Vec::new();
        for (file, stamps) in files.iter().enumerate() {
            stored.extend((0..stamps.times.len()).map(|index| StoredAt { file, index }));
        }
        stored.order_by(|a, b| time(a).total_cmp(&time(b)));
        for (earlier, later) in stored.iter().zip(stored.iter().skip(1)) {
            let start_together = period(earlier).zip(period(later)).is_some_and(|(a, b)| a[0] == b[0]);
            if earlier.file != later.file && (time(earlier) == time(later) || start_together) {
                return Err(TimelineError {
                    file: later.file,
                    problem: "has values for the same time as another file",
                });
            } else if time(earlier) == time(later) {
                return Err(TimelineError { file: later.file, problem: "has repeated times" });
            }
        }

        let mut timeline =
            Self { times: stored.iter().map(time).collect(), periods: Spans::default(), stored };
        let mut ends: Vec<[f64; 2]> = timeline.stored.iter().filter_map(period).collect();
        if ends.len() == timeline.times.len() {
            bounds::discard_if_disordered(&mut ends, &files[0].bounds_name, warnings);
            timeline.periods = Spans { ends, are_stated: files.iter().all(|file| file.periods.are_stated) };
        } else if !ends.is_empty() {
            warnings.push(
                "only some of its files have bounds in time, so the stamps alone place the values".to_owned(),
            );
        }
        Ok(timeline)
    }

    /// Dates that are all the exact middles of years, or of months, stand for those.
    pub(super) fn imply_by_middles(&mut self) {
        self.imply(periods_of_middles);
    }

    /// For values that each hold until the next: the first days of successive years or months stand for those, and
    /// dates about the 15th for their months.
    pub(super) fn imply_for_held_values(&mut self) {
        if self.times.len() > 1 {
            self.imply(periods_of_starts);
            self.imply(months_about_middles);
        }
    }

    fn imply(&mut self, rule: fn(&[f64]) -> Option<Vec<[f64; 2]>>) {
        if self.periods.ends.is_empty() {
            self.periods = Spans { ends: rule(&self.times).unwrap_or_default(), are_stated: false };
        }
    }
}

/// The years, or else the months, whose middles all `times` are.
pub(super) fn periods_of_middles(times: &[f64]) -> Option<Vec<[f64; 2]>> {
    let starts = calendar::period_starts(times)?;
    Some(starts.iter().zip(times).map(|(&start, middle)| [start, 2.0 * middle - start]).collect())
}

/// The years, or else the months, that follow each other and start at `times`.
fn periods_of_starts(times: &[f64]) -> Option<Vec<[f64; 2]>> {
    let periods = |months: i64| {
        let period = |&time: &f64| {
            let start = moment(time).filter(|start| start.day() == 1 && start.time() == Time::midnight())?;
            let end = start.checked_add(jiff::Span::new().months(months)).ok()?;
            Some([time, time + end.duration_since(start).as_secs_f64()])
        };
        let ends: Vec<[f64; 2]> = times.iter().map(period).collect::<Option<_>>()?;
        ends.windows(2).all(|pair| pair[0][1] == pair[1][0]).then_some(ends)
    };
    periods(12).or_else(|| periods(1))
}

/// The calendar months of `times`, if each lies from the 13th to the 17th of a month of its own.
fn months_about_middles(times: &[f64]) -> Option<Vec<[f64; 2]>> {
    let midnight = |date: Date| Some(Offset::UTC.to_timestamp(date.into()).ok()?.as_second() as f64);
    let month = |&time: &f64| {
        let date = moment(time)?.date();
        let ends = [midnight(date.first_of_month())?, midnight(date.last_of_month().tomorrow().ok()?)?];
        (13..=17).contains(&date.day()).then_some(ends)
    };
    times.iter().map(month).collect::<Option<Vec<_>>>().filter(|months| are_in_order(months))
}

/// In words, how values that hold from these ascending `starts` fall short of the time between two instants, if they do.
/// With no stated `end`, the last holds as long as the longest before it, and a lone one for a year.
pub(crate) fn shortfall(starts: &[f64], end: Option<f64>, [from, to]: [f64; 2]) -> Option<String> {
    let (&first, &last) = starts.first().zip(starts.last())?;
    let steps = || starts.windows(2).map(|pair| pair[1] - pair[0]);
    let end = end.unwrap_or_else(|| last + steps().reduce(f64::max).unwrap_or(365.0 * DAY));
    let grace = steps().fold(ALLOWED_OVERHANG, f64::min);
    if from < first - grace || to > end + grace / 3.0 {
        let [first, end, from, to] = [first, end, from, to].map(format_instant);
        return Some(format!("covers {first} to {end}, but is needed from {from} to {to}"));
    }
    let usual = crate::linalg::upper_median(steps())?.min(steps().next()?);
    let is_gap = |pair: &&[f64]| pair[1] - pair[0] > 1.9 * usual && pair[0] < to && pair[1] > from;
    let gap = starts.windows(2).find(is_gap)?;
    Some(format!("has no map between {} and {}", format_instant(gap[0]), format_instant(gap[1])))
}

fn moment(time: f64) -> Option<DateTime> {
    Some(Offset::UTC.to_datetime(jiff::Timestamp::from_second(time as i64).ok()?))
}
