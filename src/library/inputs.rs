//! What an [`Experiment`](super::Experiment) is given: priors and observations.

use crate::clock::Clock;
use crate::observation::{Block, Network, Operator, Schedule, Sites};
use crate::observation::{Coordinate, Location, Reading};
use crate::space::field::Field;
use crate::space::grid::Grid;
use crate::{Error, Result};
use std::sync::Arc;

/// A Gaussian field whose correlation at the distance d is exp(−d²/2ℓ²).
#[derive(Clone, Debug)]
pub struct Prior {
    /// One value for all cells, or one for each.
    mean: Vec<f64>,
    pub(super) sd: f64,
    pub(super) correlation_length: f64,
}

impl Prior {
    /// With one mean for all cells. A `correlation_length` of 0 makes the cells independent.
    pub fn new(mean: f64, sd: f64, correlation_length: f64) -> Self {
        Self::by_cell(vec![mean], sd, correlation_length)
    }

    /// With a mean for each cell.
    pub fn by_cell(mean: Vec<f64>, sd: f64, correlation_length: f64) -> Self {
        Self { mean, sd, correlation_length }
    }

    pub(super) fn mean_on(&self, key: &str, grid: &Grid) -> Result<Field> {
        self.mean.iter().try_for_each(|&mean| Error::unless_finite(key, mean))?;
        match self.mean[..] {
            [mean] => Ok(Field::Constant(mean)),
            _ if self.mean.len() == grid.cells() => Ok(Field::by_cell(grid, self.mean.clone())),
            _ => Err(Error::setting(
                key,
                format!("has {} values, but the grid has {} cells", self.mean.len(), grid.cells()),
            )),
        }
    }
}

/// One observation.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Measurement {
    /// In the run's time.
    pub time: f64,
    /// In the grid's coordinate.
    pub position: f64,
    /// What the instrument read.
    pub value: f64,
    /// The standard deviation of its error, above zero.
    pub error: f64,
}

impl Measurement {
    /// The arguments are the fields of the same names.
    pub fn new(time: f64, position: f64, value: f64, error: f64) -> Self {
        Self { time, position, value, error }
    }
}

#[derive(Clone, Debug)]
enum ObservationPlan {
    Given(Vec<Measurement>),
    Cells { cells: usize, steps: usize, error: f64 },
    Stations { positions: Vec<f64>, steps: usize, error: f64 },
}

/// A block of observations that share an operator. By default it interpolates the state linearly.
#[derive(Clone)]
#[must_use]
pub struct Observations {
    origin: ObservationPlan,
    operator: Option<Arc<dyn Operator>>,
}

impl Observations {
    /// Real measurements, in any order. Those outside the run or the domain are left out. A twin keeps their
    /// times, positions and errors, and takes their values from its truth.
    pub fn given(measurements: impl IntoIterator<Item = Measurement>) -> Self {
        Self { origin: ObservationPlan::Given(measurements.into_iter().collect()), operator: None }
    }

    /// For a twin: at the centre of every `cells`-th cell, at the end of every `steps`-th step.
    pub fn every(cells: usize, steps: usize, error: f64) -> Self {
        Self { origin: ObservationPlan::Cells { cells, steps, error }, operator: None }
    }

    /// For a twin: at these positions, at the end of every `steps`-th step.
    pub fn at(positions: Vec<f64>, steps: usize, error: f64) -> Self {
        Self { origin: ObservationPlan::Stations { positions, steps, error }, operator: None }
    }

    /// Observes the state through `operator`.
    pub fn operator(self, operator: impl Operator + 'static) -> Self {
        Self { operator: Some(Arc::new(operator)), ..self }
    }

    pub(super) fn add_to(self, network: &mut Network, grid: &Grid, clock: &Clock) -> Result<()> {
        let key = format!("observations[{}]", network.blocks.len());
        let schedule = match self.origin {
            ObservationPlan::Given(given) => {
                let records = given.into_iter().enumerate().map(|(index, one)| record(&key, index, one));
                network.take(records.collect::<Result<_>>()?, grid, clock).map(|()| None)?
            }
            ObservationPlan::Cells { cells, steps, error } => {
                Some(Schedule::new(&key, Sites::EveryNthCell(cells), steps, error)?)
            }
            ObservationPlan::Stations { positions, steps, error } => {
                let stations =
                    positions.into_iter().map(|position| (position.to_string(), position)).collect();
                let sites = network.add_stations(&format!("{key}.positions"), stations, grid)?;
                Some(Schedule::new(&key, sites, steps, error)?)
            }
        };
        network.blocks.push(Block { operator: self.operator, schedule, ..Block::default() });
        network.finish(grid, clock);
        Ok(())
    }
}

fn record(
    key: &str,
    index: usize,
    Measurement { time, position, value, error }: Measurement,
) -> Result<Reading> {
    if !([time, position, value, error].iter().all(|number| number.is_finite()) && error > 0.0) {
        return Err(Error::setting(
            format!("{key}[{index}]"),
            "its numbers must be finite, and its error above zero",
        ));
    }
    Ok(Reading {
        time,
        point: Location::default().with(Coordinate::Position, position),
        value,
        error,
        line: index as u32 + 1,
        ..Reading::default()
    })
}

impl std::fmt::Debug for Observations {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Observations").field("origin", &self.origin).finish_non_exhaustive()
    }
}
