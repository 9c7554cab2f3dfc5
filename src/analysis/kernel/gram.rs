//! Each lane's own SᵀS and Sᵀ d, from observations that all lanes share and weigh differently.

use super::Method;
use super::pack::CellPack;
use super::system::System;
use crate::linalg::lanes::{Buffer, Lanes, vectorised};
use pulp::Simd;

/// Observations that are taken at a time, at most, so that their rows stay in the first-level cache.
pub(super) const OBSERVATIONS: usize = 72;

/// Sets the matrix to SᵀS, or for π to SᵀB, and vector 0 to Sᵀ d.
#[inline(never)]
pub(super) fn accumulate<S: Simd>(pack: &CellPack, system: &mut System<S>, buffers: &mut [Buffer; 3]) {
    // The square of sums must fit in the registers, of which there are 16 with vectors of four.
    vectorised!(
        system.simd,
        if S::F64_LANES == 8 {
            by_squares::<S, 5>(pack, system, buffers)
        } else {
            by_squares::<S, 3>(pack, system, buffers)
        }
    )
}

#[inline(always)]
fn by_squares<S: Simd, const B: usize>(
    pack: &CellPack,
    system: &mut System<S>,
    [left, right, tapered]: &mut [Buffer; 3],
) {
    let System { simd, order: members, .. } = *system;
    let (terms, is_pi, zero) = (pack.terms, pack.method == Method::Pi, Lanes::splat(simd, 0.0));
    let [s, b] = [terms.s, terms.b].map(|all| all.to_slice().expect("the terms are in standard layout"));
    let (blocks, union) = (members.div_ceil(B), pack.reach.indices.len());
    let length = union.div_ceil(union.div_ceil(OBSERVATIONS));
    system.vectors[..members].iter_mut().for_each(|group| group[0] = zero);
    for (chunk, (indices, weights)) in
        pack.reach.indices.chunks(length).zip(pack.reach.weights(simd).chunks(length)).enumerate()
    {
        let count = indices.len();
        let left = panels::<B>(s, members, indices, left);
        let right = if is_pi { panels::<B>(b, members, indices, right) } else { left };
        let tapered: &mut [[Lanes<S>; B]] = tapered.lanes(simd, count * B).as_chunks_mut().0;
        for column in 0..blocks {
            if chunk == 0 {
                pack.prefetch(column, blocks);
            }
            let mut projected = [zero; B];
            let rows = left[column * count..].iter().zip(&right[column * count..]);
            for ((tapered, (own, source)), (&weight, &index)) in
                tapered.iter_mut().zip(rows).zip(weights.iter().zip(indices))
            {
                let innovation = weight * Lanes::splat(simd, terms.d[index]);
                for c in 0..B {
                    tapered[c] = weight * Lanes::splat(simd, source[c]);
                    projected[c] = projected[c].plus(innovation, Lanes::splat(simd, own[c]));
                }
            }
            for (group, &sum) in system.vectors[column * B..members].iter_mut().zip(&projected) {
                group[0] = group[0] + sum;
            }
            for row in if is_pi { 0 } else { column }..blocks {
                let factors = (&left[row * count..][..count], &*tapered);
                let sums = if row == column && !is_pi {
                    square::<S, B, true>(simd, factors)
                } else {
                    square::<S, B, false>(simd, factors)
                };
                add(system, [row * B, column * B], &sums, chunk == 0);
            }
        }
    }
}

/// The rows `indices` of `all`, cut into panels of `B` columns, one panel after another. The last is filled with zeros.
#[inline(always)]
fn panels<'a, const B: usize>(
    all: &[f64],
    members: usize,
    indices: &[usize],
    buffer: &'a mut Buffer,
) -> &'a [[f64; B]] {
    let count = indices.len();
    let panels: &mut [[f64; B]] = buffer.numbers(count * members.next_multiple_of(B)).as_chunks_mut().0;
    for (at, &index) in indices.iter().enumerate() {
        let (whole, rest) = all[index * members..][..members].as_chunks::<B>();
        for (panel, part) in whole.iter().enumerate() {
            panels[panel * count + at] = *part;
        }
        if !rest.is_empty() {
            panels[whole.len() * count + at] = std::array::from_fn(|c| rest.get(c).copied().unwrap_or(0.0));
        }
    }
    panels
}

#[inline(always)]
fn square<S: Simd, const B: usize, const LOWER: bool>(
    simd: S,
    (left, right): (&[[f64; B]], &[[Lanes<S>; B]]),
) -> [[Lanes<S>; B]; B] {
    let mut sums = [[Lanes::splat(simd, 0.0); B]; B];
    for (left, right) in left.iter().zip(right) {
        for r in 0..B {
            let factor = Lanes::splat(simd, left[r]);
            for c in 0..if LOWER { r + 1 } else { B } {
                sums[r][c] = sums[r][c].plus(factor, right[c]);
            }
        }
    }
    sums
}

/// Adds a square to the matrix as far as that reaches, or with `is_first` sets it.
#[inline(always)]
fn add<S: Simd, const B: usize>(
    system: &mut System<S>,
    [row, column]: [usize; 2],
    sums: &[[Lanes<S>; B]; B],
    is_first: bool,
) {
    let System { order, stride, .. } = *system;
    for (r, sums) in sums.iter().enumerate() {
        for (c, &sum) in sums.iter().enumerate() {
            if row + r < order && column + c < order {
                let element = &mut system.matrix[(row + r) * stride + column + c];
                *element = if is_first { sum } else { *element + sum };
            }
        }
    }
}
