//! The cells that run in lockstep, and the tiles that their observations are copied to.

use super::Method;
use super::reach::Reach;
use super::sweep::Strip;
use super::system::Done;
use super::terms::Terms;
use crate::linalg::lanes::prefetch;
use ndarray::{ArrayView2, ArrayViewMut2};

/// As many neighbouring cells as there are lanes, or fewer at the end of the grid.
pub(super) struct CellPack<'a, 'b, 'c> {
    pub method: Method,
    pub terms: Terms<'c>,
    pub reach: &'a Reach,
    pub strip: &'a mut Strip<'b>,
    /// The pack's first row in the strip.
    pub first: usize,
    pub cells: usize,
    /// How many of the fields hold the present.
    pub current: usize,
    /// Whether the last N fields are the rows of the identity.
    pub ends_in_identity: bool,
}

impl CellPack<'_, '_, '_> {
    #[inline(always)]
    pub(super) fn fields(&self) -> usize {
        self.strip.fields.len()
    }

    /// How many of the fields have witnesses.
    #[inline(always)]
    pub(super) fn witnessed(&self) -> usize {
        self.strip.witnesses.len()
    }

    #[inline(always)]
    pub(super) fn row(&mut self, field: usize, lane: usize) -> &mut [f64] {
        let members = self.terms.members();
        &mut self.strip.fields[field][(self.first + lane) * members..][..members]
    }

    /// Asks for the pack's rows of every `parts`-th field, from `part` on, ahead of their use.
    #[inline(always)]
    pub(super) fn prefetch(&self, part: usize, parts: usize) {
        let members = self.terms.members();
        for field in self.strip.fields.iter().skip(part).step_by(parts) {
            prefetch(&field[self.first * members..][..self.cells * members]);
        }
    }

    /// The lanes whose rows change: those that were solved, and that some observation reaches.
    #[inline(always)]
    pub(super) fn changed(&self, done: Done) -> impl Iterator<Item = usize> + Clone + use<> {
        let counts = self.reach.counts;
        (0..self.cells).filter(move |&lane| done[lane] && counts[lane] > 0)
    }

    /// No lane's G has a larger trace.
    #[inline(always)]
    pub(super) fn trace(&self) -> f64 {
        let mut trace = 0.0;
        for &index in &self.reach.indices {
            trace += self.terms.variance_ratio(index);
        }
        trace
    }
}

/// Copies `width` columns from `start` on, of the rows `indices`, into consecutive rows of `tile`.
#[inline(always)]
pub(super) fn gather(all: ArrayView2<f64>, indices: &[usize], start: usize, width: usize, tile: &mut [f64]) {
    let columns = all.ncols();
    let all = all.to_slice().expect("the terms are in standard layout");
    for (row, &index) in tile.chunks_exact_mut(width).zip(indices) {
        row.copy_from_slice(&all[index * columns + start..][..width]);
    }
}

#[inline(always)]
pub(super) fn view(numbers: &[f64], rows: usize, columns: usize) -> ArrayView2<'_, f64> {
    ArrayView2::from_shape((rows, columns), numbers).expect("the tile is large enough")
}

#[inline(always)]
pub(super) fn view_mut(numbers: &mut [f64], rows: usize, columns: usize) -> ArrayViewMut2<'_, f64> {
    ArrayViewMut2::from_shape((rows, columns), numbers).expect("the tile is large enough")
}
