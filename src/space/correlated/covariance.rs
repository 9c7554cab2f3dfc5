//! The exact covariances of the noise, at a cost that follows from its rows and not from the whole lattice.

use super::{Correlated, REACH};
use crate::ensemble::Ensemble;
use crate::space::grid::Grid;
use std::ops::Range;

impl Correlated {
    /// The ascending runs of cells whose noise shares a node with that of any of `cells`, or may.
    pub(crate) fn related(grid: &Grid, cells: Range<usize>, length: f64) -> Vec<Range<usize>> {
        if cells.is_empty() {
            return Vec::new();
        }
        // The taps of two cells, and a spacing for the rounding of each.
        let reach = (REACH + 2) as f64 * length;
        let (from, to) = (grid.centre(cells.start) - reach, grid.centre(cells.end - 1) + reach);
        let mut runs: Vec<_> = grid.overlap(from, to, 1.0).runs().into_iter().collect();
        runs.push(cells);
        runs.retain(|run| !run.is_empty());
        runs.sort_by_key(|run| run.start);
        runs.dedup_by(|next, run| {
            let touches = next.start <= run.end;
            run.end = if touches { run.end.max(next.end) } else { run.end };
            touches
        });
        runs
    }

    /// For each of `rows`, its covariance with the sum of all rows with these `weights`.
    pub(crate) fn covariances(&self, weights: &[f64], rows: Range<usize>) -> impl Iterator<Item = f64> + '_ {
        let mut nodes = vec![0.0; self.touched.last().map_or(0, |&(_, end)| end)];
        for (row, &share) in weights.iter().enumerate().filter(|&(_, &share)| share != 0.0) {
            self.each_node(row, |node, weight| nodes[node] += share * weight);
        }
        rows.map(move |row| {
            let mut sum = 0.0;
            self.each_node(row, |node, weight| sum += weight * nodes[node]);
            sum
        })
    }

    /// Calls `take` with the weight of each of a row's nodes, and its number among those that any row has.
    fn each_node(&self, row: usize, mut take: impl FnMut(usize, f64)) {
        let (first, weights) = self.row(row);
        let (straight, wrapped) = weights.split_at(self.taps.min(self.nodes - first));
        for (first, weights) in [(first, straight), (0, wrapped)].into_iter().filter(|run| !run.1.is_empty())
        {
            let (last, end) = self.touched[self.touched.partition_point(|&(last, _)| last <= first)];
            (end - (last - first)..).zip(weights).for_each(|(node, &weight)| take(node, weight));
        }
    }

    /// The correlation between every two rows.
    pub(crate) fn covariance(&self) -> ndarray::Array2<f64> {
        let mut root = Ensemble::zeros((self.first.len(), self.touched.last().map_or(0, |&(_, end)| end)));
        (0..root.nrows()).for_each(|row| self.each_node(row, |node, weight| root[[row, node]] += weight));
        root.dot(&root.t())
    }
}

/// See [`Correlated::touched`].
pub(super) fn touched(firsts: &[usize], taps: usize, nodes: usize) -> Vec<(usize, usize)> {
    let mut firsts = firsts.to_vec();
    firsts.sort_unstable();
    let wrapped = firsts.last().map_or(0, |last| (last + taps).saturating_sub(nodes));
    let mut runs = vec![(wrapped, wrapped)];
    for first in firsts {
        let (last, count) = runs[runs.len() - 1];
        let end = (first + taps).min(nodes).max(last);
        if first <= last {
            runs.pop();
        }
        runs.push((end, count + end - first.max(last)));
    }
    runs
}
