//! The one judge of rows: each is kept, or counted under a reason, by the same rules in every format.

mod errors;
mod fills;
mod flags;

pub(super) use errors::complete_errors;
pub(crate) use fills::{Outliers, is_fill};
pub(crate) use flags::{Convention, FlagColumn, Flags};

use super::calendar::Period;
use super::{Need, ReadOptions, Request, units};
use crate::observation::{Coordinate, Kernel, Location, Record, Series};
use crate::{Error, Result};
use std::borrow::Cow;
use std::collections::HashMap;
use std::path::Path;

/// A row as the file has it, before it is judged.
#[derive(Debug)]
pub(super) struct Entry<'a> {
    pub line: usize,
    pub period: Option<Period>,
    pub point: Location,
    /// The file has a coordinate that this row lacks.
    pub lacks_coordinate: bool,
    pub value: Option<f64>,
    pub error: Option<f64>,
    /// What takes the value and the error to the file's common unit.
    pub factors: [f64; 2],
    pub station: Option<&'a str>,
    pub kernel: Option<Box<Kernel>>,
    pub extras: Vec<Option<f64>>,
}

impl Entry<'_> {
    pub(super) fn on(line: usize) -> Self {
        Self {
            line,
            period: None,
            point: Location::default(),
            lacks_coordinate: false,
            value: None,
            error: None,
            factors: [1.0; 2],
            station: None,
            kernel: None,
            extras: Vec::new(),
        }
    }

    /// Sets a coordinate that the file has.
    pub(super) fn locate(&mut self, coordinate: Coordinate, number: Option<f64>) {
        self.point = self.point.with(coordinate, number);
        self.lacks_coordinate |= number.is_none();
    }
}

/// Builds a [`Series`] from a file's rows.
pub(super) struct Judge<'a> {
    series: Series,
    request: &'a Request<'a>,
    options: &'a ReadOptions,
    pub flags: Flags<'a>,
    station_numbers: HashMap<String, u32>,
    values: Outliers,
    errors: Outliers,
    /// The lines of the rows that sum others up.
    summaries: Vec<usize>,
}

impl<'a> Judge<'a> {
    pub(super) fn new(
        path: &Path,
        format: &'static str,
        flags: Flags<'a>,
        request: &'a Request,
        options: &'a ReadOptions,
    ) -> Self {
        Self {
            series: Series { path: path.to_owned(), format, ..Series::default() },
            request,
            options,
            flags,
            station_numbers: HashMap::new(),
            values: Outliers::default(),
            errors: Outliers::default(),
            summaries: Vec::new(),
        }
    }

