//! Weights on the cells, for sums over regions and kernels.

use std::ops::Range;

/// Weights on consecutive cells.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Span {
    pub first: usize,
    pub weights: Vec<f64>,
}

impl Span {
    /// Each cell with its weight.
    pub(crate) fn cells(&self) -> impl Iterator<Item = (usize, f64)> + '_ {
        (self.first..).zip(self.weights.iter().copied())
    }

    pub(crate) fn dot(&self, values: &[f64]) -> f64 {
        self.cells().map(|(cell, weight)| weight * values[cell]).sum()
    }

    pub(crate) fn scaled(mut self, factor: f64) -> Self {
        self.weights.iter_mut().for_each(|weight| *weight *= factor);
        self
    }
}

/// A region's weight in each cell.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Weights {
    Listed(Span),
    /// `scale` times the share of each cell that lies from `low` to `high`, which count cells. Beyond the last of
    /// `cells` it goes on with the first.
    Stretch {
        low: f64,
        high: f64,
        cells: usize,
        scale: f64,
    },
}

impl Weights {
    /// The ascending runs of cells that may have any.
    pub(crate) fn runs(&self) -> [Range<usize>; 2] {
        match *self {
            Self::Listed(Span { first, ref weights }) => [first..first, first..first + weights.len()],
            Self::Stretch { low, high, cells, .. } => {
                let first = (low as usize).min(cells);
                let end = high.ceil() as usize;
                let wrapped = if end > cells { 0..(end - cells).min(first) } else { first..first };
                [wrapped, first..end.clamp(first, cells)]
            }
        }
    }

    /// The cells from the first to the last that may have any.
    pub(crate) fn extent(&self) -> Range<usize> {
        let [first, last] = self.runs();
        first.start..last.end
    }

    #[inline(always)]
    pub(crate) fn at(&self, cell: usize) -> f64 {
        match *self {
            Self::Listed(Span { first, ref weights }) => {
                cell.checked_sub(first).and_then(|index| weights.get(index)).copied().unwrap_or(0.0)
            }
            Self::Stretch { low, high, cells, scale } => {
                let share = |cell: usize| (high.min(cell as f64 + 1.0) - low.max(cell as f64)).max(0.0);
                (share(cell) + share(cell + cells)) * scale
            }
        }
    }

    /// Each of its cells that is among `cells`, with its weight.
    pub(crate) fn within(&self, cells: Range<usize>) -> impl Iterator<Item = (usize, f64)> + '_ {
        let runs =
            self.runs().into_iter().flat_map(move |run| run.start.max(cells.start)..run.end.min(cells.end));
        runs.map(|cell| (cell, self.at(cell)))
    }

    /// Each of its cells, with its weight.
    pub(crate) fn cells(&self) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.within(self.extent())
    }

    pub(crate) fn to_span(&self) -> Span {
        Span { first: self.extent().start, weights: self.extent().map(|cell| self.at(cell)).collect() }
    }
}
