//! Sums over rows that the ranks hold in parts.
//!
//! The rows of a block are added in order, and the blocks in pairs, pairs of pairs and so on. That order follows from
//! the rows' numbers alone, so no bit depends on the ranks, and each sends only a few sums however many rows it has.

use super::Share;
use crate::Result;
use crate::ensemble::{Ensemble, Weights, add_scaled, from_flat, row};
use crate::parallel::*;
use std::ops::Range;

/// A sum in the making: ascending runs of blocks, of which no two form a pair, and the numbers of each.
#[derive(Clone, Default)]
struct Pairwise {
    runs: Vec<Range<usize>>,
    numbers: Vec<f64>,
}

impl Pairwise {
    /// From `width` numbers for each block from `first` on.
    fn of(first: usize, blocks: &[f64], width: usize) -> Self {
        let mut sum = Self::default();
        (first..)
            .zip(blocks.chunks_exact(width))
            .for_each(|(block, numbers)| sum.push(block..block + 1, numbers));
        sum
    }

    fn push(&mut self, mut run: Range<usize>, numbers: &[f64]) {
        let width = numbers.len();
        self.numbers.extend_from_slice(numbers);
        while let Some(left) = self.runs.pop_if(|left| {
            left.end == run.start && left.len() == run.len() && left.start.is_multiple_of(2 * run.len())
        }) {
            let (left_sum, right_sum) = self.numbers[self.runs.len() * width..].split_at_mut(width);
            add_scaled(left_sum, 1.0, right_sum);
            self.numbers.truncate(self.numbers.len() - width);
            run.start = left.start;
        }
        self.runs.push(run);
    }

    fn total(&self, width: usize) -> Vec<f64> {
        let mut total = vec![0.0; width];
        self.numbers.chunks_exact(width).for_each(|numbers| add_scaled(&mut total, 1.0, numbers));
        total
    }
}

impl Share {
    /// Completes each rank's part of some sums of `width` numbers, for all ranks.
    fn complete(&self, mut sums: Vec<Pairwise>, width: usize) -> Result<Vec<f64>> {
        let mut message = Vec::new();
        for (index, sum) in sums.iter().enumerate().filter(|_| !self.team.leads()) {
            for (run, numbers) in sum.runs.iter().zip(sum.numbers.chunks_exact(width)) {
                message.extend([index, run.start, run.end].map(|whole| whole as f64));
                message.extend_from_slice(numbers);
            }
        }
        for run in self.team.gather(message)?.chunks_exact(3 + width) {
            sums[run[0] as usize].push(run[1] as usize..run[2] as usize, &run[3..]);
        }
        self.team.ask_leader(|| Ok(sums.iter().flat_map(|sum| sum.total(width)).collect()))
    }

    /// The blocks that hold any of `rows`.
    fn blocks(&self, rows: &Range<usize>) -> Range<usize> {
        if rows.is_empty() { 0..0 } else { rows.start / self.block..rows.end.div_ceil(self.block) }
    }

    /// For each of this rank's blocks, the sum of the `terms` in it, each of which comes with its row.
    pub(crate) fn by_block<const WIDTH: usize>(
        &self,
        terms: impl Iterator<Item = (usize, [f64; WIDTH])>,
    ) -> Vec<f64> {
        let blocks = self.blocks(&self.own());
        let mut sums = vec![[0.0; WIDTH]; blocks.len()];
        terms.for_each(|(row, term)| add_scaled(&mut sums[row / self.block - blocks.start], 1.0, &term));
        sums.into_flattened()
    }

    /// The sums over all ranks of some lists that have `width` numbers for each of a rank's blocks.
    pub(crate) fn add_blocks<'a>(
        &self,
        lists: impl IntoIterator<Item = &'a [f64]>,
        width: usize,
    ) -> Result<Vec<f64>> {
        let first = self.blocks(&self.own()).start;
        self.complete(lists.into_iter().map(|blocks| Pairwise::of(first, blocks, width)).collect(), width)
    }

    /// The sum of all ranks' `terms`, each of which comes with one of its rank's rows.
    pub(crate) fn total<const WIDTH: usize>(
        &self,
        terms: impl Iterator<Item = (usize, [f64; WIDTH])>,
    ) -> Result<[f64; WIDTH]> {
        if self.team.size == 1 && self.rows() <= self.block {
            // A small model takes some microseconds for a step, so the tree's upkeep would show.
            return Ok(
                terms.fold([0.0; WIDTH], |sum, (_, term)| std::array::from_fn(|at| sum[at] + term[at]))
            );
        }
        let total = self.add_blocks([&self.by_block(terms)[..]], WIDTH)?;
        Ok(std::array::from_fn(|index| total[index]))
    }

    /// For each region, the weighted sum of its rows, as regions × members.
    pub(crate) fn sums(&self, held: &Ensemble, regions: &[Weights]) -> Result<Ensemble> {
        self.sums_by(held.ncols(), regions, |own, weight, sum| add_scaled(sum, weight, row(held, own)))
    }

    /// The same for rows that are made as they are needed: `add` takes one of this rank's, its weight and the sum.
    pub(crate) fn sums_by(
        &self,
        members: usize,
        regions: &[Weights],
        add: impl Fn(usize, f64, &mut [f64]) + Sync,
    ) -> Result<Ensemble> {
        let own = self.own();
        let of_region = |region: &Weights| {
            let extent = region.extent();
            let blocks = self.blocks(&(extent.start.max(own.start)..extent.end.min(own.end)));
            let mut sums = vec![0.0; blocks.len() * members];
            sums.par_chunks_mut(members).zip(blocks.clone()).with_min_len(8).for_each(|(sum, block)| {
                let rows = region.within(block * self.block..(block + 1) * self.block);
                rows.for_each(|(at, weight)| add(at - own.start, weight, sum));
            });
            Pairwise::of(blocks.start, &sums, members)
        };
        Ok(from_flat(self.complete(regions.iter().map(of_region).collect(), members)?, members))
    }
}
