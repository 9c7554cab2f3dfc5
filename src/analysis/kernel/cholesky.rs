//! The EnKF's inverse of I + G in (4) and (5), and the serial filter (10), by Cholesky's factor L.

use super::system::{Group, System, project, scaled, subtract};
use crate::linalg::lanes::{Element, Lanes, dot, vectorised};
use pulp::Simd;

/// Rows of L that are found together.
const ROWS: usize = 4;
/// From here on the round-off in G swamps the identity.
const LARGEST: f64 = 1e14;

/// Each y becomes y (I + G)⁻¹, and its shift is that times vector 0. If `is_serial`, it becomes
/// y L⁻ᵀ (L + I)⁻¹ with the same shift. Returns false if G is too large.
#[inline(never)]
pub(super) fn solve<S: Simd>(system: &mut System<S>, is_serial: bool) -> bool {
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
        apply(system, (matrix, stride), is_serial);
        true
    })
}

/// Does [`solve`] from L. The first band holds the inverses of its diagonal.
#[inline(never)]
pub(super) fn apply<S: Simd>(system: &mut System<S>, factor: (&[impl Element<S>], usize), is_serial: bool) {
    let System {
        simd,
        order: n,
        ref mut bands,
        ref mut vectors,
        ref mut shifts,
        ref mut gains,
        ref mut scratch,
        ..
    } = *system;
    vectorised!(simd, {
        let (inverses, serial) = bands.split_at_mut(n);
        for group in vectors.chunks_exact_mut(n) {
            (0..n % ROWS).for_each(
                #[inline(always)]
                |first| forward::<S, 1>(simd, factor, inverses, group, first),
            );
            for first in (n % ROWS..n).step_by(ROWS) {
                forward::<S, ROWS>(simd, factor, inverses, group, first);
            }
        }
        let innovations = scratch.lanes(simd, n);
        for (innovation, elements) in innovations.iter_mut().zip(&**vectors) {
            *innovation = elements[0];
        }
        project(simd, vectors, innovations, shifts);
        gains.copy_from_slice(&vectors[..gains.len()]);
        for (serial, &inverse) in serial.iter_mut().zip(&*inverses) {
            *serial = if is_serial { inverse / (Lanes::splat(simd, 1.0) + inverse) } else { inverse };
        }
        for (all, inverses) in [(gains, &*inverses), (vectors, &*serial)] {
            for group in all.chunks_exact_mut(n) {
                for first in (n % ROWS..n).step_by(ROWS).rev() {
                    backward::<S, ROWS>(simd, factor, inverses, group, first);
                }
                for first in (0..n % ROWS).rev() {
                    backward::<S, 1>(simd, factor, inverses, group, first);
                }
            }
        }
    })
}

/// Solves with L for `R` elements from `first` on, given those before them.
#[inline(always)]
fn forward<S: Simd, const R: usize>(
    simd: S,
    (matrix, stride): (&[impl Element<S>], usize),
    inverses: &[Lanes<S>],
    group: &mut [Group<S>],
    first: usize,
) {
    let (known, rest) = group.split_at_mut(first);
    let block = rest.first_chunk_mut::<R>().expect("the block is inside");
    let rows: [_; R] = std::array::from_fn(|i| &matrix[(first + i) * stride..][..known.len() + R]);
    let mut y = *block;
    for (j, known) in known.iter().enumerate() {
        for i in 0..R {
            subtract(simd, *known, &[rows[i][j]], &mut y[i..]);
        }
    }
    for j in 0..R {
        y[j] = scaled(y[j], inverses[first + j]);
        for i in j + 1..R {
            subtract(simd, y[j], &[rows[i][known.len() + j]], &mut y[i..]);
        }
    }
    *block = y;
}

/// Solves for a block of rows with Lᵀ, given the rows after them.
#[inline(always)]
fn backward<S: Simd, const R: usize>(
    simd: S,
    (matrix, stride): (&[impl Element<S>], usize),
    inverses: &[Lanes<S>],
    group: &mut [Group<S>],
    first: usize,
) {
    let (block, known) = group[first..].split_first_chunk_mut::<R>().expect("the block is inside");
    let part = |row: usize| matrix[row * stride + first..].first_chunk::<R>().expect("the block is inside");
    let mut y = *block;
    // From the far end, so that only the last terms wait for the previous block.
    for (j, known) in known.iter().enumerate().rev() {
        subtract(simd, *known, part(first + R + j), &mut y);
    }
    for j in (0..R).rev() {
        y[j] = scaled(y[j], inverses[first + j]);
        subtract(simd, y[j], &part(first + j)[..j], &mut y);
    }
    *block = y;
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
