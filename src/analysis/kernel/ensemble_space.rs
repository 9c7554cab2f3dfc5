//! A pack's analysis through N × N matrices, by (3) to (6), at a cost linear in the number of observations.

use super::pack::{CellPack, gather, view, view_mut};
use super::system::{Done, GROUP, Group, Space, System, SystemMemory, scaled};
use super::{Method, Scratch, gram, hessenberg, witnesses};
use crate::linalg::lanes::{Buffer, Lanes, MOST_LANES, numbers, transpose, vectorised};
use crate::linalg::{ProductMode, product};
use ndarray::s;
use pulp::Simd;

#[inline(never)]
pub(super) fn analyse<S: Simd>(
    simd: S,
    pack: &mut CellPack,
    memory: &mut SystemMemory,
    scratch: &mut Scratch,
) -> Done {
    vectorised!(simd, {
        let fields = pack.fields();
        let Scratch { centres, buffers: [forecast, buffers @ ..], witnesses, .. } = scratch;
        let mut system = memory.for_pack(simd, Space::Ensemble, pack.terms.members(), pack);
        system.identity =
            (pack.ends_in_identity && pack.method.takes_root()).then(|| fields + 1 - system.order);
        gram::accumulate(pack, &mut system, buffers);
        let centres = centres.lanes(simd, fields);
        load_rows(pack, &mut system, centres);
        let done = if matches!(pack.method, Method::Enkf | Method::Denkf) {
            let anomalies = forecast.lanes(simd, GROUP * system.vectors.len()).as_chunks_mut().0;
            anomalies.copy_from_slice(system.vectors);
            let done = system.solve(pack.method);
            if pack.method == Method::Enkf {
                subtract_gain(simd, pack, system.vectors, anomalies, buffers);
                system.vectors = anomalies;
            } else {
                // (5) is the mean of x and x A⁻¹.
                for (y, &x) in system.vectors.as_flattened_mut().iter_mut().zip(anomalies.as_flattened()) {
                    *y = (*y + x) * Lanes::splat(simd, 0.5);
                }
            }
            done
        } else {
            system.solve(pack.method)
        };
        if pack.method == Method::EnkfN {
            system.stretch_current(pack.current);
        }
        store_rows(pack, &system, centres, done);
        if pack.witnessed() > 0 {
            if pack.method == Method::Pi {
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
        product(pack.terms.arch, view(s, union, members), own, ProductMode::Replace, block);
    }
    for (row, &tapers) in gains.chunks_exact_mut(columns).zip(pack.reach.weights(simd)) {
        for gain in row {
            *gain = *gain * tapers;
        }
    }
}

/// Sets each field's vector to its rows' anomalies, and returns their means in `centres`.
#[inline(always)]
fn load_rows<S: Simd>(pack: &mut CellPack, system: &mut System<S>, centres: &mut [Lanes<S>]) {
    let System { simd, order: members, .. } = *system;
    let filled = system.identity.map_or(usize::MAX, |first| first.next_multiple_of(GROUP) - 1);
    centres.fill(Lanes::splat(simd, 1.0 / members as f64));
    for (field, centre) in centres.iter_mut().enumerate().take(filled) {
        let rows = &pack.strip.fields[field][pack.first * members..][..pack.cells * members];
        let (group, at) =
            (&mut system.vectors[(field + 1) / GROUP * members..][..members], (field + 1) % GROUP);
        let mut block = [Lanes::splat(simd, 0.0); MOST_LANES];
        // Summed about the first member, so that a row without spread has its own value for a mean.
        let [mut origin, mut sum] = [block[0]; 2];
        for (chunk, elements) in group.chunks_mut(S::F64_LANES).enumerate() {
            for (lane, vector) in block[..S::F64_LANES].iter_mut().enumerate() {
                // A lane without a cell repeats the last one.
                *vector = Lanes::load(
                    simd,
                    &rows[lane.min(pack.cells - 1) * members..][chunk * S::F64_LANES..members],
                );
            }
            transpose(&mut block);
            origin = if chunk == 0 { block[0] } else { origin };
            let mut part = Lanes::splat(simd, 0.0);
            for (element, &values) in elements.iter_mut().zip(&block[..S::F64_LANES]) {
                element[at] = values;
                part = part + (values - origin);
            }
            sum = sum + part;
        }
        *centre = origin + sum / Lanes::splat(simd, members as f64);
        group.iter_mut().for_each(
            #[inline(always)]
            |element| element[at] = element[at] - *centre,
        );
    }
}

#[inline(always)]
fn store_rows<S: Simd>(pack: &mut CellPack, system: &System<S>, centres: &[Lanes<S>], done: Done) {
    let System { simd, order: members, .. } = *system;
    let (scale, mut is_changed) = (Lanes::splat(simd, pack.terms.scale()), [false; MOST_LANES]);
    pack.changed(done).for_each(|lane| is_changed[lane] = true);
    for (field, &centre) in centres.iter().enumerate() {
        let rows = &mut pack.strip.fields[field][pack.first * members..][..pack.cells * members];
        let (group, at) = (&system.vectors[(field + 1) / GROUP * members..][..members], (field + 1) % GROUP);
        let shift = system.shifts.as_flattened()[field + 1] * scale;
        for first in (0..members).step_by(S::F64_LANES) {
            let mut block = [shift; MOST_LANES];
            for (offset, values) in block[..S::F64_LANES].iter_mut().enumerate() {
                *values = centre + (shift + group[(first + offset).min(members - 1)][at]);
            }
            transpose(&mut block);
            for lane in 0..S::F64_LANES {
                if is_changed[lane] {
                    block[lane].store(&mut rows[lane * members..][first..members]);
                }
            }
        }
    }
}

/// x ← x − y Sᵀ B (4), where y = x A⁻¹ has been `solved`.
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
    let length = pack.reach.indices.len().div_ceil(pack.reach.indices.len().div_ceil(gram::OBSERVATIONS));
    for (indices, weights) in pack.reach.indices.chunks(length).zip(pack.reach.weights(simd).chunks(length)) {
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
                ProductMode::Replace,
                view_mut(numbers(gains), count, width),
            );
            for (gains, &weights) in gains.as_chunks_mut().0.iter_mut().zip(weights) {
                *gains = scaled(*gains, -weights);
            }
            let x = view_mut(numbers(x.as_flattened_mut()), members, width);
            product(
                pack.terms.arch,
                view(b, count, members).t(),
                view(numbers(gains), count, width),
                ProductMode::Add,
                x,
            );
        }
    }
}
