//! Rows of an ensemble, shared out among the ranks in consecutive runs.

use super::Team;
use crate::Result;
use crate::ensemble::{Ensemble, Span, add_scaled, flat, flat_mut, from_flat, row};
use ndarray::ArrayViewMut2;
use rayon::prelude::*;
use std::ops::Range;

/// Which rank holds which rows.
#[derive(Clone)]
pub(crate) struct Share {
    pub team: Team,
    /// The first row of each rank, and last the number of rows.
    bounds: Vec<usize>,
    /// Every bound but the last is a multiple of this.
    block: usize,
}

impl Share {
    /// `rows` rows as evenly as whole blocks of `block` allow.
    pub(crate) fn even(team: &Team, rows: usize, block: usize) -> Self {
        let blocks = rows.div_ceil(block);
        let bounds = (0..=team.size).map(|rank| ((rank * blocks).div_ceil(team.size) * block).min(rows));
        Self { team: team.clone(), bounds: bounds.collect(), block }
    }

    /// The share of `items` that gives each to the rank with its row. Their rows must ascend.
    pub(crate) fn following<T>(&self, items: &[T], row_of: impl Fn(&T) -> usize) -> Self {
        let bounds = self.bounds.iter().map(|&bound| items.partition_point(|item| row_of(item) < bound));
        Self { team: self.team.clone(), bounds: bounds.collect(), block: 1 }
    }

    pub(crate) fn of(&self, rank: usize) -> Range<usize> {
        self.bounds[rank]..self.bounds[rank + 1]
    }

    pub(crate) fn own(&self) -> Range<usize> {
        self.of(self.team.rank)
    }

    pub(crate) fn rows(&self) -> usize {
        self.bounds[self.team.size]
    }

    /// The ascending rows `wanted`, from whichever ranks hold them; `held` is this rank's part.
    pub(crate) fn fetch(&self, held: &Ensemble, wanted: &[usize]) -> Result<Ensemble> {
        let own = self.own();
        if self.team.size == 1 && wanted.is_empty() {
            return Ok(from_flat(Vec::new(), held.ncols()));
        }
        let ask = |rank: usize| {
            let theirs = self.of(rank);
            let foreign = wanted.iter().filter(|index| theirs.contains(index) && !own.contains(index));
            foreign.map(|&index| index as f64).collect()
        };
        let asked = self.team.exchange((0..self.team.size).map(ask).collect())?;
        let answer = |rows: &Vec<f64>| -> Vec<f64> {
            rows.iter().flat_map(|&index| row(held, index as usize - own.start)).copied().collect()
        };
        let answers = self.team.exchange(asked.iter().map(answer).collect())?;
        let mut values = Vec::with_capacity(wanted.len() * held.ncols());
        for (rank, answer) in answers.iter().enumerate() {
            values.extend_from_slice(answer);
            if rank == self.team.rank {
                for index in wanted.iter().filter(|index| own.contains(index)) {
                    values.extend_from_slice(row(held, index - own.start));
                }
            }
        }
        Ok(from_flat(values, held.ncols()))
    }

    /// Hands each rank's part of an ensemble in turn to `take` on the leading rank, with its first row.
    pub(crate) fn collect(
        &self,
        held: &Ensemble,
        mut take: impl FnMut(usize, &[f64]) -> Result<()>,
    ) -> Result<()> {
        if self.team.leads() {
            take(0, flat(held))?;
        }
        for sender in 1..self.team.size {
            let mut outgoing = vec![Vec::new(); self.team.size];
            if sender == self.team.rank {
                outgoing[0] = flat(held).to_vec();
            }
            let incoming = self.team.exchange(outgoing)?;
            if self.team.leads() && !incoming[sender].is_empty() {
                take(self.bounds[sender], &incoming[sender])?;
            }
        }
        Ok(())
    }

