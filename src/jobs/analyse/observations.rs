//! The blocks of observations: read, placed on the grid, and predicted by the members.

use super::layout::Dimension;
use super::members::{self, Content, Field, Variable};
use super::operator::Interpolator;
use super::summary::Counts;
use super::table::{Measurement, Reader};
use super::{Block, Job, Prediction};
use crate::ensemble::{self, Ensemble};
use crate::io::ReadOptions;
use crate::space::axis::{Weights, without_missing};
use crate::{Error, Result};

/// One block's usable observations, in an order that does not depend on that of the files and rows.
pub(super) struct Observed {
    pub measurements: Vec<Measurement>,
    pub counts: Counts,
    /// The index of the variable that is interpolated, and each measurement's rows and weights in it.
    interpolation: Option<(usize, Vec<Weights>)>,
}

impl Observed {
    /// Reads the block's tables, and keeps what lies on the grid.
    pub(super) fn read(
        job: &Job,
        block: &Block,
        variables: &[Variable],
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let observed = match &block.prediction {
            Prediction::Interpolated(name) => variables.iter().position(|variable| variable.name == *name),
            _ => None,
        };
        let variable = observed.map(|index| &variables[index]);
        let interpolator = variable.map(|variable| Interpolator::new(job, variable)).transpose()?;
        let unit = match &block.prediction {
            Prediction::Variable(name) => members::unit(job, name)?,
            _ => variable.and_then(|variable| variable.layout.unit.clone()),
        };
        let reader = Reader {
            job,
            block,
            coordinates: coordinates(job, variable, variables),
            last_time: interpolator.as_ref().and_then(|interpolator| interpolator.last_time),
            options: ReadOptions {
                dated: interpolator.as_ref().is_some_and(|interpolator| interpolator.dated),
                value_unit: unit,
                ..block.options.clone()
            },
        };
        let (mut measurements, mut counts) = (Vec::new(), Counts::default());
        block.files.iter().try_for_each(|path| reader.read(path, &mut measurements, &mut counts, notes))?;
        if let Prediction::Variable(name) = &block.prediction {
            supply(job, name, &mut measurements, &mut counts)?;
        }
        let order = |a: &Measurement, b: &Measurement| {
            (a.place, a.value, a.error)
                .partial_cmp(&(b.place, b.value, b.error))
                .unwrap_or(std::cmp::Ordering::Equal)
        };
        measurements.sort_by(order);
        let is_repeat = |pair: &&[Measurement]| {
            order(&pair[0], &pair[1]).is_eq() && pair[0].predicted == pair[1].predicted
        };
        match measurements.windows(2).filter(is_repeat).count() {
            0 => {}
            repeats => notes.push(format!(
                "{}: {repeats} observations repeat another exactly and count as independent",
                block.options.key
            )),
        }
        let interpolation = observed.zip(interpolator).map(|(index, interpolator)| {
            let (before, mut weights) = (measurements.len(), Vec::new());
            measurements
                .retain(|one| interpolator.weights(&one.place).map(|found| weights.push(found)).is_some());
            counts.skipped.outside = before - measurements.len();
            (index, weights)
        });
        counts.used = measurements.len();
        Ok(Self { measurements, counts, interpolation })
    }

    /// Drops the observations whose interpolation needs a fill value.
    pub(super) fn mask(&mut self, fields: &[Field]) {
        let Some((index, weights)) = &mut self.interpolation else { return };
        let is_missing = |row: usize| fields[*index].contents[row] == Content::Missing;
        let pairs = std::mem::take(&mut self.measurements).into_iter().zip(std::mem::take(weights));
        (self.measurements, *weights) = pairs
            .filter_map(|(measurement, weights)| Some((measurement, without_missing(weights, is_missing)?)))
            .unzip();
        self.counts.skipped.masked = self.counts.used - self.measurements.len();
        self.counts.used = self.measurements.len();
    }

    /// Whether the members' predictions follow the fields, and not the user's own operator.
    pub(super) fn is_interpolated(&self) -> bool {
        self.interpolation.is_some()
    }

    /// Observations × members.
    pub(super) fn predict(&self, fields: &[Field], members: usize) -> Ensemble {
        let mut predicted = Ensemble::zeros((self.measurements.len(), members));
        ensemble::for_rows(&mut predicted, |observation, row| match &self.interpolation {
            Some((index, weights)) => weights[observation].iter().for_each(|&(around, weight)| {
                ensemble::add_scaled(row, weight, ensemble::row(&fields[*index].values, around));
            }),
            None => row.copy_from_slice(&self.measurements[observation].predicted),
        });
        predicted
    }
}

/// The coordinates that interpolate the `observed` variable, and those that localisation measures.
fn coordinates<'a>(
    job: &Job,
    observed: Option<&'a Variable>,
    variables: &'a [Variable],
) -> Vec<&'a Dimension> {
    let localised = variables
        .iter()
        .filter(|_| job.filter.localisation.is_some())
        .flat_map(|variable| variable.layout.horizontal());
    let own = observed.into_iter().flat_map(|variable| &variable.layout.dimensions);
    let mut coordinates: Vec<&Dimension> =
        own.chain(localised).filter(|dimension| dimension.role.is_some()).collect();
    coordinates.sort_by_key(|dimension| dimension.role);
    coordinates.dedup_by_key(|dimension| dimension.role);
    coordinates
}

/// Gives each measurement its predictions from the members' variable `name`, and drops those that have none.
fn supply(job: &Job, name: &str, measurements: &mut Vec<Measurement>, counts: &mut Counts) -> Result<()> {
    let predicted = members::predictions(job, name, counts.read)?;
    for measurement in measurements.iter_mut() {
        measurement.predicted = ensemble::row(&predicted, measurement.row).to_vec();
        if let Some((member, flaw)) = members::flaw(job, &measurement.predicted) {
            return Err(Error::input(
                &job.members[member],
                format!("`{name}` at [{}] {flaw}", measurement.row),
            ));
        }
    }
    let before = measurements.len();
    measurements.retain(|measurement| !measurement.predicted[0].is_nan());
    counts.skipped.missing += before - measurements.len();
    Ok(())
}