    /// Notes the file's names for what we call `ours`, if it has any.
    pub(super) fn took<'n>(&mut self, ours: &'static str, theirs: impl IntoIterator<Item = &'n str>) {
        let theirs: Vec<String> = theirs.into_iter().map(super::text::excerpt).collect();
        let is_read = ours != "time" || self.request.time != Need::Ignored;
        if is_read && !theirs.is_empty() {
            self.series.columns.push((ours, theirs.join(", ")));
        }
    }

    pub(super) fn warn(&mut self, caution: impl std::fmt::Display) {
        self.series.warnings.push(format!("{}: {caution}", self.series.path.display()));
    }

    /// Counts a row that its flags reject, and says whether they do.
    pub(super) fn is_flagged<'r>(&mut self, flag_in: impl Fn(usize) -> &'r str) -> bool {
        let is_flagged = self.flags.reject(flag_in);
        self.series.skipped.flagged += usize::from(is_flagged);
        is_flagged
    }

    /// Counts a row that is a total or a mean of others.
    pub(super) fn add_summary(&mut self, line: usize) {
        self.series.skipped.invalid += 1;
        self.summaries.push(line);
    }

    pub(super) fn add(&mut self, entry: Entry) {
        let is_timed = self.series.column("time").is_some();
        let period = if is_timed { entry.period } else { Some(Period::instant(0.0)) };
        let (Some(period), Some(value), false) = (period, entry.value, entry.lacks_coordinate) else {
            self.series.skipped.missing += 1;
            return;
        };
        let error = entry.error.filter(|&error| !fills::is_unknown_error(error)).unwrap_or(0.0);
        let [value_factor, error_factor] = entry.factors;
        let in_unit = |extra: &Option<f64>| extra.map_or(f64::NAN, |extra| extra * value_factor);
        let mut record = Record {
            time: period.middle,
            duration: period.length,
            point: entry.point,
            value: value * value_factor,
            error: error * error_factor,
            station: None,
            // The limit on a file's size keeps these far below 2³².
            line: entry.line as u32,
            row: self.series.rows() as u32,
            kernel: entry.kernel,
            extras: entry.extras.iter().map(in_unit).collect(),
        };
        if !is_valid(&record) {
            self.series.skipped.invalid += 1;
            return;
        }
        record.station = entry.station.map(|name| self.number_of(&station_name(name)));
        self.values.add(self.series.records.len(), value);
        if error > 0.0 {
            self.errors.add(self.series.records.len(), error);
        }
        self.series.records.push(record);
    }

    fn number_of(&mut self, station: &str) -> u32 {
        if let Some(&number) = self.station_numbers.get(station) {
            return number;
        }
        let number = self.series.stations.len() as u32;
        self.series.stations.push(station.to_owned());
        self.station_numbers.insert(station.to_owned(), number);
        number
    }

    pub(super) fn finish(mut self, unit: Option<&str>, gas: Option<&str>) -> Result<Series> {
        if self.request.refuses_unknown_flags && self.flags.are_unknown() {
            let key = self.options.key_of("good_flags");
            let problem =
                format!("has quality flags; list those to accept in `{key}`, where \"*\" accepts all");
            return Err(Error::input(&self.series.path, problem));
        }
        self.drop_fills();
        let cautions = self.flags.cautions().into_iter().chain(summary_caution(&self.summaries));
        cautions.for_each(|caution| self.warn(caution));
        let flags = self.flags.names().join(", ");
        self.series.columns.extend((!flags.is_empty()).then_some(("flag", flags)));
        Ok(Series { unit: unit.map(units::canonical), gas: gas.map(str::to_lowercase), ..self.series })
    }

    fn drop_fills(&mut self) {
        for (index, _) in self.errors.fills() {
            self.series.records[index].error = 0.0;
        }
        let fills = self.values.fills();
        let Some(caution) = fill_caution(&fills, self.options) else { return };
        self.warn(caution);
        self.series.skipped.missing += fills.len();
        fills.iter().for_each(|&(index, _)| self.series.records[index].value = f64::NAN);
        self.series.records.retain(|record| !record.value.is_nan());
    }
}

fn is_valid(record: &Record) -> bool {
    let Record { time, duration, point, value, error, kernel, .. } = record;
    let of_kernel =
        kernel.iter().flat_map(|k| [&k.from, &k.to].into_iter().chain(&k.weights).chain(&k.prior));
    let is_within = |coordinate| {
        let limit = match coordinate {
            Coordinate::Latitude => 90.0,
            Coordinate::Longitude => 360.0,
            _ => f64::MAX,
        };
        point.get(coordinate).is_none_or(|number| number.abs() <= limit)
    };
    [time, duration, value, error].into_iter().chain(of_kernel).all(|number| number.is_finite())
        && *error >= 0.0
        && Coordinate::ALL.into_iter().all(is_within)
}

/// A name with one plain space wherever it has any kind of blank, so that a no-break space makes no second
/// station, and nothing in it steers the terminal.
pub(crate) fn station_name(name: &str) -> Cow<'_, str> {
    let is_blank = |c: char| c.is_whitespace() || c.is_control() || c == '\u{200b}';
    if !name.contains(is_blank) {
        return name.into();
    }
    Vec::from_iter(name.split(is_blank).filter(|word| !word.is_empty())).join(" ").into()
}

/// What to say of [`Outliers::fills`], if there are any.
pub(crate) fn fill_caution(fills: &[(usize, f64)], options: &ReadOptions) -> Option<String> {
    let number = fills.first()?.1 as f32;
    Some(format!(
        "{} of its values are a customary fill value such as {number}, far outside the rest, and count as \
         missing; to confirm that, list it in `{}`",
        fills.len(),
        options.key_of("missing")
    ))
}

/// What to say of the rows on these lines, which sum others up.
pub(crate) fn summary_caution(lines: &[usize]) -> Option<String> {
    let first = lines.first()?;
    let count = lines.len();
    Some(format!(
        "{count} of its rows, the first on line {first}, are labelled as a total or a mean of others, and are \
         left out; if that is a station's name, rename it"
    ))
}
