//! Time coordinates such as `days since 2000-01-01` (CF conventions, section 4.4).

use crate::clock::DAY;
use crate::io::calendar;
use crate::io::text::excerpt;
use crate::io::units::Quantity;

#[derive(Clone, Copy, Debug)]
enum TimeStep {
    Seconds(f64),
    /// Calendar months, which is what those who write `months since` mean.
    Months(f64),
}

/// Turns the numbers of a time coordinate into instants.
#[derive(Clone, Debug)]
pub(crate) struct TimeUnits {
    step: TimeStep,
    /// The months' lengths in a model's calendar, whose years are all alike; `None` for the real one.
    model: Option<[f64; 12]>,
    /// The origin's month, counted from January of year 0, and the seconds from its start to the origin.
    month: f64,
    seconds: f64,
    /// Whether it counts through the Julian calendar to this day, as some models do.
    stays_julian: bool,
}

const NO_LEAP: [f64; 12] = [31.0, 28.0, 31.0, 30.0, 31.0, 30.0, 31.0, 31.0, 30.0, 31.0, 30.0, 31.0];

impl TimeUnits {
    /// Parses the attributes `units` and `calendar`. The error is the problem in words.
    pub(crate) fn parse(units: &str, calendar: Option<&str>) -> Result<Self, String> {
        let malformed =
            || format!("the units `{}` are not of the form `days since 2000-01-01`", excerpt(units));
        let lower = units.to_lowercase();
        let (step, origin) = lower.split_once(" since ").ok_or_else(malformed)?;
        let step = parse_step(step.trim()).ok_or_else(malformed)?;
        let ([year, month, day], clock) = parse_origin(origin.trim()).ok_or_else(malformed)?;
        let name = calendar.unwrap_or("standard").to_lowercase();
        let (model, is_julian) = match name.as_str() {
            "standard" | "gregorian" => (None, [year, month, day] < [1582.0, 10.0, 15.0]),
            "proleptic_gregorian" => (None, false),
            "julian" => (None, true),
            "noleap" | "365_day" => (Some(NO_LEAP), false),
            "all_leap" | "366_day" => (Some(NO_LEAP.map(|days| days.max(29.0))), false),
            "360_day" => (Some([30.0; 12]), false),
            _ => return Err(format!("the calendar `{}` is unknown; use `standard`", excerpt(&name))),
        };
        // The days by which the Julian calendar is behind.
        let century = ((if month <= 2.0 { year - 1.0 } else { year }) / 100.0).floor();
        let is_counted = matches!(step, TimeStep::Seconds(_));
        let lag = if is_julian && is_counted { century - (century / 4.0).floor() - 2.0 } else { 0.0 };
        let seconds = (day - 1.0 + lag) * DAY + clock;
        Ok(Self { step, model, month: year * 12.0 + month - 1.0, seconds, stays_julian: name == "julian" })
    }

    /// Seconds since 1970 UTC. A date of a model's calendar becomes the same date of the real one.
    pub(crate) fn instant(&self, number: f64) -> Option<f64> {
        let instant = match (self.step, self.model) {
            (TimeStep::Months(months), _) => within(self.month + number * months)? + self.seconds,
            (TimeStep::Seconds(step), None) => {
                let real = within(self.month)? + self.seconds + number * step;
                if self.stays_julian { real - julian_lag(real) * DAY } else { real }
            }
            (TimeStep::Seconds(step), Some(lengths)) => {
                let year_length = lengths.iter().sum::<f64>() * DAY;
                let before = lengths[..self.month.rem_euclid(12.0) as usize].iter().sum::<f64>() * DAY;
                let seconds = before + self.seconds + number * step;
                let mut month = ((self.month / 12.0).floor() + seconds.div_euclid(year_length)) * 12.0;
                let mut rest = seconds.rem_euclid(year_length);
                let mut lengths = lengths.iter().map(|days| days * DAY);
                let length = loop {
                    match lengths.next()? {
                        length if rest < length => break length,
                        length => (month, rest) = (month + 1.0, rest - length),
                    }
                };
                // A month that is longer than the real one is squeezed into it, so that times stay in order.
                let start = within(month)?;
                start + rest * ((within(month + 1.0)? - start) / length).min(1.0)
            }
        };
        // Within the years that have four digits.
        Some(instant).filter(|instant| instant.abs() < 2.5e11)
    }
}

/// The days by which the Julian calendar is behind at an instant: 13 from its 1 March 1900 to that of 2100.
fn julian_lag(instant: f64) -> f64 {
    const DAYS_FROM_MARCH_1900_TO_1970: f64 = 25_495.0;
    let century = 19.0 + ((instant / DAY + DAYS_FROM_MARCH_1900_TO_1970) / 36_525.0).floor();
    century - (century / 4.0).floor() - 2.0
}

/// The instant of a month counted from January of year 0, with its fraction.
fn within(month: f64) -> Option<f64> {
    let start = |month: f64| {
        calendar::instant([month.div_euclid(12.0), month.rem_euclid(12.0) + 1.0, 1.0, 0.0, 0.0, 0.0])
    };
    let first = start(month.floor())?;
    let next = start(month.floor() + 1.0)?;
    Some(first + (month - month.floor()) * (next - first))
}

fn parse_step(word: &str) -> Option<TimeStep> {
    match word.trim_end_matches('s') {
        "month" => Some(TimeStep::Months(1.0)),
        "year" | "yr" => Some(TimeStep::Months(12.0)),
        _ => Quantity::Time.spelt(word).map(|unit| TimeStep::Seconds(unit.factor)),
    }
}

/// The date of such as `1992-10-8 15:15:42.5 -6:00`, and the seconds from that date's start in UTC.
fn parse_origin(text: &str) -> Option<([f64; 3], f64)> {
    fn numbers(text: &str, separator: char, default: f64) -> Option<[f64; 3]> {
        let mut parts = text.splitn(3, separator).filter(|_| !text.is_empty()).map(|part| part.parse().ok());
        let mut next = || parts.next().unwrap_or(Some(default));
        Some([next()?, next()?, next()?])
    }
    fn split<'a>(text: &'a str, marks: &str) -> (&'a str, &'a str) {
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && !marks.contains(c)).unwrap_or(text.len()))
    }
    let (date, rest) = split(text, "-");
    let (clock, zone) = split(rest.trim_start_matches(['t', ' ']), ":.");
    let [year, month, day] = numbers(date, '-', 1.0)?;
    let [hour, minute, second] = numbers(clock, ':', 0.0)?;
    let zone = zone.trim();
    let offset = match zone {
        "" => 0.0,
        _ => calendar::parse_offset(zone).or_else(|| calendar::parse_offset(&format!("+{zone}")))?,
    };
    let valid =
        !date.is_empty() && year < 9999.0 && (1.0..=12.0).contains(&month) && (1.0..=31.0).contains(&day);
    valid.then_some(([year, month, day], hour * 3600.0 + minute * 60.0 + second - offset))
}
