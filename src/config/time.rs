//! The `[time]` table.

use crate::clock::{Clock, TimeUnit};
use crate::config::values::{date, instant, number};
use crate::{Error, Result};
use toml::Value;

/// A step typed with few digits may miss a whole number of steps by this share.
const ROUNDING: f64 = 1e-4;

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TimeTable {
    start: Option<Value>,
    end: Option<Value>,
    step: Option<f64>,
    steps: Option<usize>,
    unit: Option<TimeUnit>,
}

impl TimeTable {
    /// The clock, and a note if it does not stop at `end`.
    pub(super) fn clock(&self) -> Result<(Clock, Option<String>)> {
        let epoch = self.start.as_ref().and_then(date).map(f64::round);
        let start = match &self.start {
            Some(start) if epoch.is_none() => number(start),
            _ => Some(0.0),
        };
        let start = start
            .ok_or_else(|| Error::setting("time.start", "must be a number, or a date such as 2001-06-30"))?;
        let needed = "is needed with dates, as the unit of all rates: year, day, hour, minute or second";
        Error::unless(epoch.is_none() || self.unit.is_some(), "time.unit", needed)?;
        let with = |step, steps| Ok(Clock { unit: self.unit, epoch, ..Clock::new(start, step, steps)? });
        let given: Clock = with(self.step.unwrap_or(1.0), self.steps.unwrap_or(1))?;
        let span =
            self.end.as_ref().map(|end| instant("time.end", end, &given)).transpose()?.map(|end| end - start);
        Error::unless(span.is_none_or(|span| span > 0.0), "time.end", "must come after time.start")?;
        let fits = |span: f64, steps: f64| (span / given.step - steps).abs() <= (ROUNDING * steps).min(0.05);
        let (clock, overshoots) = match (span, self.step, self.steps) {
            (None, Some(_), Some(_)) => (given, false),
            (Some(span), Some(_), Some(steps)) if !fits(span, steps as f64) => {
                return Err(Error::setting(
                    "time.step",
                    "disagrees with time.end and time.steps; give two of the three",
                ));
            }
            (Some(span), _, Some(steps)) => (with(span / steps as f64, steps)?, false),
            (Some(span), Some(step), None) => match (span / step).round() {
                steps if fits(span, steps) => (with(span / steps, steps as usize)?, false),
                _ => (with(step, (span / step).ceil() as usize)?, true),
            },
            _ => return Err(Error::setting("time", "give two of `end`, `step` and `steps`")),
        };
        let in_range = clock.end().is_finite() && (epoch.is_none() || clock.date(clock.end()).is_some());
        Error::unless(in_range, "time.step", "takes the run beyond any date or number; make it shorter")?;
        let note = || {
            format!("time.step does not divide the run, which therefore ends at {}", clock.label(clock.end()))
        };
        Ok((clock, overshoots.then(note)))
    }
}
