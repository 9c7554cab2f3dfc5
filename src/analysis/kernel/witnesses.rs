//! The witnesses' update, w ← w + k D / √(N−1) (9), where k is a row's gain on the observations in reach.

use super::pack::{CellPack, gather, view, view_mut};
use super::system::{Done, GROUP};
use crate::ensemble::add_scaled;
use crate::linalg::lanes::{Buffer, Lanes, numbers};
use crate::linalg::{ProductMode, product};
use ndarray::s;
use pulp::Simd;

#[derive(Default)]
pub(super) struct WitnessScratch {
    gains: Buffer,
    innovations: Buffer,
    changes: Buffer,
}

/// The columns of [`WitnessScratch::gains`]. They are numbered as a system's vectors are, so the first is not used.
#[inline(always)]
pub(super) fn columns(pack: &CellPack) -> usize {
    (pack.witnessed() + 1).next_multiple_of(GROUP)
}

impl WitnessScratch {
    /// Each k, to be filled in: the observations in reach × [`columns`]. It includes the tapers.
    #[inline(always)]
    pub(super) fn gains<S: Simd>(&mut self, simd: S, pack: &CellPack) -> &mut [Lanes<S>] {
        self.gains.lanes(simd, pack.reach.indices.len() * columns(pack))
    }

    #[inline(always)]
    pub(super) fn correct<S: Simd>(&mut self, simd: S, pack: &mut CellPack, done: Done) {
        let lanes = S::F64_LANES;
        let union = pack.reach.indices.len();
        let count = pack.terms.witnesses.ncols();
        let rows = pack.witnessed() * lanes;

        let gains = numbers(self.gains.lanes(simd, union * columns(pack)));
        let gains = view(gains, union, columns(pack) * lanes).slice_move(s![.., lanes..lanes + rows]);
        let innovations = self.innovations.numbers(union * count);
        gather(pack.terms.witnesses, &pack.reach.indices, 0, count, innovations);
        let changes = self.changes.numbers(rows * count);
        let innovations = view(innovations, union, count);
        product(
            pack.terms.arch,
            gains.t(),
            innovations,
            ProductMode::Replace,
            view_mut(changes, rows, count),
        );

        let scale = pack.terms.scale();
        let changed = pack.changed(done);
        for (field, changes) in pack.strip.witnesses.iter_mut().zip(changes.chunks_exact(lanes * count)) {
            for lane in changed.clone() {
                let row = &mut field[(pack.first + lane) * count..][..count];
                add_scaled(row, scale, &changes[lane * count..][..count]);
            }
        }
    }
}
