//! The EnKF's inverse of I + G in (4) and (5), by Cholesky's factor L.

use super::system::{GROUP, System, dots, project, scaled, subtract};
use crate::linalg::lanes::{Element, Lanes, dot, vectorised};
use pulp::Simd;

/// Rows of L that are found together.
const ROWS: usize = 4;
/// From here on the round-off in G swamps the identity.
const LARGEST: f64 = 1e14;

/// Each y becomes y (I + G)⁻¹, and its shift is that times vector 0. Returns false if G is too large.
#[inline(never)]
pub(super) fn solve<S: Simd>(system: &mut System<S>) -> bool {
    let System { simd, order: n, stride, .. } = *system;
    let matrix = std::mem::take(&mut system.matrix);
    vectorised!(simd, {
        let mut trace = Lanes::splat(simd, 0.0);
        for i in 0..n {
            trace = trace + matrix[i * stride + i];
        }
        if trace.largest() > LARGEST {
            return false;
        }
        for first in 0..n % ROWS {
            factorise::<S, 1>(simd, (matrix, stride), first, system.bands);
        }
        for first in (n % ROWS..n).step_by(ROWS) {
            factorise::<S, ROWS>(simd, (matrix, stride), first, system.bands);
        }
        apply(system, (matrix, stride));
        let witnessed = system.gains.len();
        system.gains.copy_from_slice(&system.vectors[..witnessed]);
        true
    })
}

/// Does [`solve`] from L. The first band holds the inverses of its diagonal.
#[inline(always)]
pub(super) fn apply<S: Simd>(system: &mut System<S>, (matrix, stride): (&[impl Element<S>], usize)) {
    let System {
        simd, order: n, bands: ref inverses, ref mut vectors, ref mut shifts, ref mut scratch, ..
    } = *system;
    let innovations = scratch.lanes(simd, n);
    for (innovation, elements) in innovations.iter_mut().zip(&**vectors) {
        *innovation = elements[0];
    }
    for group in vectors.chunks_exact_mut(n) {
        for i in 0..n {
            let known = dots(simd, &matrix[i * stride..][..i], group);
            for r in 0..GROUP {
                group[i][r] = (group[i][r] - known[r]) * inverses[i];
            }
        }
        for i in (0..n).rev() {
            group[i] = scaled(group[i], inverses[i]);
            subtract(simd, group[i], &matrix[i * stride..][..i], group);
        }
    }
    project(simd, vectors, innovations, shifts);
}

/// Finds `R` rows of L from `first` on, and the inverses of their diagonal elements.
#[inline(always)]
fn factorise<S: Simd, const R: usize>(
    simd: S,
    (matrix, stride): (&mut [Lanes<S>], usize),
    first: usize,
    inverses: &mut [Lanes<S>],
) {
    let (above, block) = matrix.split_at_mut(first * stride);
    let mut block = block.chunks_exact_mut(stride);
    let rows: [_; R] =
        std::array::from_fn(|_| &mut block.next().expect("the block is in the matrix")[..first + R]);
    for j in 0..first {
        let known = &above[j * stride..][..j];
        let mut sums = [Lanes::splat(simd, 0.0); R];
        for (k, &l) in known.iter().enumerate() {
            for r in 0..R {
                sums[r] = sums[r].plus(rows[r][k], l);
            }
        }
        for r in 0..R {
            rows[r][j] = (rows[r][j] - sums[r]) * inverses[j];
        }
    }
    let one = Lanes::splat(simd, 1.0);
    for c in 0..R {
        let j = first + c;
        // No pivot lies below 1, but for round-off.
        let pivot = (one + rows[c][j] - dot(simd, &rows[c][..j], rows[c])).max(Lanes::splat(simd, 0.5));
        inverses[j] = one / pivot.sqrt();
        for r in c + 1..R {
            rows[r][j] = (rows[r][j] - dot(simd, &rows[c][..j], rows[r])) * inverses[j];
        }
    }
}
