//! A row's time, from one column or from several.

use super::date::{self, Doubt, Reading};
use super::header::Header;
use super::{Column, Row, number};
use crate::io::calendar::{self, NEEDS_DATES, Period, Zone};
use crate::io::{DateOrder, ReadOptions, Text};
use crate::{Error, Result};

/// The columns that can stand for `time`, or complete it.
pub(super) const PARTS: [Column; 8] = [
    Column::number("date", &["sample_date", "datum"]),
    Column::number("year", &["yr", "yyyy", "jahr"]),
    Column::number("month", &["mon", "mo", "monat"]),
    Column::number("day", &["days", "dy", "tag"]),
    Column::number("hour", &["hr", "hours", "hh", "stunde"]),
    Column::number("minute", &["min", "minutes"]),
    Column::number("second", &["sec", "seconds"]),
    Column::number("day_of_year", &["doy", "jday", "julian_day"]),
];

/// The column that messages about a time point at; `None` if the table has no time.
pub(super) fn main_column(header: &Header, options: &ReadOptions) -> Option<usize> {
    let mut counts = PARTS[1..].iter().filter_map(|part| header.column(part.name));
    let only_count = counts.next().filter(|_| counts.next().is_none());
    let count = if options.dated { header.column("year") } else { only_count };
    header.column("time").or(header.column("date")).or(count)
}

/// Where a table keeps its times, and by which clock.
pub(super) struct Clock {
    main: Option<usize>,
    time: Option<usize>,
    date: Option<usize>,
    /// Year, month, day, hour, minute, second.
    parts: [Option<usize>; 6],
    day_of_year: Option<usize>,
    zone: Zone,
}

impl Clock {
    pub(super) fn new(text: &Text, header: &Header, options: &ReadOptions) -> Result<Self> {
        let main = main_column(header, options);
        let columns = ["time", "hour", "date", "year"].into_iter().filter_map(|name| header.column(name));
        let note = columns
            .filter_map(|column| header.headings[column].unit.as_deref())
            .find(|note| options.dated && (calendar::parse_offset(note).is_some() || names_a_zone(note)));
        let key = options.key_of("time_zone");
        let zone = match (&options.time_zone, note) {
            (Some(name), _) => Zone::parse(name).ok_or_else(|| {
                Error::setting(
                    key,
                    format!("`{name}` is no time zone; write it as `+01:00` or `Europe/Dublin`"),
                )
            })?,
            (None, Some(note)) if calendar::parse_offset(note).is_none() => {
                let problem = format!(
                    "the times are marked `{note}`; set `{key}`, such as \"+01:00\" or \"Europe/Dublin\""
                );
                return Err(text.error(header.line, problem));
            }
            (None, note) => Zone::Fixed(note.and_then(calendar::parse_offset).unwrap_or(0.0)),
        };
        let (parts, day_of_year) = (parts(header, options), header.column("day_of_year"));
        Ok(Self { main, time: header.column("time"), date: header.column("date"), parts, day_of_year, zone })
    }

    pub(super) fn columns(&self) -> Vec<usize> {
        let [year, month, day, hour, minute, second] = self.parts;
        let columns = match (self.main, self.date, self.time) {
            (None, ..) => Vec::new(),
            (_, date, Some(time)) => vec![date, Some(time)],
            (_, Some(date), None) => vec![Some(date), hour, minute, second],
            _ => vec![year, month, day, self.day_of_year, hour, minute, second],
        };
        columns.into_iter().flatten().collect()
    }
}

/// The columns of the year, month, day, hour, minute and second.
fn parts(header: &Header, options: &ReadOptions) -> [Option<usize>; 6] {
    let mut parts: [_; 6] = std::array::from_fn(|index| header.column(PARTS[index + 1].name));
    let is_called =
        |column: usize, key: &str| header.headings.get(column).is_some_and(|one| one.keys[1] == key);
    // Elsewhere these are rain, the wind's direction and the like; here each follows the part before it.
    for (part, key) in [(1, "mm"), (2, "dd"), (4, "mm"), (5, "ss")] {
        let next = parts[part - 1].map(|before| before + 1).filter(|&next| is_called(next, key));
        parts[part] = parts[part].or(next);
    }
    let is_statistic = |&mut column: &mut usize| {
        is_called(column, "min") && (0..header.headings.len()).any(|other| is_called(other, "max"))
    };
    if !options.columns.contains_key("minute") {
        parts[4].take_if(is_statistic);
    }
    parts
}

/// `local`, or an abbreviation such as `CET`, which does not say whether summer time was kept.
fn names_a_zone(note: &str) -> bool {
    let is_abbreviation =
        note.len() <= 4 && note.ends_with('T') && note.bytes().all(|byte| byte.is_ascii_uppercase());
    is_abbreviation || note.eq_ignore_ascii_case("lst") || note.to_lowercase().contains("local")
}

