//! A pack's analysis through m × m matrices (7), at a cost linear in the number of members.
//!
//! The cells share the [`products`] of their untapered observations. Each lane's G is a selection from them, by
//! its [`slots`], scaled by √(wᵢ wⱼ) and padded with zeros to the longest list in the pack.

mod pi;
mod products;
mod slots;

pub(super) use products::MEMBERS;

use super::pack::CellPack;
use super::system::{Done, Space, SystemMemory};
use super::{Method, Scratch};
use crate::linalg::lanes::{Lanes, vectorised};
use products::{Products, Right};
use pulp::Simd;
use slots::Slots;

#[inline(never)]
pub(super) fn analyse<S: Simd>(
    simd: S,
    pack: &mut CellPack,
    memory: &mut SystemMemory,
    scratch: &mut Scratch,
) -> Done {
    if pack.method == Method::Pi {
        return pi::analyse(simd, pack, memory, scratch);
    }
    vectorised!(simd, {
        let Scratch { means, slots, buffers: [roots, buffers @ ..], witnesses, .. } = scratch;
        let slots = Slots::assign(simd, pack, slots, roots);
        let mut products = Products::new(pack, buffers, means);
        let mut system = memory.for_pack(simd, Space::Observation, pack.reach.most(), pack);

        products.multiply(pack, Right::Anomalies);
        slots.select_lower_triangle(&products, &mut system);
        slots.select_vectors(pack, &products, system.vectors);
        let done = system.solve(pack.method);

        if pack.method == Method::EnkfN {
            system.stretch_current(pack.current);
            stretch_rows(pack, system.stretch.each(), done);
        }
        let weights = products.cleared_weights();
        for field in 0..pack.fields() {
            slots.scatter(pack, &mut system, field + 1, field, weights);
        }
        update_rows(pack, &mut products, system.shifts.as_flattened(), done);
        if pack.witnessed() > 0 {
            slots.scatter_gains(pack, system.gains, witnesses.gains(simd, pack));
            witnesses.correct(simd, pack, done);
        }
        done
    })
}

/// x ← x + v B + shift / √(N−1), where v is the row's weights: −(x Sᵀ) φ(G) for the LETKF (7), for which B = S,
/// and −(x Sᵀ) (I + G)⁻¹ for the EnKF (4).
#[inline(always)]
fn update_rows<S: Simd>(pack: &mut CellPack, products: &mut Products, shifts: &[Lanes<S>], done: Done) {
    let scale = pack.terms.scale();
    let rows = pack.fields() * pack.cells;
    for (start, width) in products::member_tiles(pack) {
        let changes = products.combine(pack, pack.terms.b, rows, start, width).changes;
        for field in 0..pack.fields() {
            for lane in pack.changed(done) {
                let change = &changes[(field * pack.cells + lane) * width..][..width];
                let shift = shifts[field + 1].each()[lane] * scale;
                for (value, change) in pack.row(field, lane)[start..].iter_mut().zip(change) {
                    *value += *change + shift;
                }
            }
        }
    }
}

/// Multiplies the anomalies of each lane's current rows by its stretch.
#[inline(always)]
fn stretch_rows(pack: &mut CellPack, stretches: &[f64], done: Done) {
    for field in 0..pack.current {
        for lane in pack.changed(done) {
            let row = pack.row(field, lane);
            let centre = crate::linalg::mean(row);
            row.iter_mut().for_each(|value| *value += (stretches[lane] - 1.0) * (*value - centre));
        }
    }
}
