//! Reading a table of observations.

use super::layout::Dimension;
use super::role::Role;
use super::summary::Counts;
use super::{Block, Job, Prediction};
use crate::io::{self, Column, ReadOptions, Row, RowUnits, Table, Text};
use crate::{Error, Result};
use std::path::Path;

/// A coordinate for each [`Role`]; 0 where it is not needed.
pub(super) type Place = [f64; Role::ALL.len()];

const FLAG: Column = Column::text("flag", &["qcflag", "quality_flag", "qc"]);

/// A row whose numbers are all there and finite, in the units of the members' files.
#[derive(Clone, Debug)]
pub(super) struct Measurement {
    pub place: Place,
    pub value: f64,
    /// The whole standard deviation, above zero.
    pub error: f64,
    /// Its number among all rows of the block's tables, from 0.
    pub row: usize,
    /// Each member's predicted value, if the table has them.
    pub predicted: Vec<f64>,
}

/// Where a coordinate comes from.
enum Source {
    /// With the factor to the grid's unit.
    Column(usize, f64),
    Time,
    Fixed(f64),
}

pub(super) struct Reader<'a> {
    pub job: &'a Job,
    pub block: &'a Block,
    /// Those that the tables must give. Each has a role, and no two the same.
    pub coordinates: Vec<&'a Dimension>,
    /// The time of a row that has none.
    pub last_time: Option<f64>,
    /// Their `value_unit` is that of the members' predictions.
    pub options: ReadOptions,
}

