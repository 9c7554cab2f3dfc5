//! Rows of an ensemble, shared out among the ranks in consecutive runs.

use super::Team;
use crate::Result;
use crate::ensemble::{Ensemble, flat, flat_mut, from_flat, resize, row};
use ndarray::ArrayViewMut2;
use std::ops::Range;

/// Which rank holds which rows.
#[derive(Clone)]
pub(crate) struct Share {
    pub team: Team,
    /// The first row of each rank, and last the number of rows.
    bounds: Vec<usize>,
    /// Every bound but the last is a multiple of this.
    pub(super) block: usize,
}

impl Share {
    /// `rows` rows as evenly as whole blocks of `block` allow.
    pub(crate) fn even(team: &Team, rows: usize, block: usize) -> Self {
        let blocks = rows.div_ceil(block);
        let bounds = (0..=team.size).map(|rank| ((rank * blocks).div_ceil(team.size) * block).min(rows));
        Self { team: team.clone(), bounds: bounds.collect(), block }
    }

    /// All `rows` in one process.
    pub(crate) fn alone(rows: usize) -> Self {
        Self::even(&Team::solo(), rows, 1)
    }

    /// The share in which each rank has as many rows as it says.
    pub(crate) fn of_counts(team: &Team, own: usize) -> Result<Self> {
        let mut bounds = vec![0];
        for (rank, count) in team.join(vec![own as f64])?.into_iter().enumerate() {
            bounds.push(bounds[rank] + count as usize);
        }
        Ok(Self { team: team.clone(), bounds, block: 1 })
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

    /// The ascending rows `foreign`, from the other ranks that hold them; `held` is this rank's part.
    pub(crate) fn fetch(&self, held: &Ensemble, foreign: &[usize]) -> Result<Ensemble> {
        if self.team.size == 1 {
            return Ok(from_flat(Vec::new(), held.ncols()));
        }
        let owners = self.following(foreign, |&index| index);
        let ask = |rank: usize| foreign[owners.of(rank)].iter().map(|&index| index as f64).collect();
        let asked = self.team.exchange((0..self.team.size).map(ask).collect())?;
        let first = self.own().start;
        let answer = |rank: usize| {
            asked[rank].iter().flat_map(move |&index| row(held, index as usize - first)).copied()
        };
        Ok(from_flat(self.team.deal(answer)?, held.ncols()))
    }

    /// Puts the ascending rows `foreign` in their places before and after this rank's own in `held`.
    pub(crate) fn widen(&self, held: &mut Ensemble, foreign: &[usize]) -> Result<()> {
        let fetched = self.fetch(held, foreign)?;
        if fetched.is_empty() {
            return Ok(());
        }
        let below = foreign.partition_point(|&index| index < self.own().start);
        let (before, after) = flat(&fetched).split_at(below * held.ncols());
        let own = held.len();
        resize(held, held.nrows() + foreign.len());
        let values = flat_mut(held);
        values.copy_within(..own, before.len());
        values[..before.len()].copy_from_slice(before);
        values[before.len() + own..].copy_from_slice(after);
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
        let threads = self.team.threads()?;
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
}
