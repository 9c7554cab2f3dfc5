//! A field as a config gives it: a number, a list, a table of values, or a file.

use super::document::parse_value;
use super::values::{Context, instant, number, with_read_keys};
use crate::clock::TimeUnit;
use crate::io::grid::line::Gridded;
use crate::io::{self};
use crate::space::field::{Axis, Field, Interpolation, Outside, Period, Spans, Table};
use crate::{Error, Result};
use ndarray::Array2;
use serde::Deserialize;
use toml::Value;

/// Holding the values at a source's edges may add this share to it without a warning.
const MOST_HELD: f64 = 0.05;
/// The most times that a repeating field may have within a run.
const MOST_TIMES: f64 = 1e7;

with_read_keys! {
    struct FieldTable {
        file: Option<String>,
        variable: Option<String>,
        values: Option<Vec<Value>>,
        times: Option<Vec<Value>>,
        positions: Option<Vec<f64>>,
        #[serde(default)]
        interpolation: Interpolation,
        factor: Option<f64>,
        outside: Option<Outside>,
        period: Option<Value>,
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Stretch {
    from: f64,
    to: f64,
    #[serde(alias = "value")]
    rate: f64,
}

impl Context<'_> {
    /// A number, a number for each cell, a list of stretches, or a table with values or a file. Absent is 0.
    pub(super) fn field(&self, key: &str, value: Option<&Value>) -> Result<Field> {
        self.any_field(key, value, false)
    }

    /// The same for a source, whose total matters: it warns if holding the edges' values adds much to that.
    pub(super) fn source_field(&self, key: &str, value: Option<&Value>) -> Result<Field> {
        self.any_field(key, value, true)
    }

    fn any_field(&self, key: &str, value: Option<&Value>, is_source: bool) -> Result<Field> {
        match value {
            None => Ok(Field::Constant(0.0)),
            Some(Value::Array(items)) => self.listed_field(key, items),
            Some(table @ Value::Table(_)) => {
                self.field_table(key, &parse_value(key, table.clone())?, is_source)
            }
            Some(other) => number(other)
                .map(Field::Constant)
                .ok_or_else(|| Error::setting(key, "must be a number, a list, or { file = \"name.csv\" }")),
        }
    }

    /// From stretches, or from a number for each cell.
    fn listed_field(&self, key: &str, items: &[Value]) -> Result<Field> {
        let grid = self.grid;
        if !items.iter().all(Value::is_table) {
            let problem = format!("has {} values, but the grid has {} cells", items.len(), grid.cells());
            Error::unless(items.len() == grid.cells(), key, &problem)?;
            return Ok(Field::by_cell(grid, parse_value(key, Value::Array(items.to_vec()))?));
        }
        let mut stretches = Vec::new();
        for (index, item) in items.iter().enumerate() {
            let key = format!("{key}[{index}]");
            let Stretch { from, to, rate } = parse_value(&key, item.clone())?;
            self.check_stretch(&key, from, to)?;
            stretches.push((from, to, rate));
        }
        Ok(Field::of_stretches(grid, &stretches))
    }

    fn field_table(&self, key: &str, given: &FieldTable, is_source: bool) -> Result<Field> {
        let period = given.period.as_ref().map(|period| self.period(key, period)).transpose()?;
        let read = match (&given.file, &given.values) {
            (Some(file), None) => self.field_file(key, file, given)?,
            (None, Some(values)) => self.field_values(key, values, given, period.as_ref())?,
            _ => return Err(Error::setting(key, "needs either `file` or `values`")),
        };
        let sampled = self.document.samples_fields.then(|| {
            let (times, positions) = (read.times.clone(), read.positions.clone());
            Table::sampled(times, positions, read.values.clone(), given.interpolation, self.grid.period())
        });
        let mut times = Axis::of_times(read.times, read.periods, given.interpolation);
        if let Some(period) = &period {
            times = repeat(&format!("{key}.period"), times, &read.values, period)?;
        }
        let positions = Axis::of_positions(read.positions, read.stretches, self.grid);
        for (axis, name, (low, high)) in [
            (&times, "times", (self.clock.start, self.clock.end())),
            (&positions, "positions", self.grid.bounds()),
        ] {
            if axis.misses(low, high) && given.outside != Some(Outside::Hold) {
                let problem = format!(
                    "its {name} lie wholly outside the run's; check their units, or set `{key}.outside = \"hold\"`{}",
                    if name == "times" { format!(" or `{key}.period`") } else { String::new() }
                );
                return Err(match &given.file {
                    Some(file) => Error::input(&self.document.resolve(file), problem),
                    None => Error::setting(key, problem),
                });
            }
        }
        let (values, outside) = ((read.values, read.map), given.outside.unwrap_or_default());
        let (table, held) =
            Table::for_run([times, positions], values, given.interpolation, outside, self.grid, self.clock);
        if is_source && given.outside.is_none() && held.gain > MOST_HELD {
            let effect = match held.gain {
                gain if gain.is_finite() => format!("adds {:.0} % to", 100.0 * gain),
                _ => "makes all of".to_owned(),
            };
            self.warn(format!(
                "the run reaches beyond {} in {}, and holding the values at the edges {effect} the source; set \
                 `{key}.outside` to \"zero\" if there is none there, or to \"hold\" if this is meant",
                given.file.as_ref().map_or_else(|| format!("`{key}.values`"), String::clone),
                held.axes.join(" and ")
            ));
        }
        if sampled.as_ref().is_some_and(|sampled| !table.reads_as(sampled)) {
            self.warn(format!(
                "the run began in a release that took `{key}` at the cells' centres and the steps' middles, without \
                 averaging it or reading its bounds, and goes on so; run it anew to keep that field's total"
            ));
        }
        let table = sampled.unwrap_or(table);
        let field = Field::from(if is_source { table.without_longitudes() } else { table });
        Ok(given.factor.map_or_else(|| field.clone(), |factor| field.map(|value| value * factor)))
    }

    fn period(&self, key: &str, value: &Value) -> Result<Period> {
        let key = format!("{key}.period");
        let length = match (number(value), self.clock.unit) {
            (Some(length), _) => length,
            (None, Some(unit)) => parse_value::<TimeUnit>(&key, value.clone())?.seconds() / unit.seconds(),
            (None, None) => {
                return Err(Error::setting(key, "must be a number, since the run has no `time.unit`"));
            }
        };
        Error::unless_positive(&key, length)?;
        Ok(Period::new(length, self.clock))
    }

    /// Its times are on the run's clock.
    fn field_file(&self, key: &str, file: &str, given: &FieldTable) -> Result<Gridded> {
        for (name, is_set) in [("times", given.times.is_some()), ("positions", given.positions.is_some())] {
            Error::unless(!is_set, &format!("{key}.{name}"), "is for `values`; a file has its own")?;
        }
        let path = self.document.resolve(file);
        let problem = format!("there is no file {}; paths are relative to the config", path.display());
        Error::unless(path.is_file(), &format!("{key}.file"), &problem)?;
        let mut read =
            io::kept::field(&path, given.variable.as_deref(), &self.complete(given.read_options(key)))?;
        if let Some(gap) = &read.gap {
            if given.outside != Some(Outside::Zero) {
                let remedy =
                    format!("if there is nothing where the map has no value, set `{key}.outside = \"zero\"`");
                return Err(Error::input(&path, format!("{gap}; {remedy}")));
            }
            self.note(format!("{} counts as zero where it has no value", path.display()));
        }
        if given.interpolation == Interpolation::Previous && self.clock.epoch.is_some() {
            read.hold_each();
            if let Some(starts) = read.implied_starts().filter(|_| self.document.samples_fields) {
                read.times = starts;
            }
        }
        let times = read.times.iter_mut().chain(read.periods.ends.as_flattened_mut());
        times.for_each(|time| *time = self.clock.import(*time));
        read.warnings.iter().for_each(|warning| self.warn(format!("{}: {warning}", path.display())));
        if let (Some(unit), None) = (&read.unit, given.factor) {
            self.note(format!(
                "{} is in {unit} and is taken as it is; `{key}.factor` converts it",
                path.display()
            ));
        }
        self.inputs.borrow_mut().push(path);
        Ok(read)
    }

    /// One item for each time, or for each equal part of the period; with neither, one for each position.
    fn field_values(
        &self,
        key: &str,
        items: &[Value],
        given: &FieldTable,
        period: Option<&Period>,
    ) -> Result<Gridded> {
        let reads = given.variable.is_some()
            || given.date_order.is_some()
            || given.decimal.is_some()
            || given.encoding.is_some()
            || given.time_zone.is_some()
            || !given.columns.is_empty()
            || !given.missing.0.is_empty();
        Error::unless(!reads, key, "has keys for reading a file, but no `file`; remove them")?;
        let [of_times, of_positions, of_values] =
            ["times", "positions", "values"].map(|name| format!("{key}.{name}"));
        let times = given.times.iter().flatten().map(|time| instant(&of_times, time, self.clock));
        let mut read = Gridded { times: times.collect::<Result<_>>()?, ..Gridded::default() };
        let whole = [Value::Array(items.to_vec())];
        let rows = if given.times.is_some() || period.is_some() { items } else { &whole };
        Error::unless(!items.is_empty(), &of_values, "is empty")?;
        if given.times.is_some() {
            let problem = format!("has {} items for {} times", rows.len(), read.times.len());
            Error::unless(rows.len() == read.times.len(), &of_values, &problem)?;
        } else if let Some(period) = period {
            read.periods = Spans { ends: period.parts(rows.len()), are_stated: true };
        }
        read.positions = match &given.positions {
            Some(positions) => positions.clone(),
            None if rows.iter().any(Value::is_array) => self.grid.centres().to_vec(),
            None => Vec::new(),
        };
        for (key, axis) in [(&of_times, &read.times), (&of_positions, &read.positions)] {
            Error::unless(axis.is_sorted_by(|a, b| a < b), key, "must ascend")?;
        }
        read.values = Array2::zeros((rows.len(), read.positions.len().max(1)));
        for (item, mut row) in rows.iter().zip(read.values.outer_iter_mut()) {
            let values: Vec<f64> = match item {
                Value::Array(cells) if given.positions.is_none() => {
                    self.listed_field(&of_values, cells)?.on(self.grid.whole(), 0.0)
                }
                Value::Array(_) => parse_value(&of_values, item.clone())?,
                _ => vec![parse_value(&of_values, item.clone())?; row.len()],
            };
            let problem = format!("has {} numbers for {} positions", values.len(), read.positions.len());
            Error::unless(values.len() == row.len(), &of_values, &problem)?;
            row.assign(&ndarray::aview1(&values));
        }
        Ok(read)
    }
}

/// `times`, which must lie within one period, in every period of the run.
fn repeat(key: &str, mut times: Axis, values: &Array2<f64>, period: &Period) -> Result<Axis> {
    let (Some(&first), Some(&last)) = (times.points().first(), times.points().last()) else {
        return Err(Error::setting(key, "the field does not vary in time; remove it"));
    };
    let excess = (last - period.shift(first, 1)) / period.length;
    let peak = values.fold(0.0, |peak: f64, value| peak.max(value.abs()));
    let closes =
        values.row(0).iter().zip(values.row(values.nrows() - 1)).all(|(a, b)| (a - b).abs() <= 1e-6 * peak);
    if excess.abs() <= 1e-9 && closes {
        times = times.without_last();
    } else if excess >= -1e-9 {
        let problem = format!(
            "is {}, but the field's times span {}; give the values of one period",
            period.length,
            last - first
        );
        return Err(Error::setting(key, problem));
    }
    let turns = period.turns(first);
    let count = (turns.end() - turns.start()) as f64 * times.points().len() as f64;
    Error::unless(
        count <= MOST_TIMES,
        key,
        "is so short that the run has over ten million times; give the mean",
    )?;
    Ok(times.repeated(period))
}
