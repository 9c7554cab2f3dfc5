//! Ticks at round dates and times.

use super::scale::Tick;
use jiff::civil::{DateTime, date};
use jiff::tz::Offset;
use jiff::{Timestamp, ToSpan};

const DAY: f64 = 86_400.0;
const MONTH: f64 = 365.25 * DAY / 12.0;

fn civil(seconds: f64) -> Option<DateTime> {
    Timestamp::from_second(seconds.floor() as i64).ok().map(|time| Offset::UTC.to_datetime(time))
}

/// The first of every `months`th month since the year 0, from the year of `start` on.
fn month_starts(start: DateTime, months: i32) -> impl Iterator<Item = f64> {
    let skipped = (i32::from(start.year()) * 12).rem_euclid(months);
    (0..).map_while(move |index| {
        let first = date(start.year(), 1, 1).checked_add((index * months - skipped).months()).ok()?;
        Some(Offset::UTC.to_timestamp(first.at(0, 0, 0, 0)).ok()?.as_second() as f64)
    })
}

/// Ticks that fit in `room` pixels between two times in seconds since 1970, and the axis's label.
pub(super) fn ticks(low: f64, high: f64, room: f64) -> Option<(Vec<Tick>, String)> {
    let start = civil(low)?;
    let fits = |seconds: f64, pixels: f64| (high - low) / seconds * pixels <= room;
    let within_days =
        [1, 2, 5, 15, 30, 60, 120, 300, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200].map(f64::from);
    let hours = within_days.into_iter().find(|&step| fits(step, if step < 60.0 { 70.0 } else { 50.0 }));
    let days = [1.0, 2.0, 3.0, 7.0, 14.0].map(|days| days * DAY).into_iter().find(|&step| fits(step, 52.0));
    let (times, format, label): (Box<dyn Iterator<Item = f64>>, _, _) = if let Some(step) = hours.or(days) {
        let times = Box::new((0..).map(move |index| ((low / step).ceil() + f64::from(index)) * step));
        // The label dates the first tick, since the axis may begin a little before the data.
        let start = civil((low / step).ceil() * step)?;
        match step {
            ..60.0 => (times, "%H:%M:%S", start.strftime("Time (UTC), from %Y-%m-%d").to_string()),
            ..DAY => (times, "%H:%M", start.strftime("Time (UTC), from %Y-%m-%d").to_string()),
            _ => (times, "%-d %b", start.strftime("Date (UTC), from %B %Y").to_string()),
        }
    } else if let Some(months) =
        [1, 2, 3, 4, 6].into_iter().find(|&months| fits(f64::from(months) * MONTH, 60.0))
    {
        (Box::new(month_starts(start, months)), "%Y-%m", "Date (UTC)".to_owned())
    } else {
        let mut years = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000].into_iter();
        let years = years.find(|&years| fits(f64::from(12 * years) * MONTH, 42.0))?;
        (Box::new(month_starts(start, 12 * years)), "%Y", "Year".to_owned())
    };
    let tick = |time: f64| {
        let midnight = format == "%H:%M" && time.rem_euclid(DAY) == 0.0;
        Some((time, civil(time)?.strftime(if midnight { "%-d %b" } else { format }).to_string()))
    };
    Some((
        times.skip_while(|&time| time < low).take_while(|&time| time <= high).filter_map(tick).collect(),
        label,
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(from: &str, to: &str) -> Vec<String> {
        let seconds = |text: &str| format!("{text}:00Z").parse::<Timestamp>().unwrap().as_second() as f64;
        ticks(seconds(from), seconds(to), 400.0).unwrap().0.into_iter().map(|tick| tick.1).collect()
    }

    #[test]
    fn the_label_names_the_month_of_the_first_tick() {
        let march = 1_488_326_400.0;
        assert_eq!(
            ticks(march - 5400.0, march + 30.0 * DAY, 400.0).unwrap().1,
            "Date (UTC), from March 2017"
        );
    }

    #[test]
    fn ticks_fall_on_round_dates_at_every_span() {
        assert_eq!(labels("1961-02-01T00", "1984-01-01T00"), ["1965", "1970", "1975", "1980"]);
        assert_eq!(
            labels("2019-11-15T00", "2020-09-02T00"),
            ["2020-01", "2020-03", "2020-05", "2020-07", "2020-09"]
        );
        assert_eq!(
            labels("2020-02-28T13", "2020-03-01T01"),
            ["18:00", "29 Feb", "06:00", "12:00", "18:00", "1 Mar"]
        );
    }
}
