//! Reflections that reduce a matrix from its last row up. That of row k acts on the elements before k, and its
//! vector takes their place in the row.

use super::system::{GROUP, Group, subtract};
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

/// Applies each I − τ v vᵀ to the leading elements of a group. Neighbours in the sequence differ in length by one.
///
/// They are taken in pairs, which halves the stores. Each pair is put off, and made in the pass that takes the products
/// with the next pair's vectors.
#[inline(always)]
pub(super) fn reflect<'a, S: Simd, E: Element<S> + 'a>(
    simd: S,
    mut reflections: impl Iterator<Item = (&'a [E], impl Element<S>)>,
    group: &mut [Group<S>],
) {
    let zero = Lanes::splat(simd, 0.0);
    let mut pass = ReflectionPass { factors: [[zero; GROUP]; 2], sums: [[zero; GROUP]; 2], overlap: zero };
    let mut pending: Option<[&[E]; 2]> = None;
    while let Some((a, tau_a)) = reflections.next() {
        let (b, tau_b) = match reflections.next() {
            Some((b, tau)) => (b, tau.lanes(simd)),
            None => (a, zero),
        };
        let [c, d] = pending.replace([a, b]).unwrap_or([a, b]);
        let (common, longest) =
            (a.len().min(b.len()).min(c.len()).min(d.len()), a.len().max(b.len()).max(c.len()).max(d.len()));
        (pass.sums, pass.overlap) = ([[zero; GROUP]; 2], zero);
        for (i, y) in group[..common].iter_mut().enumerate() {
            pass.element(y, [c[i].lanes(simd), d[i].lanes(simd)], [a[i].lanes(simd), b[i].lanes(simd)]);
        }
        for (i, y) in (common..).zip(&mut group[common..longest]) {
            pass.element(
                y,
                [padded(simd, c, i), padded(simd, d, i)],
                [padded(simd, a, i), padded(simd, b, i)],
            );
        }
        for r in 0..GROUP {
            pass.factors[0][r] = pass.sums[0][r] * tau_a.lanes(simd);
            pass.factors[1][r] = pass.sums[1][r].minus(pass.factors[0][r], pass.overlap) * tau_b;
        }
    }
    for (v, factors) in pending.into_iter().flatten().zip(pass.factors) {
        subtract(simd, factors, v, group);
    }
}

#[inline(always)]
fn padded<S: Simd>(simd: S, v: &[impl Element<S>], index: usize) -> Lanes<S> {
    if index < v.len() { v[index].lanes(simd) } else { Lanes::splat(simd, 0.0) }
}

struct ReflectionPass<S: Simd> {
    /// How much of each pending vector the group loses.
    factors: [Group<S>; 2],
    /// The products of the next two vectors with the group, and with each other.
    sums: [Group<S>; 2],
    overlap: Lanes<S>,
}

impl<S: Simd> ReflectionPass<S> {
    #[inline(always)]
    fn element(&mut self, y: &mut Group<S>, pending: [Lanes<S>; 2], next: [Lanes<S>; 2]) {
        for (r, y) in y.iter_mut().enumerate() {
            *y = y.minus(pending[0], self.factors[0][r]).minus(pending[1], self.factors[1][r]);
            self.sums[0][r] = self.sums[0][r].plus(next[0], *y);
            self.sums[1][r] = self.sums[1][r].plus(next[1], *y);
        }
        self.overlap = self.overlap.plus(next[0], next[1]);
    }
}