impl Row<'_> {
    /// Seconds since 1970 UTC if the options say `dated`, else a plain number. `None` if it is missing.
    pub(crate) fn time(&self) -> Result<Option<f64>> {
        let clock = &self.table.clock;
        let Some(main) = clock.main else { return Ok(None) };
        if !self.table.options.dated {
            return self.time_in(main);
        }
        let has_day = clock.date.is_some()
            || clock.parts[..3].iter().all(Option::is_some)
            || clock.parts[0].and(clock.day_of_year).is_some();
        let reading = match clock.time {
            Some(column) if has_day && date::is_clock(self.cell(column)) => {
                let (seconds, offset) =
                    date::parse_clock(self.cell(column)).ok_or_else(|| self.no_date(column))?;
                self.day()?.map(|(midnight, _)| (midnight + seconds, offset))
            }
            // Beside a date, 1830 is more likely half past six than a year.
            Some(column) if has_day && self.cell(column).parse::<u16>().is_ok() => {
                return Err(
                    self.error(column, "is no time of day; write it as 06:30, or name the column `hour`")
                );
            }
            Some(column) => self.reading(column)?,
            None => match (self.day()?, self.time_of_day()?) {
                // A date that brings its own time of day needs no `hour`.
                (Some(reading), _) if clock.date.is_some_and(|column| self.cell(column).contains(':')) => {
                    Some(reading)
                }
                (Some((midnight, offset)), Some(seconds)) => Some((midnight + seconds, offset)),
                _ => None,
            },
        };
        reading.map(|reading| self.in_utc(main, reading)).transpose()
    }

    /// The same with its length: a month or a year where the row names no day, and else an instant.
    pub(in crate::io) fn period(&self) -> Result<Option<Period>> {
        let Some(middle) = self.time()? else { return Ok(None) };
        let clock = &self.table.clock;
        let is_by_parts = clock.time.or(clock.date).or(clock.day_of_year).or(clock.parts[2]).is_none();
        Ok(Some(match clock.main {
            _ if !self.table.options.dated => Period::instant(middle),
            _ if is_by_parts && clock.parts[1].is_some() => Period::month(middle),
            _ if is_by_parts && self.table.whole_years.get() == Some(&true) => Period::year(middle),
            Some(column) if date::is_month(self.cell(column)) => Period::month(middle),
            _ => Period::instant(middle),
        }))
    }

    /// The same for a time that stands alone in any column.
    pub(crate) fn time_in(&self, column: usize) -> Result<Option<f64>> {
        if self.table.options.dated {
            return self.reading(column)?.map(|reading| self.in_utc(column, reading)).transpose();
        }
        self.number(column).map_err(|error| {
            if self.holds_date(column) {
                self.error(column, format!("shows that the file {NEEDS_DATES}"))
            } else {
                error
            }
        })
    }

    /// Whether a cell holds a date or a time of day, and no plain number.
    pub(crate) fn holds_date(&self, column: usize) -> bool {
        let cell = self.cell(column);
        self.number(column).is_err()
            && (date::is_clock(cell) || date::parse(cell, |_| None) != Err(Doubt::NoDate))
    }

    /// From `date`, or from `year`, `month` and `day`.
    fn day(&self) -> Result<Option<Reading>> {
        let clock = &self.table.clock;
        let (year, month, day) = match (clock.date, clock.parts) {
            (Some(column), _) => return self.reading(column),
            (None, [Some(year), _, None, ..]) if clock.day_of_year.is_some() => {
                return self.day_in_year(year);
            }
            (None, [Some(year), None, None, ..]) => return self.year(year),
            (None, [Some(year), Some(month), day, ..]) => (year, month, day),
            _ => return Err(self.table.lacks("month")),
        };
        let midnight =
            match (self.number(year)?, self.number(month)?, day.map(|day| self.number(day)).transpose()?) {
                (Some(year), ..) if year < 1000.0 => None,
                (Some(year), Some(month), Some(Some(day))) => {
                    calendar::instant([year, month, day, 0.0, 0.0, 0.0])
                }
                (Some(year), Some(month), None) => calendar::mid_month(year, month),
                _ => return Ok(None),
            };
        let no_date = || self.error(year, "makes no date with the month and day beside it; correct the row");
        Ok(Some((midnight.ok_or_else(no_date)?, None)))
    }

    /// From `year` and `day_of_year`, which is 1 on 1 January.
    fn day_in_year(&self, column: usize) -> Result<Option<Reading>> {
        let (Some(year), Some(day)) = (self.number(column)?, self.number(self.table.clock.day_of_year)?)
        else {
            return Ok(None);
        };
        let start = |year| calendar::instant([year, 1.0, 1.0, 0.0, 0.0, 0.0]).filter(|_| year >= 1000.0);
        let reading = start(year).zip(start(year + 1.0)).and_then(|(first, next)| {
            Some(first + (day - 1.0) * calendar::DAY).filter(|reading| (first..next).contains(reading))
        });
        let no_date = || self.error(column, "makes no date with the day of the year, which counts from 1");
        Ok(Some((reading.ok_or_else(no_date)?, None)))
    }

    /// From `year` alone. A column of whole years holds yearly values, which lie at the year's middle.
    fn year(&self, column: usize) -> Result<Option<Reading>> {
        let are_whole = *self.table.whole_years.get_or_init(|| {
            let mut all = true;
            let is_whole =
                |cell: &str| cell.len() == 4 && cell.parse::<u16>().is_ok() || number::is_missing(cell);
            self.table.survey(|index, cell| all &= index != column || is_whole(cell));
            all
        });
        let placed = |(start, offset)| {
            (if are_whole { calendar::middle(start, "yearly")? } else { start }, offset).into()
        };
        Ok(self.reading(column)?.and_then(placed))
    }

    /// Seconds since midnight, from `hour`, `minute` and `second`.
    fn time_of_day(&self) -> Result<Option<f64>> {
        let [.., Some(column), minute, second] = self.table.clock.parts else { return Ok(Some(0.0)) };
        let seconds = if date::is_clock(self.cell(column)) {
            date::parse_clock(self.cell(column))
                .filter(|(_, offset)| offset.is_none())
                .map(|(seconds, _)| seconds)
        } else {
            let Some(hour) = self.number(column)? else { return Ok(None) };
            let (minute, second) = (self.number(minute)?.unwrap_or(0.0), self.number(second)?.unwrap_or(0.0));
            calendar::instant([1970.0, 1.0, 1.0, hour, minute, second])
        };
        seconds.map(Some).ok_or_else(|| self.error(column, "makes no time of day; hours run from 0 to 24"))
    }

    fn reading(&self, column: usize) -> Result<Option<Reading>> {
        let cell = self.cell(column);
        if number::is_missing(cell) {
            return Ok(None);
        }
        if cell.bytes().skip(1).all(|byte| b"0123456789.,Ee+".contains(&byte))
            && cell.matches('.').count() < 2
        {
            let Some(number) = self.number(column).map_err(|_| self.no_date(column))? else {
                return Ok(None);
            };
            let reading = match number {
                1000.0..3000.0 => calendar::decimal_year(number).map(|reading| (reading, None)),
                1e7..3e7 => calendar::parse_iso(cell),
                _ => None,
            };
            let problem = match number {
                2e4..8e4 => {
                    "looks like a spreadsheet's count of days; format the column as 2001-03-04 06:30 and save it again"
                }
                _ => "is no decimal year, and the run has calendar dates; write times as 2001-03-04 06:30",
            };
            return reading.map(Some).ok_or_else(|| self.error(column, problem));
        }
        let options = self.table.options;
        let order = |dotted: bool| {
            let shown = || *self.table.date_order.get_or_init(|| self.order_shown(column));
            options.date_order.or_else(|| if dotted { Some(DateOrder::DayFirst) } else { shown() })
        };
        date::parse(cell, order).map(Some).map_err(|doubt| match doubt {
            Doubt::Order => {
                let key = options.key_of("date_order");
                self.error(column, format!("could have the day or the month first; set `{key} = \"day-first\"` or `\"month-first\"`"))
            }
            Doubt::Century => self.error(column, "has a year of two digits; write all four"),
            Doubt::NoDate => self.no_date(column),
        })
    }

    /// The order of day and month that the first telling date in a column proves.
    fn order_shown(&self, column: usize) -> Option<DateOrder> {
        let mut shown = None;
        self.table.survey(|index, cell| {
            if index == column && shown.is_none() {
                shown = date::proven_order(cell);
            }
        });
        shown
    }

    fn in_utc(&self, column: usize, (reading, offset): Reading) -> Result<f64> {
        offset.map(|offset| reading - offset).or_else(|| self.table.clock.zone.instant(reading)).ok_or_else(
            || {
                let key = self.table.options.key_of("time_zone");
                let remedy = format!("add its offset, or set `{key}` to a fixed one such as \"+01:00\"");
                self.error(column, format!("falls in an hour that the clocks skipped or repeated; {remedy}"))
            },
        )
    }

    fn no_date(&self, column: usize) -> Error {
        match date::proven_order(self.cell(column)) {
            Some(order) if date::parse(self.cell(column), |_| Some(order)).is_ok() => {
                let key = self.table.options.key_of("date_order");
                self.error(
                    column,
                    format!("has its day and month the other way round; use one order and set `{key}` to it"),
                )
            }
            _ => self.error(column, "is no date; write it as 2001-03-04 or 2001-03-04 06:30"),
        }
    }
}