    /// Lets `work` change whole members: it gets all rows of some blocks of `width` members, and the index
    /// of the first. A round gives each rank at most one block per thread, which bounds the memory in transit.
    pub(crate) fn by_members(
        &self,
        held: &mut Ensemble,
        width: usize,
        work: impl Fn(usize, ArrayViewMut2<f64>) -> Result<()>,
    ) -> Result<()> {
        let ranks = self.team.size;
        let members = held.ncols();
        if ranks == 1 {
            return work(0, held.view_mut());
        }
        let threads = self.team.join(vec![rayon::current_num_threads() as f64])?[0] as usize;
        let wide = (width * threads).min(members.div_ceil(ranks));
        for round in (0..members).step_by(wide * ranks) {
            let columns =
                |rank: usize| (round + rank * wide).min(members)..(round + (rank + 1) * wide).min(members);
            let pack = |rank: usize| {
                let columns = columns(rank);
                let mut packed = Vec::with_capacity(held.nrows() * wide);
                for row in flat(held).chunks_exact(members) {
                    packed.extend_from_slice(&row[columns.clone()]);
                }
                packed
            };
            let mut whole = self.team.exchange((0..ranks).map(pack).collect())?.concat();
            let mine = columns(self.team.rank);
            if !mine.is_empty() {
                let view = ArrayViewMut2::from_shape((self.rows(), mine.len()), &mut whole);
                work(mine.start, view.expect("every rank sent its rows"))?;
            }
            let part = |rank: usize| {
                whole[self.bounds[rank] * mine.len()..self.bounds[rank + 1] * mine.len()].to_vec()
            };
            let outgoing = (0..ranks).map(part).collect();
            drop(whole);
            for (rank, values) in self.team.exchange(outgoing)?.iter().enumerate() {
                let columns = columns(rank);
                let parts = values.chunks_exact(columns.len().max(1));
                for (row, part) in flat_mut(held).chunks_exact_mut(members).zip(parts) {
                    row[columns.clone()].copy_from_slice(part);
                }
            }
        }
        Ok(())
    }

    /// For each span, the weighted sum of its rows, as spans × members. Rows are summed by blocks and the
    /// blocks in order, so the result does not depend on the number of ranks.
    pub(crate) fn sums(&self, held: &Ensemble, spans: &[Span]) -> Result<Ensemble> {
        self.sums_by(held.ncols(), spans, |own, weight, sum| add_scaled(sum, weight, row(held, own)))
    }

    /// The same for rows that are made as they are needed: `add` takes one of this rank's, its weight and the sum.
    pub(crate) fn sums_by(
        &self,
        members: usize,
        spans: &[Span],
        add: impl Fn(usize, f64, &mut [f64]) + Sync,
    ) -> Result<Ensemble> {
        let pieces = |rank: usize| {
            let theirs = self.of(rank);
            spans.iter().enumerate().flat_map(move |(index, span)| {
                let low = span.first.max(theirs.start);
                let high = (span.first + span.weights.len()).min(theirs.end);
                let blocks = if low < high { low / self.block..high.div_ceil(self.block) } else { 0..0 };
                blocks.map(move |block| {
                    (index, low.max(block * self.block)..high.min((block + 1) * self.block))
                })
            })
        };
        let own: Vec<_> = pieces(self.team.rank).collect();
        let mut partial = vec![0.0; own.len() * members];
        partial.par_chunks_mut(members).zip(own).with_min_len(8).for_each(|(sum, (index, rows))| {
            let span = &spans[index];
            rows.for_each(|at| add(at - self.own().start, span.weights[at - span.first], sum));
        });
        let partial = self.team.join(partial)?;
        let mut sums = vec![0.0; spans.len() * members];
        for ((index, _), piece) in (0..self.team.size).flat_map(pieces).zip(partial.chunks(members)) {
            add_scaled(&mut sums[index * members..][..members], 1.0, piece);
        }
        Ok(from_flat(sums, members))
    }
}
