//! π in observation space (8). With R = (√(B Sᵀ + ¼I) + ½I)⁻¹, the new anomalies are x′ = x − (R² B xᵀ)ᵀ S, and the
//! mean gains x′ Sᵀ R d / √(N−1).

use super::super::pack::CellPack;
use super::super::system::{Done, Space, SystemMemory};
use super::super::{Method, Scratch, hessenberg};
use super::products::{self, Combined, Products, Right};
use super::slots::Slots;
use crate::linalg::dot;
use crate::linalg::lanes::vectorised;
use pulp::Simd;

#[inline(never)]
pub(super) fn analyse<S: Simd>(
    simd: S,
    pack: &mut CellPack,
    memory: &mut SystemMemory,
    scratch: &mut Scratch,
) -> Done {
    vectorised!(simd, {
        let Scratch { means, slots, buffers: [roots, buffers @ ..], witnesses, .. } = scratch;
        let slots = Slots::assign(simd, pack, slots, roots);
        let mut products = Products::new(pack, buffers, means);
        let mut system = memory.for_pack(simd, Space::Observation, pack.reach.most(), pack);

        products.multiply(pack, Right::Perturbed);
        slots.select_transposed(&products, &mut system);
        slots.select_vectors(pack, &products, system.vectors);
        let done = system.solve(Method::Pi);

        let weights = products.cleared_weights();
        for field in 0..pack.fields() {
            slots.scatter(pack, &mut system, field + 1, field, weights);
        }
        slots.scatter(pack, &mut system, 0, pack.fields(), weights);
        update_rows(pack, &mut products, done);

        if pack.witnessed() > 0 {
            // The gain is Rᵀ S x′ᵀ.
            products.multiply(pack, Right::Anomalies);
            slots.select_vectors(pack, &products, system.gains);
            hessenberg::solve_gains(&mut system);
            slots.scatter_gains(pack, system.gains, witnesses.gains(simd, pack));
            witnesses.correct(simd, pack, done);
        }
        done
    })
}

/// The weights are −R² B xᵀ for each row, and then −R d for each cell.
#[inline(always)]
fn update_rows(pack: &mut CellPack, products: &mut Products, done: Done) {
    let cells = pack.cells;
    let rows = pack.fields() * cells;
    // Each row's x′ Sᵀ R d, which is whole only after the last member.
    let mut shifts = vec![0.0; rows];
    for (start, width) in products::member_tiles(pack) {
        let Combined { changes, means } = products.combine(pack, pack.terms.s, rows + cells, start, width);
        let (changes, innovations) = changes.split_at_mut(rows * width);
        for field in 0..pack.fields() {
            for lane in pack.changed(done) {
                let index = field * cells + lane;
                let anomalies = &mut changes[index * width..][..width];
                for (value, anomaly) in pack.row(field, lane)[start..].iter_mut().zip(&mut *anomalies) {
                    let change = *anomaly;
                    *anomaly = *value - means[index] + change;
                    *value += change;
                }
                shifts[index] -= dot(anomalies, &innovations[lane * width..][..width]);
            }
        }
    }
    let scale = pack.terms.scale();
    for field in 0..pack.fields() {
        for lane in pack.changed(done) {
            let shift = shifts[field * cells + lane] * scale;
            pack.row(field, lane).iter_mut().for_each(|value| *value += shift);
        }
    }
}