impl Reader<'_> {
    /// Appends the usable rows of a file to `measurements`. `counts` are the block's, and number the rows.
    pub(super) fn read(
        &self,
        path: &Path,
        measurements: &mut Vec<Measurement>,
        counts: &mut Counts,
        notes: &mut Vec<String>,
    ) -> Result<()> {
        let text = Text::open(path, &self.options)?;
        let table = self.find(&text)?;
        let (value, error) = (table.require("value")?, table.column("error"));
        let sources = self.coordinates.iter().filter_map(|&dimension| Some((dimension.role?, dimension)));
        let sources = sources.map(|(role, dimension)| Ok((role, self.source(&table, role, dimension)?)));
        let sources: Vec<(Role, Source)> = sources.collect::<Result<_>>()?;
        if matches!(sources.iter().find(|(role, _)| *role == Role::Time), Some((_, Source::Fixed(_)))) {
            notes.push(format!("{} has no times, so it is compared with the members' last", path.display()));
        }
        let members = self.member_columns(&table)?;
        let (flag, mut units) = (self.flag_column(&table)?, RowUnits::new(&table, value));
        table.for_each_row(|row| {
            counts.read += 1;
            let is_good = |flag: &str| self.block.good_flags.iter().any(|good| good.matches(flag));
            if flag.is_some() && !is_good(row.text(flag)?.unwrap_or_default()) {
                counts.skipped.flagged += 1;
                return Ok(());
            }
            let [value_factor, error_factor] = units.factors(row)?;
            let factor = self.factor(&table, units.common.as_deref())?;
            let error = row.measured(error)?.map_or(0.0, |error| error * error_factor * factor);
            let scaled =
                |column| Ok(row.measured(column)?.map_or(f64::NAN, |value| value * value_factor * factor));
            let measurement = Measurement {
                place: place(row, &sources)?,
                value: scaled(value)?,
                error: error.hypot(self.block.error),
                row: counts.read - 1,
                predicted: members.iter().map(|&column| scaled(column)).collect::<Result<_>>()?,
            };
            let Measurement { place, value, .. } = &measurement;
            let numbers = || place.iter().chain([value, &error]);
            let is_off_earth =
                place[Role::Latitude as usize].abs() > 90.0 || place[Role::Longitude as usize].abs() > 360.0;
            if numbers().any(|number| number.is_nan()) || self.check_members(row, &members, &measurement)? {
                counts.skipped.missing += 1;
            } else if numbers().any(|number| number.is_infinite()) || error < 0.0 || is_off_earth {
                counts.skipped.invalid += 1;
            } else if measurement.error == 0.0 {
                let at = format!("{}:{}", path.display(), row.line);
                let problem = format!(
                    "the total error is zero, since {at} gives none of its own; set this key above zero"
                );
                return Err(Error::setting(self.options.key_of("error"), problem));
            } else {
                measurements.push(measurement);
            }
            Ok(())
        })
    }

    fn find<'t>(&'t self, text: &'t Text) -> Result<Table<'t>> {
        let own = match &self.block.prediction {
            Prediction::Interpolated(name) => name.rsplit('/').next(),
            _ => None,
        };
        let values: Vec<&str> = Column::VALUE.aliases.iter().copied().chain(own).collect();
        let endings = || Column::ERROR.aliases.iter().copied().chain(["error"]);
        let owners = own.into_iter().chain(["value", "obs"]);
        let owned: Vec<String> =
            owners.flat_map(|owner| endings().map(move |end| format!("{owner}_{end}"))).collect();
        let errors: Vec<&str> = endings().chain(owned.iter().map(String::as_str)).collect();
        let mut wanted = vec![
            Column::number("value", &values).required(),
            Column::number("error", &errors),
            Column::UNIT,
            FLAG,
        ];
        let known = Role::ALL.map(|role| role.column(None));
        self.options.check_columns(&Column::names(&[&wanted[..], &known].concat()))?;
        // A column may also have the name of the grid's dimension.
        let names = |dimension: &'t Dimension| {
            let role = dimension.role?;
            Some((role, [role.column(dimension.unit.as_deref()).aliases, &[&dimension.name]].concat()))
        };
        let names: Vec<(Role, Vec<&str>)> = self.coordinates.iter().copied().filter_map(names).collect();
        wanted.extend(names.iter().map(|(role, names)| match role {
            Role::Time => Column::TIME,
            Role::Level => Column::number(role.name(), names),
            _ => Column::number(role.name(), names).required(),
        }));
        wanted.push(Column::STATION);
        Table::find(text, &wanted, &self.options)
    }

    fn source(&self, table: &Table, role: Role, dimension: &Dimension) -> Result<Source> {
        if role == Role::Time {
            return Ok(if table.has_time() {
                Source::Time
            } else {
                Source::Fixed(self.last_time.unwrap_or(0.0))
            });
        }
        let Some(column) = table.column(role.name()) else {
            let (name, key) = (&dimension.name, self.options.key_of("level"));
            return self.block.level.map(Source::Fixed).ok_or_else(|| {
                table.error(format!(
                    "has no column `level`, and the variable has {} along `{name}`, from {} to {}; add the column, \
                     or set `{key}` to the level of all rows",
                    dimension.length,
                    dimension.coordinates[0],
                    dimension.coordinates[dimension.length - 1]
                ))
            });
        };
        let factor = match (table.unit(column), &dimension.unit, role) {
            (_, _, Role::Latitude | Role::Longitude) | (None, ..) | (_, None, _) => 1.0,
            (Some(from), Some(to), _) => io::si_conversion(from, to).ok_or_else(|| {
                let (column, name) = (role.name(), &dimension.name);
                table.error(format!(
                    "its {column} is in {from}, but the members' `{name}` is in {to}; convert it"
                ))
            })?,
        };
        Ok(Source::Column(column, factor))
    }

    /// What takes values from the table's `unit` to the observed variable's.
    fn factor(&self, table: &Table, unit: Option<&str>) -> Result<f64> {
        let (Some(from), Some(to)) = (unit, &self.options.value_unit) else { return Ok(1.0) };
        io::conversion(from, to).or_else(|| io::si_conversion(from, to)).ok_or_else(|| {
            table.error(format!(
                "its values are in {from}, but the members' are in {to}; convert them, or, if the two are the \
                 same, spell them alike"
            ))
        })
    }

    /// Every network has flags of its own, so the config must say what they mean.
    fn flag_column(&self, table: &Table) -> Result<Option<usize>> {
        match (table.column(FLAG.name), self.block.good_flags.is_empty()) {
            (None, true) => Ok(None),
            (Some(_), true) => Err(table.error(format!(
                "has quality flags; list those to accept in `{}`, where \"*\" accepts all",
                self.options.key_of("good_flags")
            ))),
            (_, false) => table.require(FLAG.name).map(Some),
        }
    }

    /// The column of each member's predictions, if the block has them in its tables.
    fn member_columns(&self, table: &Table) -> Result<Vec<usize>> {
        if !matches!(self.block.prediction, Prediction::Columns) {
            return Ok(Vec::new());
        }
        let names: Vec<&str> = table.names().collect();
        let find = |member: &std::path::PathBuf| {
            let name = member.file_stem().unwrap_or_default().to_string_lossy();
            let problem = || {
                format!("has no column `{name}`; add one with the values that {} predicts", member.display())
            };
            names.iter().position(|known| *known == name).ok_or_else(|| table.error(problem()))
        };
        self.job.members.iter().map(find).collect()
    }

    /// Whether no member predicts the row. It is refused if only some do.
    fn check_members(&self, row: &Row, columns: &[usize], measurement: &Measurement) -> Result<bool> {
        match super::members::flaw(self.job, &measurement.predicted) {
            Some((member, flaw)) => Err(row.error(columns[member], flaw)),
            None => Ok(measurement.predicted.first().is_some_and(|first| first.is_nan())),
        }
    }
}

/// NaN where a coordinate is missing.
fn place(row: &Row, sources: &[(Role, Source)]) -> Result<Place> {
    let mut place = Place::default();
    for (role, source) in sources {
        let coordinate = match *source {
            Source::Column(column, factor) => row.measured(column)?.map(|number| number * factor),
            Source::Time => row.time()?,
            Source::Fixed(coordinate) => Some(coordinate),
        };
        place[*role as usize] = coordinate.unwrap_or(f64::NAN);
    }
    Ok(place)
}
