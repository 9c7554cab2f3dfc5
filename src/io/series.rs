//! What every reader of observations returns, and the one place where rows are counted.

use super::{Kernel, Record, Series};
use std::collections::HashMap;

/// Where a row says that it was measured.
#[derive(Clone, Copy, Debug, Default)]
pub(super) enum Place {
    /// The file gives none for this station.
    #[default]
    Unstated,
    /// The file has positions, but not in this row.
    Missing,
    At(f64),
}

impl From<Option<f64>> for Place {
    fn from(position: Option<f64>) -> Self {
        position.map_or(Self::Missing, Self::At)
    }
}

/// Whether a number is one of those that customarily stand for "missing" and are never measured.
pub(super) fn is_fill(number: f64) -> bool {
    const FILLS: [f64; 13] = [
        -999.0,
        -999.9,
        -999.99,
        -999.999,
        -999.9999,
        -999.999_999_999,
        -9999.0,
        -9999.9,
        -9999.99,
        -99_999.0,
        -999_999.0,
        -999_999.999,
        -1e34,
    ];
    // NetCDF's default is printed with any number of digits.
    number <= FILLS[0] && FILLS.contains(&number) || number == 1e20 || (9.969e36..=9.97e36).contains(&number)
}

/// A row as the file has it, before it is judged.
#[derive(Debug, Default)]
pub(super) struct Entry<'a> {
    pub line: usize,
    pub flagged: bool,
    pub time: Option<f64>,
    pub place: Place,
    pub value: Option<f64>,
    pub error: Option<f64>,
    pub station: Option<&'a str>,
    pub kernel: Option<Box<Kernel>>,
}

/// Builds a [`Series`] in which each entry is either kept or counted.
pub(super) struct Collector {
    series: Series,
    numbers: HashMap<String, u32>,
}

impl Collector {
    pub(super) fn new(format: &'static str) -> Self {
        Self { series: Series { format, ..Series::default() }, numbers: HashMap::new() }
    }

    pub(super) fn add(&mut self, entry: Entry) {
        if entry.flagged {
            self.series.flagged += 1;
            return;
        }
        let (time, position, value) = match (entry.time, entry.place, entry.value) {
            (Some(time), Place::At(position), Some(value)) => (time, Some(position), value),
            (Some(time), Place::Unstated, Some(value)) => (time, None, value),
            _ => {
                self.series.missing += 1;
                return;
            }
        };
        let error = entry.error.unwrap_or(0.0);
        let of_kernel =
            entry.kernel.iter().flat_map(|k| [&k.from, &k.to].into_iter().chain(&k.weights).chain(&k.prior));
        let finite = [time, value, error].iter().chain(&position).chain(of_kernel).all(|x| x.is_finite());
        if !finite || error < 0.0 {
            self.series.invalid += 1;
            return;
        }
        let station = entry.station.map(|name| self.number_of(name));
        // The limit on a file's size keeps line numbers far below 2³².
        let line = entry.line as u32;
        self.series.records.push(Record {
            time,
            position,
            value,
            error,
            station,
            line,
            kernel: entry.kernel,
        });
    }

    fn number_of(&mut self, station: &str) -> u32 {
        if let Some(&number) = self.numbers.get(station) {
            return number;
        }
        let number = self.series.stations.len() as u32;
        self.series.stations.push(station.to_owned());
        self.numbers.insert(station.to_owned(), number);
        number
    }

    pub(super) fn finish(self, unit: Option<&str>, gas: Option<&str>) -> Series {
        Series { unit: unit.map(super::units::canonical), gas: gas.map(str::to_lowercase), ..self.series }
    }
}
