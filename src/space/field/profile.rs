//! A table along one axis as a broken line, whose mean over any window is a weighted sum of its values.

use super::axis::{Axis, are_even_in_cells, touch};
use super::{Interpolation, Outside};
use crate::clock::Clock;
use crate::space::grid::Grid;

/// A part of a window below this share of it is there by rounding alone.
const SLIVER: f64 = 1e-10;

#[derive(Clone, Debug)]
pub(super) struct Profile {
    /// Times, or positions counted in cells, each with the index of its value. Two at one place make a jump.
    /// The line is level beyond the outer ones.
    knots: Vec<(f64, usize)>,
    /// As [`Axis::cover`], in the knots' measure.
    cover: Vec<[f64; 2]>,
    /// The whole run.
    run: [f64; 2],
    is_finer: bool,
}

impl Profile {
    pub(super) fn in_time(axis: &Axis, interpolation: Interpolation, clock: &Clock) -> Self {
        let steps: Vec<f64> = axis.points.iter().map(|time| (time - clock.start) / clock.step).collect();
        let is_finer = is_finer(&steps, clock.steps);
        let jump = |next: usize| match interpolation {
            Interpolation::Previous => Some(axis.points[next]),
            Interpolation::Linear => meeting(axis, next).filter(|_| is_finer),
        };
        let knots = knots(axis, jump, |time| time);
        Self { knots, cover: axis.cover.clone(), run: [clock.start, clock.end()], is_finer }
    }

    /// The values of a fine table are the means of its own cells. Between points that lie farther apart than
    /// the grid's widest cell, the line is straight. A map counts as fine throughout, so that it keeps its total.
    pub(super) fn in_space(axis: &Axis, grid: &Grid, is_map: bool) -> Self {
        let axis = &grid.period().map_or_else(|| axis.clone(), |length| axis.wound(length));
        let cells: Vec<f64> = axis.points.iter().map(|&position| grid.index(position)).collect();
        let is_finer = is_map || is_finer(&cells, grid.cells());
        let widest = if is_map { f64::INFINITY } else { grid.position(1.0) - grid.position(0.0) };
        let by_area = are_even_in_cells(&axis.points, grid);
        let jump = |next: usize| {
            let (left, right) = (axis.points[next - 1], axis.points[next]);
            let halfway = if by_area {
                grid.position(0.5 * (cells[next - 1] + cells[next]))
            } else {
                0.5 * (left + right)
            };
            meeting(axis, next).or((right - left <= 1.001 * widest).then_some(halfway)).filter(|_| is_finer)
        };
        let knots = knots(axis, jump, |position| grid.index(position));
        let cover = axis.cover.iter().map(|ends| ends.map(|end| grid.index(end))).collect();
        Self { knots, cover, run: [0.0, grid.cells() as f64], is_finer }
    }

    /// Whether a sample in the middle of each cell or step would lose the total.
    pub(super) fn needs_averaging(&self, outside: Outside) -> bool {
        self.is_finer || (outside == Outside::Zero && self.falls_short())
    }

    /// Whether some of the run lies outside the table.
    pub(super) fn falls_short(&self) -> bool {
        self.weights_of_run(Outside::Zero).iter().map(|(_, weight)| weight).sum::<f64>() < 1.0 - 1e-9
    }

    pub(super) fn covers(&self, place: f64) -> bool {
        self.cover.is_empty() || self.cover.iter().any(|&[from, to]| (from..=to).contains(&place))
    }

    pub(super) fn weights_of_run(&self, outside: Outside) -> Vec<(usize, f64)> {
        let mut weights = Vec::new();
        self.weigh(self.run, outside, |index, weight| weights.push((index, weight)));
        weights
    }

    /// Calls `take` with the index and the weight of each term of the mean over a window that has a length.
    pub(super) fn weigh(&self, [from, to]: [f64; 2], outside: Outside, mut take: impl FnMut(usize, f64)) {
        if outside == Outside::Hold || self.cover.is_empty() {
            return self.integrate([from, to], to - from, &mut take);
        }
        let first = self.cover.partition_point(|&[_, end]| end <= from);
        for &[start, end] in self.cover[first..].iter().take_while(|&&[start, _]| start < to) {
            self.integrate([start.max(from), end.min(to)], to - from, &mut take);
        }
    }

    /// The terms of the integral from `from` to `to`, over `length`.
    fn integrate(&self, [mut from, to]: [f64; 2], length: f64, take: &mut impl FnMut(usize, f64)) {
        let mut next = self.knots.partition_point(|&(place, _)| place <= from);
        while from < to {
            let (left, before) = self.knots[next.saturating_sub(1)];
            let (right, after) = self.knots.get(next).copied().unwrap_or((to, before));
            let end = right.clamp(from, to);
            let share = (end - from) / length;
            if share > SLIVER && before == after {
                take(before, share);
            } else if share > SLIVER {
                let far = (0.5 * (from + end) - left) / (right - left);
                take(before, share * (1.0 - far));
                take(after, share * far);
            }
            from = end;
            next += 1;
        }
    }
}

/// Whether some row of `places`, counted in cells or steps, is shorter by half of one than the same number
/// of them. Months are thus as fine as twelfths of a year, and rounded centres as their cells.
fn is_finer(places: &[f64], count: usize) -> bool {
    let mut shortfall: f64 = 0.0;
    places.windows(2).filter(|pair| pair[1] > 0.0 && pair[0] < count as f64).any(|pair| {
        shortfall = (shortfall + 1.0 - (pair[1] - pair[0])).max(0.0);
        shortfall > 0.5 - 1e-9
    })
}

/// Where the span of the value `next` meets the one before it, if it does.
fn meeting(axis: &Axis, next: usize) -> Option<f64> {
    let (&before, &after) = (axis.spans.ends.get(next - 1)?, axis.spans.ends.get(next)?);
    touch(before, after).then_some(after[0])
}

/// `jump` says where a value takes over from the one before it; without that they are joined by a line, which
/// is level up to the edges of a gap in the cover.
fn knots(
    axis: &Axis,
    jump: impl Fn(usize) -> Option<f64>,
    measure: impl Fn(f64) -> f64,
) -> Vec<(f64, usize)> {
    let mut knots: Vec<(f64, usize)> = Vec::new();
    for next in 1..axis.points.len() {
        let (left, right) = (axis.points[next - 1], axis.points[next]);
        let after = axis.cover.partition_point(|&[start, _]| start <= left);
        let gap = || Some([axis.cover[after.checked_sub(1)?][1], axis.cover.get(after)?[0]]);
        let line = || gap().filter(|&[_, end]| end <= right).unwrap_or([left, right]);
        let places = jump(next).map_or_else(line, |place| [place; 2]);
        for (place, &index) in places.into_iter().zip(&axis.indices[next - 1..]) {
            let least = knots.last().map_or(f64::NEG_INFINITY, |&(place, _)| place);
            knots.push((measure(place).max(least), index));
        }
    }
    knots.dedup();
    if knots.is_empty() { vec![(0.0, 0)] } else { knots }
}
