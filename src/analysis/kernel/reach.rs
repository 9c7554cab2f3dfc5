//! The observations that weigh on any cell of a pack.

use super::{Line, Locality, Neighbourhood, Taper};
use crate::linalg::lanes::{Buffer, Lanes, MOST_LANES, numbers, vectorised};
use pulp::Simd;
use std::ops::Range;

#[derive(Default)]
pub(super) struct Reach {
    /// The observations' indices, in ascending order.
    pub indices: Vec<usize>,
    /// How many of them weigh on each lane.
    pub counts: [usize; MOST_LANES],
    weights: Buffer,
    lists: [Vec<(usize, f64)>; MOST_LANES],
}

impl Reach {
    /// The taper of each of `indices` in each lane. It is zero in a lane that has no cell.
    #[inline(always)]
    pub(super) fn weights<S: Simd>(&self, simd: S) -> &[Lanes<S>] {
        self.weights.filled(simd, self.indices.len())
    }

    pub(super) fn most(&self) -> usize {
        self.counts.into_iter().max().unwrap_or(0)
    }

    /// One lane's observations and tapers.
    pub(super) fn list<S: Simd>(&self, simd: S, lane: usize) -> Vec<(usize, f64)> {
        let tapers = self.weights(simd).iter().map(|weights| weights.each()[lane]);
        self.indices.iter().copied().zip(tapers).filter(|&(_, taper)| taper > 0.0).collect()
    }

    #[inline(never)]
    pub(super) fn find<S: Simd>(&mut self, simd: S, locality: Locality, cells: Range<usize>) {
        vectorised!(simd, {
            self.indices.clear();
            match locality {
                // With the taper a constant, the loop over weights compiles to vector instructions.
                Locality::Line(line @ Line { taper: Taper::GaspariCohn, .. }) => {
                    self.along(simd, Line { taper: Taper::GaspariCohn, ..line }, cells);
                }
                Locality::Line(line) => self.along(simd, line, cells),
                Locality::Listed(neighbourhood) => self.merge(simd, neighbourhood, cells),
                Locality::Global | Locality::Zones(_) => unreachable!("one analysis serves many cells"),
            }
            let (zero, one) = (Lanes::splat(simd, 0.0), Lanes::splat(simd, 1.0));
            let mut counts = zero;
            for weights in self.weights(simd) {
                counts = counts + weights.if_above(0.0, one, zero);
            }
            for (count, &sum) in self.counts.iter_mut().zip(counts.each()) {
                *count = sum as usize;
            }
        })
    }

    #[inline(always)]
    fn along<S: Simd>(&mut self, simd: S, line: Line, cells: Range<usize>) {
        let candidates = line.candidates(line.centres[cells.start], line.centres[cells.end - 1]);
        let weights = self.weights.lanes(simd, candidates.iter().map(Range::len).sum());
        // NaN is within reach of nothing.
        let mut centres = Lanes::splat(simd, f64::NAN);
        centres.each_mut()[..cells.len()].copy_from_slice(&line.centres[cells]);
        self.indices.extend(candidates.into_iter().flatten());
        for (offsets, &index) in weights.iter_mut().zip(&self.indices) {
            *offsets = centres - Lanes::splat(simd, line.positions[index]);
        }
        for number in numbers(weights) {
            *number = line.weight(*number);
        }
        let mut kept = 0;
        for place in 0..weights.len() {
            let weighs = weights[place].largest() > 0.0;
            (self.indices[kept], weights[kept]) = (self.indices[place], weights[place]);
            kept += usize::from(weighs);
        }
        self.indices.truncate(kept);
    }

    #[inline(always)]
    fn merge<S: Simd>(&mut self, simd: S, neighbourhood: &dyn Neighbourhood, cells: Range<usize>) {
        const END: (usize, f64) = (usize::MAX, 0.0);
        for (lane, list) in self.lists[..S::F64_LANES].iter_mut().enumerate() {
            list.clear();
            if lane < cells.len() {
                neighbourhood.near(cells.start + lane, list);
            }
            list.push(END);
        }
        let lists = &self.lists[..S::F64_LANES];
        let weights = self.weights.lanes(simd, lists.iter().map(Vec::len).sum());
        let mut next = [0; MOST_LANES];
        for slot in weights {
            let lowest = lists.iter().zip(next).fold(END.0, |lowest, (list, next)| lowest.min(list[next].0));
            if lowest == END.0 {
                break;
            }
            self.indices.push(lowest);
            for ((list, next), weight) in lists.iter().zip(&mut next).zip(slot.each_mut()) {
                let (index, taper) = list[*next];
                *weight = f64::from(index == lowest) * taper;
                *next += usize::from(index == lowest);
            }
        }
    }
}
