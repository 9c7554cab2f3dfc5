//! A pack's analysis through N × N matrices, by (3) to (6), at a cost linear in the number of observations.

use super::pack::{CellPack, gather, view, view_mut};
use super::system::{Done, GROUP, Group, Space, System, SystemMemory, scaled};
use super::{Scratch, Solver, hessenberg, witnesses};
use crate::linalg::lanes::{Buffer, Lanes, numbers, vectorised};
use crate::linalg::{Store, mean, product};
use ndarray::s;
use pulp::Simd;

/// Observations that are taken at a time.
pub(super) const OBSERVATIONS: usize = 64;

#[inline(never)]
pub(super) fn analyse<S: Simd>(
    simd: S,
    pack: &mut CellPack,
    memory: &mut SystemMemory,
    scratch: &mut Scratch,
) -> Done {
    vectorised!(simd, {
        let fields = pack.fields();
        let cells = pack.cells;
        let Scratch { means, buffers: [forecast, buffers @ ..], witnesses, .. } = scratch;
        let mut system = memory.for_pack(simd, Space::Ensemble, pack.terms.members(), pack);
        accumulate(pack, &mut system, buffers);
        means.clear();
        for field in 0..fields {
            for lane in 0..S::F64_LANES {
                // A lane without a cell repeats the last one.
                let row = pack.row(field, lane.min(cells - 1));
                let centre = mean(row);
                for (x, value) in system.vector(field + 1).zip(row) {
                    x.each_mut()[lane] = *value - centre;
                }
                means.push(centre);
            }
        }
        let done = if matches!(pack.solver, Solver::Enkf | Solver::Denkf) {
            let anomalies = forecast.lanes(simd, GROUP * system.vectors.len()).as_chunks_mut().0;
            anomalies.copy_from_slice(system.vectors);
            let done = system.solve(pack.solver);
            subtract_gain(simd, pack, system.vectors, anomalies, buffers);
            system.vectors.copy_from_slice(anomalies);
            done
        } else {
            system.solve(pack.solver)
        };
        let scale = pack.terms.scale();
        for field in 0..fields {
            for lane in pack.changed(done) {
                let centre = means[field * S::F64_LANES + lane];
                let shift = system.shifts.as_flattened()[field + 1].each()[lane] * scale;
                for (x, value) in system.vector(field + 1).zip(pack.row(field, lane)) {
                    *value = centre + (shift + x.each()[lane]);
                }
            }
        }
        if pack.witnessed() > 0 {
            if pack.solver == Solver::Pi {
                hessenberg::solve_gains(&mut system);
            }
            observe_gains(simd, pack, system.gains, witnesses.gains(simd, pack), &mut buffers[0]);
            witnesses.correct(simd, pack, done);
        }
        done
    })
}

/// Sets `gains` to w S g for each of the lanes' `own` gains g, with S untapered: the k of (9).
#[inline(always)]
fn observe_gains<S: Simd>(
    simd: S,
    pack: &CellPack,
    own: &mut [Group<S>],
    gains: &mut [Lanes<S>],
    s: &mut Buffer,
) {
    let members = pack.terms.members();
    let union = pack.reach.indices.len();
    let columns = witnesses::columns(pack);
    let width = GROUP * S::F64_LANES;
    let s = s.numbers(union * members);
    gather(pack.terms.s, &pack.reach.indices, 0, members, s);
    for (group, own) in own.chunks_exact_mut(members).enumerate() {
        let own = view(numbers(own.as_flattened_mut()), members, width);
        let all = view_mut(numbers(gains), union, columns * S::F64_LANES);
        let block = all.slice_move(s![.., group * width..(group + 1) * width]);
        product(pack.terms.arch, view(s, union, members), own, Store::Replace, block);
    }
    for (row, &tapers) in gains.chunks_exact_mut(columns).zip(pack.reach.weights(simd)) {
        for gain in row {
            *gain = *gain * tapers;
        }
    }
}

