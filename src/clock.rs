//! The steps of a run, and their calendar dates where it has any.

use crate::{Error, Result};
use jiff::Timestamp;

/// The seconds in an hour.
pub(crate) const HOUR: f64 = 3600.0;
/// The seconds in a day.
pub(crate) const DAY: f64 = 24.0 * HOUR;

/// What rates and time spans are measured in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum TimeUnit {
    Year,
    Day,
    Hour,
    Minute,
    Second,
}

impl TimeUnit {
    pub(crate) fn seconds(self) -> f64 {
        match self {
            Self::Year => 365.25 * DAY,
            Self::Day => DAY,
            Self::Hour => HOUR,
            Self::Minute => 60.0,
            Self::Second => 1.0,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Year => "year",
            Self::Day => "day",
            Self::Hour => "hour",
            Self::Minute => "minute",
            Self::Second => "second",
        }
    }
}

/// Equal steps, counted from 1. With dates, time is the number of units since the start.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Clock {
    pub start: f64,
    pub step: f64,
    pub steps: usize,
    pub unit: Option<TimeUnit>,
    /// The start in seconds since 1970 UTC, if the run has dates.
    pub epoch: Option<f64>,
}

impl Clock {
    pub(crate) fn new(start: f64, step: f64, steps: usize) -> Result<Self> {
        Error::unless_finite("time.start", start)?;
        Error::unless(steps > 0, "time.steps", "must be at least 1")?;
        Error::unless(steps <= i32::MAX as usize, "time.steps", "must be below 2,147,483,648")?;
        Error::unless_positive("time.step", step)?;
        Ok(Self { start, step, steps, unit: None, epoch: None })
    }

    /// The end of `step`; step 0 ends at the start.
    pub(crate) fn end_of(&self, step: usize) -> f64 {
        self.start + step as f64 * self.step
    }

    pub(crate) fn middle_of(&self, step: usize) -> f64 {
        self.end_of(step) - 0.5 * self.step
    }

    pub(crate) fn end(&self) -> f64 {
        self.end_of(self.steps)
    }

    /// How many steps have passed at `time`.
    pub(crate) fn elapsed(&self, time: f64) -> f64 {
        snap((time - self.start) / self.step)
    }

    /// The step that `time` belongs to, and how far into it: above 0 and up to 1, but 0 at the very start.
    pub(crate) fn locate(&self, time: f64) -> Option<(usize, f64)> {
        let elapsed = self.elapsed(time);
        let step = (elapsed.ceil() as usize).max(1);
        (elapsed >= 0.0 && step <= self.steps).then(|| (step, elapsed - (step - 1) as f64))
    }

    fn unit_seconds(&self) -> f64 {
        self.unit.map_or(1.0, TimeUnit::seconds)
    }

    /// The run's time for a file's: seconds since 1970 if the run has dates, else already the run's.
    pub(crate) fn import(&self, time: f64) -> f64 {
        self.epoch.map_or(time, |epoch| (time - epoch) / self.unit_seconds())
    }

    /// `time` as the output file holds it: with dates, seconds since the start, to the microsecond.
    pub(crate) fn export(&self, time: f64) -> f64 {
        self.epoch.map_or(time, |_| (time * self.unit_seconds() * 1e6).round() / 1e6)
    }

    /// The date of `time`, to the second.
    pub(crate) fn date(&self, time: f64) -> Option<Timestamp> {
        Timestamp::from_second((self.epoch? + self.export(time)).round() as i64).ok()
    }

    /// `time` for people: a UTC date, with the time of day unless it is midnight; or a number.
    pub(crate) fn label(&self, time: f64) -> String {
        match self.date(time) {
            Some(date) => format_instant(date.as_second() as f64),
            None => format!("{time:.9e}").parse::<f64>().unwrap_or(time).to_string(),
        }
    }
}

/// Seconds since 1970 as a UTC date and time, to the second; or as the number, if that is beyond the calendar.
pub(crate) fn format_instant_in_full(seconds: f64) -> String {
    Timestamp::from_second(seconds.round() as i64)
        .map_or_else(|_| seconds.to_string(), |date| date.strftime("%Y-%m-%d %H:%M:%S").to_string())
}

/// Seconds since 1970 as a UTC date, with as much of the time of day as it needs.
pub(crate) fn format_instant(seconds: f64) -> String {
    let full = format_instant_in_full(seconds);
    full.strip_suffix(" 00:00:00").or(full.strip_suffix(":00")).unwrap_or(&full).to_owned()
}

/// The whole number that `count` (of cells or steps) misses only by rounding, or else `count`.
pub(crate) fn snap(count: f64) -> f64 {
    let whole = count.round_ties_even();
    if (count - whole).abs() <= 1e-12 * whole.abs().max(1e3) { whole } else { count }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_end_of_a_step_belongs_to_it_and_the_first_instant_to_the_first() {
        let clock = Clock::new(0.0, 0.1, 3).unwrap();
        assert_eq!(clock.locate(0.0), Some((1, 0.0)));
        assert_eq!(clock.locate(0.1 + 0.2), Some((3, 1.0)));
        assert_eq!(clock.locate(0.125), Some((2, 0.25)));
        assert_eq!(clock.locate(-0.001), None);
        assert_eq!(clock.locate(0.301), None);
    }
}
