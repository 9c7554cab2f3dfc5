//! Reading a block's files, and placing their rows on the grid.

mod columns;
mod doubts;

use super::operator::{self, Interpolator};
use super::{Fate, Measurement, Observed, UNKNOWN};
use crate::ensemble;
use crate::io::grid::{Dimension, LevelUnit, Role};
use crate::io::{self, Conversion, Quantity, ReadOptions};
use crate::jobs::analyse::members::Members;
use crate::jobs::analyse::prepare::vertical_unit;
use crate::jobs::analyse::survey::Variable;
use crate::jobs::analyse::{Block, Prediction, Remarks, Setup};
use crate::observation::{Coordinate, FileReport, Record, Series, Skipped};
use crate::{Error, Result};
use columns::word;
use rayon::prelude::*;

const LEVEL: usize = Role::Level as usize;

pub(crate) struct Reading<'a> {
    setup: &'a Setup,
    block: &'a Block,
    members: &'a Members,
    variables: &'a [Variable],
    /// The index of the variable that is interpolated.
    index: Option<usize>,
    interpolator: Option<Interpolator<'a>>,
    /// Their `value_unit` is that of the members' predictions.
    options: ReadOptions,
}

impl<'a> Reading<'a> {
    pub(crate) fn new(
        setup: &'a Setup,
        block: &'a Block,
        members: &'a Members,
        variables: &'a [Variable],
    ) -> Result<Self> {
        let index = match &block.prediction {
            Prediction::Interpolated(name) => variables.iter().position(|variable| variable.name == *name),
            _ => None,
        };
        let variable = index.map(|index| &variables[index]);
        let interpolate = |one: &'a Variable| {
            Interpolator::new(one, setup.period).map_err(|why| members.blame(&one.name, 0, &why))
        };
        let interpolator = variable.map(interpolate).transpose()?;
        let boxed = variable.unwrap_or(&variables[0]);
        Error::unless(
            block.superob.is_none() || !boxed.shape.roles().is_empty(),
            &block.options.key_of("superob"),
            &format!(
                "needs places, and `{}` has no horizontal grid; name its coordinates in `ensemble.coordinates`, or \
                 remove this key",
                boxed.name
            ),
        )?;
        let value_unit = match &block.prediction {
            Prediction::Variable(name) => members.unit(name)?,
            _ => variable.and_then(|variable| variable.shape.unit.clone()),
        };
        let dated = interpolator.as_ref().is_some_and(|interpolator| interpolator.dated);
        let options = ReadOptions { dated, value_unit, ..block.options.clone() };
        Ok(Self { setup, block, members, variables, index, interpolator, options })
    }

    pub(crate) fn observe(&self, remarks: &mut Remarks) -> Result<Observed> {
        let mut observed = Observed {
            measurements: Vec::new(),
            files: Vec::new(),
            read: 0,
            dropped: Skipped::default(),
            variable: self.index,
        };
        let mut rows = Vec::new();
        self.check_columns(remarks);
        for path in &self.block.files {
            self.doubt_unread(path, remarks);
            for mut series in self.read(path, remarks)? {
                series.warnings.drain(..).for_each(|warning| remarks.warn(warning));
                series.notes.drain(..).for_each(|note| remarks.note(note));
                self.convert(&mut series)?;
                rows.extend(series.records.iter().map(|record| observed.read + record.row as usize));
                observed.read += series.rows();
                observed.dropped += series.skipped;
                observed.measurements.extend(self.place(&series, observed.files.len(), remarks)?);
                observed.files.push(FileReport {
                    format: series.format,
                    rows: series.rows(),
                    usable: series.records.len(),
                    unit: self.options.value_unit.clone().or_else(|| series.unit.clone()),
                    preview: series.preview(|time| label(time, self.options.dated)),
                    gas: series.gas,
                    path: series.path,
                });
            }
        }
        if let Prediction::Variable(name) = &self.block.prediction {
            self.supply(name, &rows, &mut observed)?;
        }
        observed.measurements.sort_by(Measurement::order);
        self.remark_on(&observed, remarks);
        Ok(observed)
    }

    fn variable(&self) -> Option<&'a Variable> {
        self.index.map(|index| &self.variables[index])
    }

    /// The dimension along which the observed variable is interpolated in the vertical.
    fn level_dimension(&self) -> Option<&'a Dimension> {
        let variable = self.variable()?;
        Some(&variable.shape.dimensions[variable.levels.as_ref()?.dimension?])
    }

    /// That of the rows' levels: the observed variable's, or else that of the vertical radius.
    fn level_unit(&self) -> Option<&'a LevelUnit> {
        let own = self.variable().and_then(|variable| variable.levels.as_ref()).map(|levels| &levels.unit);
        own.or_else(|| vertical_unit(self.setup, self.variables))
    }

    /// Takes the values to the unit of the members' predictions.
    fn convert(&self, series: &mut Series) -> Result<()> {
        let (Some(from), Some(to)) = (&series.unit, &self.options.value_unit) else { return Ok(()) };
        let Conversion { factor, offset } = conversion(from, to).ok_or_else(|| {
            let remedy = "convert them, or, if the two are the same, spell them alike";
            Error::input(
                &series.path,
                format!("its values are in {from}, but the members' are in {to}; {remedy}"),
            )
        })?;
        series.scale(factor);
        for record in series.records.iter_mut().filter(|_| offset != 0.0) {
            record.extras.iter_mut().chain([&mut record.value]).for_each(|value| *value += offset);
        }
        Ok(())
    }

    fn place(&self, series: &Series, file: usize, remarks: &mut Remarks) -> Result<Vec<Measurement>> {
        let path = series.path.display();
        let last_time = self.interpolator.as_ref().and_then(|interpolator| interpolator.last_time);
        if last_time.is_some() && series.column("time").is_none() {
            remarks.warn(format!("{path} has no times, so it is compared with the members' last"));
        }
        for name in
            self.block.place.keys().map(|role| role.name()).filter(|name| series.column(name).is_some())
        {
            remarks.warn(format!(
                "{path} gives its own {name}, and `{}` is not used for it",
                self.options.key_of(name)
            ));
        }
        let heading = series.column("level").map(word);
        let is_negated = heading.as_deref().is_some_and(|word| {
            self.level_unit().is_some_and(|unit| unit.opposes(word))
                && self.level_dimension().is_none_or(|axis| axis.name != word)
        });
        let measure = |record: &Record| {
            let mut coordinates = Role::ALL.map(|role| {
                let own = role.coordinate().and_then(|one| record.point.get(one));
                own.or(self.block.place.get(&role).copied()).unwrap_or(f64::NAN)
            });
            coordinates[Role::Time as usize] =
                series.column("time").map(|_| record.time).or(last_time).unwrap_or(f64::NAN);
            let level =
                record.point.get(Coordinate::Level).map(|level| if is_negated { -level } else { level });
            coordinates[LEVEL] = level.or(self.block.level).unwrap_or(f64::NAN);
            self.measurement(series, record, coordinates, file)
        };
        let mut measurements = series.records.iter().map(measure).collect::<Result<Vec<_>>>()?;
        let is_nominal = self.check_levels(series, heading.as_deref(), &measurements, remarks)?;
        if !is_nominal {
            self.doubt_unit(series, &measurements, remarks);
        }
        let (levels, common) =
            (self.variable().and_then(|one| one.levels.as_ref()), vertical_unit(self.setup, self.variables));
        let units = self.level_unit().zip(common).filter(|(own, common)| own.is_like(common));
        measurements.par_iter_mut().for_each(|one| {
            match self
                .interpolator
                .as_ref()
                .map(|interpolator| interpolator.weights(&one.coordinates, is_nominal))
            {
                Some(Ok(weights)) => one.weights = weights,
                Some(Err(fate)) => one.fate = fate,
                None => {}
            }
            let level = match levels.filter(|_| is_nominal || one.coordinates[LEVEL].is_nan()) {
                Some(levels) => operator::level(levels, &one.weights, 0),
                None => one.coordinates[LEVEL],
            };
            one.height = units.map_or(f64::NAN, |(own, common)| own.height(level, common));
        });
        Ok(measurements)
    }

    fn measurement(
        &self,
        series: &Series,
        record: &Record,
        coordinates: [f64; 6],
        file: usize,
    ) -> Result<Measurement> {
        if let Some((member, flaw)) = self.members.flaw(None, &record.extras) {
            let problem = format!("`{}` {flaw}", self.members.labels[member]);
            return Err(Error::input_at(&series.path, record.line as usize, problem));
        }
        let error = record.error.hypot(self.block.error);
        if error == 0.0 {
            let at = format!("{}:{}", series.path.display(), record.line);
            let problem =
                format!("the total error is zero, since {at} gives none of its own; set this key above zero");
            return Err(Error::setting(self.options.key_of("error"), problem));
        }
        Ok(Measurement {
            coordinates,
            height: f64::NAN,
            value: record.value,
            error,
            own_error: record.error,
            origin: Some((file, record.line)),
            fate: if record.extras.first().is_some_and(|first| first.is_nan()) {
                Fate::Missing
            } else {
                Fate::Used
            },
            weights: Vec::new(),
            predicted: record.extras.clone(),
            forecast: UNKNOWN,
            analysis: UNKNOWN,
        })
    }

    /// Refuses rows that lack a level which they need. Says whether theirs are numbers of the level's own
    /// coordinate, where a formula would give heights or pressures.
    fn check_levels(
        &self,
        series: &Series,
        heading: Option<&str>,
        rows: &[Measurement],
        remarks: &mut Remarks,
    ) -> Result<bool> {
        let (Some(axis), Some(interpolator), Some(unit)) =
            (self.level_dimension(), &self.interpolator, self.level_unit())
        else {
            return Ok(false);
        };
        let (name, key) = (&axis.name, self.options.key_of("level"));
        if rows.iter().any(|one| one.coordinates[LEVEL].is_nan()) {
            let range = match (interpolator.physical, &axis.coordinates[..], &unit.name) {
                (None, [first, .., last], _) => format!("from {first} to {last}"),
                (.., unit) => format!("in {}", unit.as_deref().unwrap_or("no unit")),
            };
            let problem = format!(
                "has no column `level`, and the variable has {} along `{name}`, {range}; add the column, or set `{key}` \
                 to the level of all rows",
                axis.length
            );
            return Err(Error::input(&series.path, problem));
        }
        // ICON counts its levels along `height`.
        let counts = axis.coordinates.windows(2).all(|pair| pair[1] - pair[0] == 1.0);
        let is_measure = |column: &&str| match word(column).as_str() {
            _ if column.contains(['(', '[']) => true,
            "height" | "altitude" | "depth" | "pressure" if counts => true,
            word => !["level", "lev", "layer", name].contains(&word),
        };
        if let Some(column) = series.column("level").filter(is_measure).filter(|_| unit.name.is_none()) {
            remarks.warn(format!(
                "{}: the levels along `{name}` have no unit, and `{column}` is compared with their numbers; if those \
                 only count them, name the heights or pressures in `ensemble.levels`",
                series.path.display()
            ));
        }
        let is_formula =
            interpolator.physical.is_some() && self.setup.levels.is_empty() && axis.unit != unit.name;
        let is_vague = heading.is_none_or(|word| ["level", "lev", "layer", name].contains(&word));
        let levels = || rows.iter().map(|one| one.coordinates[LEVEL]);
        let is_nominal = is_formula && is_vague && levels().all(|level| interpolator.is_nominal(level));
        // 0 is the sea's surface either way.
        let is_surface = interpolator.is_ocean() && levels().all(|level| level == 0.0);
        if is_nominal && !is_surface && !rows.is_empty() {
            remarks.warn(format!(
                "{}: its levels all lie within `{name}`, and are taken for numbers of it; to confirm that, set \
                 `ensemble.coordinates.level`, or else head the column `pressure`, `height` or `depth`",
                series.path.display()
            ));
        }
        Ok(is_nominal)
    }

    /// Gives each measurement its predictions from the members' variable `name`, which has them at these `rows`.
    fn supply(&self, name: &str, rows: &[usize], observed: &mut Observed) -> Result<()> {
        let predicted = self.members.predictions(name, observed.read)?;
        for (one, &row) in observed.measurements.iter_mut().zip(rows) {
            one.predicted = ensemble::row(&predicted, row).into();
            if let Some((member, flaw)) = self.members.flaw(Some(name), &one.predicted) {
                return Err(self.members.blame(name, member, &format!("at [{row}] {flaw}")));
            }
            if one.predicted[0].is_nan() {
                one.fate = Fate::Missing;
            }
        }
        Ok(())
    }

    fn remark_on(&self, observed: &Observed, remarks: &mut Remarks) {
        let key = &self.options.key;
        let repeats =
            observed.used().zip(observed.used().skip(1)).filter(|(a, b)| a.order(b).is_eq()).count();
        if repeats > 0 {
            remarks.warn(format!(
                "{key}: {repeats} observations repeat another exactly and count as independent"
            ));
        }
        if self.block.level.is_some() && self.level_unit().is_none() {
            remarks.warn(format!("{key}.level is not used, as what it observes has no levels and nothing is localised vertically"));
        }
        let unplaced = observed.used().filter(|one| one.height.is_nan()).count();
        if self.setup.vertical.is_some() && unplaced > 0 {
            remarks.warn(format!("{key}: {unplaced} observations have no level, so they weigh on whole columns; `{key}.level` gives them one"));
        }
    }
}

fn conversion(from: &str, to: &str) -> Option<Conversion> {
    let scaled = io::conversion(from, to).or_else(|| io::si_conversion(from, to));
    // Only letters tell units apart there, and `m s-2` is no speed.
    let is_plain = |unit: &str| !unit.contains(|c: char| c.is_ascii_digit() && c != '1');
    let through = |quantity: Quantity| {
        let (from, to) = (quantity.conversion(from)?, quantity.conversion(to)?);
        Some(Conversion { factor: from.factor / to.factor, offset: (from.offset - to.offset) / to.factor })
    };
    let shifted = || {
        [Quantity::Temperature, Quantity::Speed]
            .into_iter()
            .find_map(through)
            .filter(|_| is_plain(from) && is_plain(to))
    };
    scaled.map(|factor| Conversion { factor, offset: 0.0 }).or_else(shifted)
}

/// A row's time, for people.
fn label(time: f64, is_dated: bool) -> String {
    let date = jiff::Timestamp::from_second(time.round() as i64).ok().filter(|_| is_dated);
    date.map_or_else(|| time.to_string(), |date| date.strftime("%Y-%m-%d %H:%M:%S").to_string())
}
