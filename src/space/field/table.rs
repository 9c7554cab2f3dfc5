//! Values on a rectangle of times and positions.

use super::broken_line::BrokenLine;
use super::{Interpolation, Outside, TableAxis, ZonalMap};
use crate::clock::Clock;
use crate::space::grid::{Grid, Patch};
use ndarray::{Array1, Array2, ArrayView1};
use std::sync::Arc;

#[derive(Clone, Debug)]
pub(crate) struct TabulatedField {
    /// The times ascend, and are empty if the values do not vary in time.
    times: Vec<f64>,
    /// The row of `values` at each of the times, which may repeat them.
    rows: Vec<usize>,
    /// The positions ascend, and are empty if the values do not vary in space.
    positions: Vec<f64>,
    /// Rows × positions.
    values: Array2<f64>,
    in_time: Interpolation,
    /// The length of a ring, on which the last position interpolates to the first.
    ring: Option<f64>,
    outside: Outside,
    /// These two are there if the table is averaged along their axis.
    over_time: Option<BrokenLine>,
    over_space: Option<BrokenLine>,
    /// What `values` is the zonal mean of.
    map: Option<Arc<ZonalMap>>,
}

/// A field's values as a file or a config gives them, and how they are to be read.
pub(crate) struct GivenValues {
    pub times: TableAxis,
    pub positions: TableAxis,
    /// Times × positions. With a `map`, its zonal mean.
    pub values: Array2<f64>,
    pub map: Option<ZonalMap>,
    pub in_time: Interpolation,
    pub outside: Outside,
}

/// What a table gains by holding the values at its edges.
pub(crate) struct EdgeGain {
    /// The gain as a share of the sum of magnitudes within the table; infinite if there is none.
    pub gain: f64,
    /// The axes along which the run reaches beyond the table.
    pub axes: Vec<&'static str>,
}

impl TabulatedField {
    /// A table that is only interpolated, and constant beyond its edges.
    pub(crate) fn sampled(
        times: Vec<f64>,
        positions: Vec<f64>,
        values: Array2<f64>,
        in_time: Interpolation,
        ring: Option<f64>,
    ) -> Self {
        let rows = (0..times.len()).collect();
        let outside = Outside::Hold;
        Self {
            times,
            rows,
            positions,
            values,
            in_time,
            ring,
            outside,
            over_time: None,
            over_space: None,
            map: None,
        }
    }

    /// A table that is averaged where it is finer than the run, and what holding its edges would add to it.
    pub(crate) fn for_run(given: GivenValues, grid: &Grid, clock: &Clock) -> (Self, EdgeGain) {
        let GivenValues { times, positions, values, map, in_time, outside } = given;
        let over_time = BrokenLine::in_time(&times, in_time, clock);
        let over_space = BrokenLine::in_space(&positions, grid, map.as_ref());
        let circle = map.as_ref().map_or(1.0, ZonalMap::share);
        let total = |outside| {
            let cells = over_space.weights_of_run(outside);
            let mut rows = vec![0.0; values.nrows()];
            over_time.weights_of_run(outside).into_iter().for_each(|(row, weight)| rows[row] += weight);
            let magnitude =
                |row: ArrayView1<f64>| cells.iter().map(|&(x, weight)| weight * row[x].abs()).sum::<f64>();
            values.outer_iter().zip(rows).map(|(row, weight)| weight * magnitude(row)).sum::<f64>()
        };
        let held = total(Outside::Hold);
        let inside = circle * total(Outside::Zero);
        let short = [
            ("time", over_time.falls_short()),
            ("position", over_space.falls_short()),
            ("longitude", circle < 1.0),
        ];
        let held = EdgeGain {
            gain: if held > inside { held / inside - 1.0 } else { 0.0 },
            axes: short.into_iter().filter_map(|(name, is_short)| is_short.then_some(name)).collect(),
        };
        let table = Self {
            times: times.points,
            rows: times.indices,
            positions: positions.points,
            values: if outside == Outside::Zero { values * circle } else { values },
            in_time,
            ring: grid.period(),
            outside,
            over_time: Some(over_time).filter(|line| line.needs_averaging(outside)),
            over_space: Some(over_space).filter(|line| line.needs_averaging(outside)),
            map: map.map(Arc::new),
        };
        (table, held)
    }

    /// Frees the memory of a map. Its zonal means then count as the given values.
    pub(crate) fn without_longitudes(self) -> Self {
        Self { map: None, ..self }
    }

    /// Whether this gives the values of a table that is only sampled, and has the same numbers.
    pub(crate) fn reads_as(&self, sampled: &Self) -> bool {
        self.over_time.is_none()
            && self.over_space.is_none()
            && (self.times.len() < 2 || self.times == sampled.times)
    }

    pub(super) fn varies_in_time(&self) -> bool {
        self.values.nrows() > 1 || self.over_time.is_some()
    }

    pub(super) fn map(&self, transform: impl Fn(f64) -> f64) -> Self {
        let Some(map) = &self.map else {
            return Self { values: self.values.mapv(transform), ..self.clone() };
        };
        let map = map.map(transform);
        let circle = if self.outside == Outside::Zero { map.share() } else { 1.0 };
        Self { values: map.zonal_mean() * circle, map: Some(Arc::new(map)), ..self.clone() }
    }

    pub(super) fn range(&self) -> (f64, f64) {
        let widen = |(low, high): (f64, f64), &value: &f64| (low.min(value), high.max(value));
        let none = (f64::INFINITY, f64::NEG_INFINITY);
        self.map.as_ref().map_or_else(|| self.values.fold(none, widen), |map| map.values.fold(none, widen))
    }

