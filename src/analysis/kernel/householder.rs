//! Reflections that reduce a matrix from its last row up. That of row k acts on the elements before k, and its
//! vector takes their place in the row.

use super::system::{GROUP, Group, dots, subtract};
use crate::linalg::lanes::{Element, Lanes, dot};
use pulp::Simd;

/// A row whose squares sum to less is zero beside the identity, and the sum's inverse might overflow.
const NEGLIGIBLE: f64 = 1e-200;

/// Turns `row` into the v for which I − τ v vᵀ takes it onto its last axis. Returns that last element, and τ.
#[inline(always)]
pub(super) fn reflector<S: Simd>(simd: S, row: &mut [Lanes<S>]) -> (Lanes<S>, Lanes<S>) {
    let (square, last) = (dot(simd, row, row), row.len() - 1);
    let (norm, pivot) = (square.sqrt(), row[last]);
    let image = pivot.if_above(0.0, -norm, norm);
    row[last] = pivot - image;
    let tau = Lanes::splat(simd, 1.0) / square.minus(pivot, image);
    (image, square.if_above(NEGLIGIBLE, tau, Lanes::splat(simd, 0.0)))
}

/// The vector and τ of each row's reflection. In descending order they lead into the reduced basis, and in
/// ascending order out of it.
#[inline(always)]
pub(super) fn reflections<'a, E, T: Copy>(
    (matrix, stride): (&'a [E], usize),
    taus: &'a [T],
) -> impl DoubleEndedIterator<Item = (&'a [E], T)> {
    (2..taus.len()).map(move |k| (&matrix[k * stride..][..k], taus[k]))
}

/// Applies each I − τ v vᵀ to the leading elements of a group.
#[inline(always)]
pub(super) fn reflect<'a, S: Simd, E: Element<S> + 'a>(
    simd: S,
    reflections: impl Iterator<Item = (&'a [E], impl Element<S>)>,
    group: &mut [Group<S>],
) {
    let zero = [Lanes::splat(simd, 0.0); GROUP];
    // Each reflection is put off, and made in the pass that takes the products with the next one's vector.
    let (mut v, mut factors): (&[E], _) = (&[], zero);
    for (next, tau) in reflections {
        let both = v.len().min(next.len()) / 2 * 2;
        let (head, tail) = group.split_at_mut(both);
        subtract(simd, factors, &v[both..], tail);
        let mut sums = [zero, dots(simd, &next[both..], tail)];
        let pairs = v[..both].as_chunks::<2>().0.iter().zip(next[..both].as_chunks::<2>().0);
        for (y, (v, next)) in head.as_chunks_mut::<2>().0.iter_mut().zip(pairs) {
            for h in 0..2 {
                let (v, next) = (v[h].lanes(simd), next[h].lanes(simd));
                for r in 0..GROUP {
                    y[h][r] = y[h][r].minus(v, factors[r]);
                    sums[h][r] = sums[h][r].plus(next, y[h][r]);
                }
            }
        }
        for (r, factor) in factors.iter_mut().enumerate() {
            *factor = (sums[0][r] + sums[1][r]) * tau.lanes(simd);
        }
        v = next;
    }
    subtract(simd, factors, v, group);
}
