//! Values that several tables share: lists of files, how to read them, instants and fields.

use super::document::{Document, parse_value};
use crate::clock::{Clock, TimeUnit};
use crate::io::{self, ReadOptions};
use crate::space::field::{Field, Interpolation, Table};
use crate::space::grid::{Geometry, Grid};
use crate::{Error, Result};
use serde::Deserialize;
use std::cell::RefCell;
use std::path::PathBuf;
use std::sync::Arc;
use toml::Value;

/// Declares a config table that also has the keys which say how to read its files, with a method
/// `read_options(key)`. Serde cannot both flatten a shared struct and refuse unknown keys.
macro_rules! with_read_keys {
    ($(#[$meta:meta])* $visibility:vis struct $name:ident { $($fields:tt)* }) => {
        $(#[$meta])*
        #[derive(serde::Deserialize)]
        #[serde(deny_unknown_fields)]
        $visibility struct $name {
            $($fields)*
            #[serde(default)]
            columns: std::collections::BTreeMap<String, String>,
            date_order: Option<$crate::io::DateOrder>,
            decimal: Option<$crate::io::DecimalMark>,
            encoding: Option<String>,
            time_zone: Option<String>,
            #[serde(default)]
            missing: $crate::config::OneOrMany<f64>,
        }

        impl $name {
            fn read_options(&self, key: &str) -> $crate::io::ReadOptions {
                $crate::io::ReadOptions {
                    key: key.to_owned(),
                    columns: self.columns.clone(),
                    date_order: self.date_order,
                    decimal: self.decimal,
                    encoding: self.encoding.clone(),
                    time_zone: self.time_zone.clone(),
                    missing: self.missing.0.clone(),
                    ..Default::default()
                }
            }
        }
    };
}
pub(crate) use with_read_keys;

/// A list, or one item that stands for the list of it alone.
#[derive(Clone, Debug, Default)]
pub(crate) struct OneOrMany<T>(pub Vec<T>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for OneOrMany<T> {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let list = match Value::deserialize(deserializer)? {
            list @ Value::Array(_) => list,
            one => Value::Array(vec![one]),
        };
        list.try_into().map(Self).map_err(|error| serde::de::Error::custom(error.message()))
    }
}

/// A number, whole or not.
pub(super) fn number(value: &Value) -> Option<f64> {
    value.as_float().or(value.as_integer().map(|whole| whole as f64))
}

/// Seconds since 1970 UTC, if `value` is a date.
pub(super) fn date(value: &Value) -> Option<f64> {
    match value {
        Value::Datetime(date) => io::parse_instant(&date.to_string()),
        Value::String(text) => io::parse_instant(text),
        _ => None,
    }
}

/// A time on the run's clock: a date if the run has dates, else a number.
pub(super) fn instant(key: &str, value: &Value, clock: &Clock) -> Result<f64> {
    let (time, wanted) = match clock.epoch {
        Some(_) => (date(value), "a date such as 2001-06-30"),
        None => (number(value), "a number"),
    };
    time.map(|time| clock.import(time))
        .ok_or_else(|| Error::setting(key, format!("must be {wanted}, as time.start is")))
}

/// What the tables after `[model]` and `[time]` are read against.
pub(super) struct Context<'a> {
    pub document: &'a Document,
    pub grid: &'a Grid,
    pub clock: &'a Clock,
    pub length_unit: Option<&'a str>,
    /// The files read so far.
    pub inputs: RefCell<Vec<PathBuf>>,
    pub notes: RefCell<Vec<String>>,
}

with_read_keys! {
    struct FieldFile {
        file: String,
        variable: Option<String>,
        #[serde(default)]
        interpolation: Interpolation,
        factor: Option<f64>,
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
    /// `options` with what the grid and the clock say about reading.
    pub(super) fn complete(&self, options: ReadOptions) -> ReadOptions {
        let by_latitude = self.grid.geometry() == Geometry::Latitude;
        let (length_unit, time_unit) =
            (self.length_unit.map(str::to_owned), self.clock.unit.map(TimeUnit::name));
        ReadOptions { dated: self.clock.epoch.is_some(), by_latitude, length_unit, time_unit, ..options }
    }

    pub(super) fn note(&self, note: String) {
        self.notes.borrow_mut().push(note);
    }

    /// Refuses a stretch that is reversed or holds no cell's centre.
    pub(super) fn check_stretch(&self, key: &str, from: f64, to: f64) -> Result<()> {
        let (low, high) = self.grid.bounds();
        let holds = self.grid.centres().iter().any(|&centre| self.grid.inside(centre, from, to));
        let problem =
            format!("no cell's centre lies between {from} and {to}; the domain runs from {low} to {high}");
        Error::unless(holds, key, &problem)
    }

    /// Named `[from, to]` pairs, in the config's order.
    pub(super) fn regions(&self, key: &str, value: &Value) -> Result<Vec<(String, f64, f64)>> {
        let named = value
            .as_table()
            .ok_or_else(|| Error::setting(key, "must name its regions, as { north = [0, 90] }"))?;
        let region = |(name, pair): (&String, &Value)| {
            let [from, to]: [f64; 2] = parse_value(&format!("{key}.{name}"), pair.clone())?;
            Ok((name.clone(), from, to))
        };
        named.iter().map(region).collect()
    }

    /// A number, a number for each cell, a list of stretches, or a table that names a file. Absent is 0.
    pub(super) fn field(&self, key: &str, value: Option<&Value>) -> Result<Field> {
        let grid = self.grid;
        match value {
            None => Ok(Field::Constant(0.0)),
            Some(Value::Array(items)) if items.iter().all(Value::is_table) => {
                let mut values = vec![0.0; grid.cells()];
                for (index, item) in items.iter().enumerate() {
                    let key = format!("{key}[{index}]");
                    let Stretch { from, to, rate } = parse_value(&key, item.clone())?;
                    self.check_stretch(&key, from, to)?;
                    let inside =
                        grid.centres().iter().zip(&mut values).filter(|(x, _)| grid.inside(**x, from, to));
                    inside.for_each(|(_, value)| *value += rate);
                }
                Ok(Field::by_cell(grid, values))
            }
            Some(list @ Value::Array(items)) => {
                let problem = format!("has {} values, but the grid has {} cells", items.len(), grid.cells());
                Error::unless(items.len() == grid.cells(), key, &problem)?;
                Ok(Field::by_cell(grid, parse_value(key, list.clone())?))
            }
            Some(table @ Value::Table(_)) => self.field_file(key, parse_value(key, table.clone())?),
            Some(other) => number(other)
                .map(Field::Constant)
                .ok_or_else(|| Error::setting(key, "must be a number, a list, or { file = \"name.csv\" }")),
        }
    }

    fn field_file(&self, key: &str, given: FieldFile) -> Result<Field> {
        let path = self.document.resolve(&given.file);
        let problem = format!("there is no file {}; paths are relative to the config", path.display());
        Error::unless(path.is_file(), &format!("{key}.file"), &problem)?;
        let read =
            io::read_gridded(&path, given.variable.as_deref(), &self.complete(given.read_options(key)))?;
        let holds = given.interpolation == Interpolation::Previous && self.clock.epoch.is_some();
        let starts = read.period_starts().filter(|_| holds);
        let times: Vec<f64> =
            starts.as_ref().unwrap_or(&read.times).iter().map(|&time| self.clock.import(time)).collect();
        for (axis, name, (low, high)) in [
            (&times, "times", (self.clock.start, self.clock.end())),
            (&read.positions, "positions", self.grid.bounds()),
        ] {
            if let [first, .., last] = axis[..]
                && (last < low || first > high)
            {
                return Err(Error::input(
                    &path,
                    format!("its {name} lie wholly outside the run's; check their units"),
                ));
            }
        }
        if let (Some(unit), None) = (&read.unit, given.factor) {
            self.note(format!(
                "{} is in {unit} and is taken as it is; `{key}.factor` converts it",
                path.display()
            ));
        }
        self.inputs.borrow_mut().push(path);
        let values = read.values * given.factor.unwrap_or(1.0);
        let (positions, in_time, period) = (read.positions, given.interpolation, self.grid.period());
        Ok(Field::Table(Arc::new(Table { times, positions, values, in_time, period })))
    }
}
