//! Given quantities that may vary in space and time: a velocity, a prior mean, a true source.

use crate::space::grid::Grid;
use ndarray::Array2;
use std::sync::Arc;

/// How a table is read between its points.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Interpolation {
    #[default]
    Linear,
    /// Each time's values hold until the next time.
    Previous,
}

#[derive(Clone, Debug)]
pub(crate) enum Field {
    Constant(f64),
    Table(Arc<Table>),
}

/// Values on a rectangle of times and positions, constant beyond its edges.
#[derive(Debug)]
pub(crate) struct Table {
    /// Ascending; empty if the values do not vary in time.
    pub times: Vec<f64>,
    /// Ascending; empty if the values do not vary in space.
    pub positions: Vec<f64>,
    /// Times × positions.
    pub values: Array2<f64>,
    pub in_time: Interpolation,
    /// On a ring the last position interpolates to the first.
    pub period: Option<f64>,
}

impl Field {
    /// One value for each cell.
    pub(crate) fn by_cell(grid: &Grid, values: Vec<f64>) -> Self {
        Self::Table(Arc::new(Table {
            times: Vec::new(),
            positions: grid.centres().to_vec(),
            values: ndarray::Array1::from(values).insert_axis(ndarray::Axis(0)),
            in_time: Interpolation::Linear,
            period: grid.period(),
        }))
    }

    pub(crate) fn varies_in_time(&self) -> bool {
        matches!(self, Self::Table(table) if table.times.len() > 1)
    }

    /// The smallest and the largest value.
    pub(crate) fn range(&self) -> (f64, f64) {
        match self {
            Self::Constant(value) => (*value, *value),
            Self::Table(table) => {
                table.values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &value| {
                    (low.min(value), high.max(value))
                })
            }
        }
    }

    /// The largest magnitude.
    pub(crate) fn peak(&self) -> f64 {
        let (low, high) = self.range();
        high.max(-low)
    }

    pub(crate) fn at(&self, position: f64, time: f64) -> f64 {
        match self {
            Self::Constant(value) => *value,
            Self::Table(table) => table.at(position, time),
        }
    }

    /// The value at each cell's centre.
    pub(crate) fn on(&self, grid: &Grid, time: f64) -> Vec<f64> {
        match self {
            Self::Table(table) if table.times.is_empty() && table.positions == grid.centres() => {
                table.values.row(0).to_vec()
            }
            _ => grid.centres().iter().map(|&centre| self.at(centre, time)).collect(),
        }
    }
}

impl Table {
    fn at(&self, position: f64, time: f64) -> f64 {
        let (before, after, late) = bracket(&self.times, time);
        let (left, right, far) = self.bracket_position(position);
        let row = |time: usize| blend(self.values[[time, left]], self.values[[time, right]], far);
        match self.in_time {
            Interpolation::Linear => blend(row(before), row(after), late),
            Interpolation::Previous => row(before),
        }
    }

    fn bracket_position(&self, position: f64) -> (usize, usize, f64) {
        let (Some(period), [first, .., last]) = (self.period, &self.positions[..]) else {
            return bracket(&self.positions, position);
        };
        let within = (*first..=*last).contains(&position);
        let position = if within { position } else { first + (position - first).rem_euclid(period) };
        if position <= *last {
            bracket(&self.positions, position)
        } else {
            (self.positions.len() - 1, 0, (position - last) / (first + period - last))
        }
    }
}

fn blend(from: f64, to: f64, fraction: f64) -> f64 {
    from + fraction * (to - from)
}

/// The points of `axis` on either side of `value`, and how far it lies toward the second.
fn bracket(axis: &[f64], value: f64) -> (usize, usize, f64) {
    match axis.partition_point(|&point| point <= value) {
        0 => (0, 0, 0.0),
        next if next == axis.len() => (next - 1, next - 1, 0.0),
        next => (next - 1, next, (value - axis[next - 1]) / (axis[next] - axis[next - 1])),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_is_bilinear_inside_constant_outside_and_joined_at_the_seam() {
        let table = |in_time, period| Table {
            times: vec![0.0, 2.0],
            positions: vec![1.0, 3.0],
            values: ndarray::array![[0.0, 4.0], [10.0, 14.0]],
            in_time,
            period,
        };
        assert_eq!(table(Interpolation::Linear, None).at(1.5, 1.0), 6.0);
        assert_eq!(table(Interpolation::Linear, None).at(9.0, -1.0), 4.0);
        assert_eq!(table(Interpolation::Previous, None).at(1.5, 1.9), 1.0);
        assert_eq!(table(Interpolation::Linear, Some(5.0)).at(0.25, 0.0), 1.0);
    }
}