/// Sums each lane's SᵀS (SᵀB for π) and Sᵀ d over the observations in reach.
#[inline(always)]
fn accumulate<S: Simd>(pack: &CellPack, system: &mut System<S>, [left, right, _]: &mut [Buffer; 3]) {
    let System { simd, order: members, .. } = *system;
    let terms = pack.terms;
    let lanes = S::F64_LANES;
    let pi = pack.solver == Solver::Pi;
    let (source, store) = if pi { (terms.b, Store::Add) } else { (terms.s, Store::AddLower(lanes)) };
    let [s, source] = [terms.s, source].map(|all| all.to_slice().expect("the terms are in standard layout"));
    system.matrix.fill(Lanes::splat(simd, 0.0));
    // For π, Sᵀ d is no part of the product.
    let mut innovations = system.vectors[..members].iter_mut();
    innovations.by_ref().for_each(|group| group[0] = Lanes::splat(simd, 0.0));
    for (indices, weights) in
        pack.reach.indices.chunks(OBSERVATIONS).zip(pack.reach.weights(simd).chunks(OBSERVATIONS))
    {
        let count = indices.len();
        let (left, right) = (left.numbers(count * (members + 1)), right.lanes(simd, count * members));
        let rows = left.chunks_exact_mut(members + 1).zip(right.chunks_exact_mut(members));
        for ((left, right), (&index, &weights)) in rows.zip(indices.iter().zip(weights)) {
            let own = &s[index * members..][..members];
            left[..members].copy_from_slice(own);
            left[members] = terms.d[index];
            for (tapered, &value) in right.iter_mut().zip(&source[index * members..]) {
                *tapered = weights * Lanes::splat(simd, value);
            }
            if pi {
                let d = weights * Lanes::splat(simd, terms.d[index]);
                for (group, &value) in system.vectors.iter_mut().zip(own) {
                    group[0] = group[0].plus(d, Lanes::splat(simd, value));
                }
            }
        }
        let sums = view_mut(numbers(system.matrix), members + 1, system.stride * lanes)
            .slice_move(s![.., ..members * lanes]);
        product(
            pack.terms.arch,
            view(left, count, members + 1).t(),
            view(numbers(right), count, members * lanes),
            store,
            sums,
        );
    }
    if !pi {
        for (group, &sum) in
            system.vectors[..members].iter_mut().zip(&system.matrix[members * system.stride..])
        {
            group[0] = sum;
        }
    }
}

/// x ← x − y Sᵀ B (4), or half of that for the DEnKF (5), where y = x A⁻¹ has been `solved`.
#[inline(always)]
fn subtract_gain<S: Simd>(
    simd: S,
    pack: &CellPack,
    solved: &mut [Group<S>],
    anomalies: &mut [Group<S>],
    [s, b, gains]: &mut [Buffer; 3],
) {
    let members = pack.terms.members();
    let width = GROUP * S::F64_LANES;
    let factor = Lanes::splat(simd, -pack.solver.share());
    for (indices, weights) in
        pack.reach.indices.chunks(OBSERVATIONS).zip(pack.reach.weights(simd).chunks(OBSERVATIONS))
    {
        let count = indices.len();
        let (s, b, gains) =
            (s.numbers(count * members), b.numbers(count * members), gains.lanes(simd, count * GROUP));
        gather(pack.terms.s, indices, 0, members, s);
        gather(pack.terms.b, indices, 0, members, b);
        for (y, x) in solved.chunks_exact_mut(members).zip(anomalies.chunks_exact_mut(members)) {
            let y = view(numbers(y.as_flattened_mut()), members, width);
            product(
                pack.terms.arch,
                view(s, count, members),
                y,
                Store::Replace,
                view_mut(numbers(gains), count, width),
            );
            for (gains, &weights) in gains.as_chunks_mut().0.iter_mut().zip(weights) {
                *gains = scaled(*gains, weights * factor);
            }
            let x = view_mut(numbers(x.as_flattened_mut()), members, width);
            product(
                pack.terms.arch,
                view(b, count, members).t(),
                view(numbers(gains), count, width),
                Store::Add,
                x,
            );
        }
    }
}