    pub(super) fn around(&self, grid: &Grid, position: f64, time: f64, duration: f64) -> f64 {
        let window = self.over_space.as_ref().map(|_| {
            let index = grid.index(position);
            let cells = grid.cells() as f64;
            match self.ring {
                Some(_) => [-0.5, 0.5].map(|side| index.rem_euclid(cells) + side),
                None => [-0.5, 0.5].map(|side| (index.clamp(0.0, cells) + side).clamp(0.0, cells)),
            }
        });
        let (left, right, far) = self.bracket_position(position);
        let of_row = |row: usize| match window {
            Some(window) => self.mean_of(self.values.row(row), window),
            None => blend(self.values[[row, left]], self.values[[row, right]], far),
        };
        let mut sum = 0.0;
        if self.weigh_times(time, duration, |row, weight| sum += weight * of_row(row)) {
            return sum;
        }
        let (before, after, late) = bracket(&self.times, time);
        let at = |time: usize| of_row(self.rows.get(time).copied().unwrap_or(0));
        match self.in_time {
            Interpolation::Linear => blend(at(before), at(after), late),
            Interpolation::Previous => at(before),
        }
    }

    pub(super) fn during(&self, patch: Patch, time: f64, duration: f64) -> Vec<f64> {
        if self.over_time.is_none() && self.over_space.is_none() {
            let own = self.positions.get(patch.cells()).filter(|_| self.times.is_empty());
            if own.is_some_and(|own| own.iter().copied().eq(patch.centres())) {
                return self.values.slice(ndarray::s![0, patch.cells()]).to_vec();
            }
            return patch.centres().map(|centre| self.around(patch.grid, centre, time, duration)).collect();
        }
        let mut row = Array1::zeros(self.values.ncols());
        let mut add = |from: usize, weight: f64| {
            row.zip_mut_with(&self.values.row(from), |sum, value| *sum += weight * value)
        };
        if !self.weigh_times(time, duration, &mut add) {
            let (before, after, late) = bracket(&self.times, time);
            let late = if self.in_time == Interpolation::Linear { late } else { 0.0 };
            for (time, weight) in [(before, 1.0 - late), (after, late)] {
                add(self.rows.get(time).copied().unwrap_or(0), weight);
            }
        }
        let of_cell = |cell: usize| {
            if self.over_space.is_some() {
                return self.mean_of(row.view(), [cell as f64, cell as f64 + 1.0]);
            }
            let (left, right, far) = self.bracket_position(patch.grid.centre(cell));
            blend(row[left], row[right], far)
        };
        patch.cells().map(of_cell).collect()
    }

    /// Calls `take` with the rows and weights of the mean over `duration`. False if a sample is to be taken.
    fn weigh_times(&self, time: f64, duration: f64, take: impl FnMut(usize, f64)) -> bool {
        let Some(line) = &self.over_time else { return false };
        let [from, to] = [time - 0.5 * duration, time + 0.5 * duration];
        if from < to {
            line.weigh([from, to], self.outside, take);
        }
        from < to || (self.outside == Outside::Zero && !line.covers(time))
    }

    /// The mean of a row over a window that is counted in cells.
    fn mean_of(&self, row: ArrayView1<f64>, window: [f64; 2]) -> f64 {
        let mut sum = 0.0;
        if let Some(line) = &self.over_space {
            line.weigh(window, self.outside, |index, weight| sum += weight * row[index]);
        }
        sum
    }

    fn bracket_position(&self, position: f64) -> (usize, usize, f64) {
        let (Some(period), [first, .., last]) = (self.ring, &self.positions[..]) else {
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
    use crate::space::field::Field;
    use crate::space::intervals::{AxisCells, Spans};
    use ndarray::array;

    #[test]
    fn a_table_is_bilinear_inside_constant_outside_and_joined_at_the_seam() {
        let grid = Grid::open(5, 5.0).unwrap();
        let at = |in_time, ring, position, time| {
            let values = array![[0.0, 4.0], [10.0, 14.0]];
            TabulatedField::sampled(vec![0.0, 2.0], vec![1.0, 3.0], values, in_time, ring)
                .around(&grid, position, time, 1.0)
        };
        assert_eq!(at(Interpolation::Linear, None, 1.5, 1.0), 6.0);
        assert_eq!(at(Interpolation::Linear, None, 9.0, -1.0), 4.0);
        assert_eq!(at(Interpolation::Previous, None, 1.5, 1.9), 1.0);
        assert_eq!(at(Interpolation::Linear, Some(5.0), 0.25, 0.0), 1.0);
    }

    #[test]
    fn values_are_transformed_before_they_are_averaged_over_longitude_cell_and_step() {
        let grid = Grid::latitude(1).unwrap();
        let clock = Clock::new(0.0, 2.0, 1).unwrap();
        let lifetimes = array![[[1.0, 2.0], [4.0, 8.0]], [[0.5, 0.25], [1.0, 8.0]]];
        let map = ZonalMap::new(lifetimes, &AxisCells::without_bounds(vec![0.0, 180.0]));
        let given = GivenValues {
            times: TableAxis::of_times(vec![0.0, 1.0], Spans::default(), Interpolation::Previous),
            positions: TableAxis::of_positions(vec![-45.0, 45.0], Spans::default(), &grid),
            values: map.zonal_mean(),
            map: Some(map),
            in_time: Interpolation::Previous,
            outside: Outside::Hold,
        };
        let (table, _) = TabulatedField::for_run(given, &grid, &clock);
        let rates = Field::from(table).map(f64::recip);
        assert!((rates.during(grid.whole(), 1.0, 2.0)[0] - 9.0 / 8.0).abs() < 1e-14);
        assert!((rates.around(&grid, 0.0, 1.0, 2.0) - 9.0 / 8.0).abs() < 1e-14);
    }
}
