//! Intervals along one axis: cells, stretches and periods.
//!
//! Every conservative regridding rests on [`overlaps`]: to the cells of a line, to latitude by longitude, and to
//! the steps of a run.

/// Intervals that miss each other by less than this share of their length do so by rounding.
pub(super) const ROUNDING: f64 = 1e-3;

/// The period or the stretch of which each value is the mean.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Spans {
    /// Each start and end, ascending; empty if they are not known.
    pub ends: Vec<[f64; 2]>,
    /// The file states them, so that a gap between two lies outside it. Otherwise its dates imply them.
    pub are_stated: bool,
}

/// The cells along one axis of a grid.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct AxisCells {
    /// The coordinate of each cell, ascending.
    pub centres: Vec<f64>,
    /// The two edges of each cell; empty if nothing states them.
    pub bounds: Vec<[f64; 2]>,
}

impl AxisCells {
    pub(crate) fn without_bounds(centres: Vec<f64>) -> Self {
        Self { centres, bounds: Vec::new() }
    }
}

/// Each of the ascending `intervals` that reaches into a window: its index, and the part of it that lies within.
pub(crate) fn overlaps(
    intervals: &[[f64; 2]],
    [from, to]: [f64; 2],
) -> impl Iterator<Item = (usize, [f64; 2])> {
    let first = intervals.partition_point(|&[_, end]| end <= from);
    let within = intervals[first..].iter().take_while(move |&&[start, _]| start < to);
    (first..).zip(within.map(move |&[start, end]| [start.max(from), end.min(to)]))
}

/// The cells that meet halfway between two or more ascending `centres`.
pub(super) fn meeting_halfway(centres: &[f64]) -> Vec<[f64; 2]> {
    let last = centres.len() - 1;
    let edge = |index: usize| match index {
        0 => 1.5 * centres[0] - 0.5 * centres[1],
        _ if index > last => 1.5 * centres[last] - 0.5 * centres[last - 1],
        _ => centres[index - 1].midpoint(centres[index]),
    };
    (0..=last).map(|cell| [edge(cell), edge(cell + 1)]).collect()
}

/// Whether each interval has a length, and starts where the one before it has ended or later.
pub(crate) fn are_in_order(intervals: &[[f64; 2]]) -> bool {
    let follows = |pair: &[[f64; 2]]| pair[0][1] - pair[1][0] <= slack(pair[0], pair[1]);
    intervals.iter().all(|[from, to]| (to - from).is_finite() && from < to)
        && intervals.windows(2).all(follows)
}

/// Whether the second interval starts where the first ends, or before.
pub(crate) fn touch(first: [f64; 2], second: [f64; 2]) -> bool {
    second[0] - first[1] <= slack(first, second)
}

/// One interval for each run of `intervals` that touch.
pub(super) fn joined(intervals: &[[f64; 2]]) -> Vec<[f64; 2]> {
    intervals
        .chunk_by(|&first, &second| touch(first, second))
        .map(|run| [run[0][0], run[run.len() - 1][1]])
        .collect()
}

fn slack(first: [f64; 2], second: [f64; 2]) -> f64 {
    ROUNDING * (first[1] - first[0]).min(second[1] - second[0])
}

/// Of the `gaps` between the points on a circle, the index of the one that lies outside their region, because it is
/// far wider than all the others. `None` if the points go all round.
pub(crate) fn outer_gap(gaps: &[f64]) -> Option<usize> {
    let widest = (0..gaps.len()).max_by(|&a, &b| gaps[a].total_cmp(&gaps[b]))?;
    let others = (0..gaps.len()).filter(|&index| index != widest);
    let next = others.map(|index| gaps[index]).fold(0.0, f64::max);
    (next > 0.0 && gaps[widest] > 1.5 * next).then_some(widest)
}
