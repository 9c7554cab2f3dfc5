//! Given quantities that may vary in space and time: a velocity, a prior mean, a true source.
//!
//! Along an axis on which a table is finer than the run, it is averaged over each cell or step, which keeps
//! its total. Along the others it is interpolated to the cell's centre or the step's middle.

mod axis;
mod map;
mod period;
mod profile;
mod table;

pub(crate) use axis::{Axis, Spans};
pub(crate) use map::Map;
pub(crate) use period::Period;
pub(crate) use table::Table;

use crate::space::grid::Grid;
use std::sync::Arc;

/// How a table is read between its times.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Interpolation {
    #[default]
    Linear,
    /// Each time's values hold until the next time.
    Previous,
}

/// What a field is where its table says nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Outside {
    /// The value at the edge.
    #[default]
    Hold,
    Zero,
}

#[derive(Clone, Debug)]
pub(crate) enum Field {
    Constant(f64),
    Table(Arc<Table>),
}

impl From<Table> for Field {
    fn from(table: Table) -> Self {
        Self::Table(Arc::new(table))
    }
}

impl Field {
    /// One value for each cell.
    pub(crate) fn by_cell(grid: &Grid, values: Vec<f64>) -> Self {
        let values = ndarray::Array1::from(values).insert_axis(ndarray::Axis(0));
        Table::sampled(Vec::new(), grid.centres().to_vec(), values, Interpolation::Linear, grid.period())
            .into()
    }

    /// The value, if the field was given as one number.
    pub(crate) fn constant(&self) -> Option<f64> {
        match self {
            Self::Constant(value) => Some(*value),
            Self::Table(_) => None,
        }
    }

    pub(crate) fn varies_in_time(&self) -> bool {
        matches!(self, Self::Table(table) if table.varies_in_time())
    }

    /// The field whose given values are `transform` of these, before any interpolation or averaging. Where
    /// the field is zero for lying outside its table, it stays zero.
    pub(crate) fn map(&self, transform: impl Fn(f64) -> f64) -> Self {
        match self {
            Self::Constant(value) => Self::Constant(transform(*value)),
            Self::Table(table) => table.map(transform).into(),
        }
    }

    /// The smallest and the largest of the given values.
    pub(crate) fn range(&self) -> (f64, f64) {
        match self {
            Self::Constant(value) => (*value, *value),
            Self::Table(table) => table.range(),
        }
    }

    /// The largest magnitude.
    pub(crate) fn peak(&self) -> f64 {
        let (low, high) = self.range();
        high.max(-low)
    }

    /// The value for a stretch as wide as a cell about `position`, and for `duration` about `time`.
    pub(crate) fn around(&self, grid: &Grid, position: f64, time: f64, duration: f64) -> f64 {
        match self {
            Self::Constant(value) => *value,
            Self::Table(table) => table.around(grid, position, time, duration),
        }
    }

    /// Each cell's value for `duration` about `time`: a step's length about its middle.
    pub(crate) fn during(&self, grid: &Grid, time: f64, duration: f64) -> Vec<f64> {
        match self {
            Self::Constant(value) => vec![*value; grid.cells()],
            Self::Table(table) => table.during(grid, time, duration),
        }
    }

    /// Each cell's value at an instant.
    pub(crate) fn on(&self, grid: &Grid, time: f64) -> Vec<f64> {
        self.during(grid, time, 0.0)
    }
}
