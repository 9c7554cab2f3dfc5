//! Reflections that reduce a matrix from its last row up. That of row k acts on the elements before k, and its
//! vector takes their place in the row.

use super::lanes::{Lanes, dot};
use super::system::{Group, dots, scaled, subtract};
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

/// Applies the reflections of `rows` to a group: descending into the reduced basis, ascending out of it.
#[inline(always)]
pub(super) fn reflect<S: Simd>(
    simd: S,
    (matrix, stride): (&[Lanes<S>], usize),
    taus: &[Lanes<S>],
    rows: impl Iterator<Item = usize>,
    group: &mut [Group<S>],
) {
    for k in rows {
        let v = &matrix[k * stride..][..k];
        subtract(scaled(dots(simd, v, group), taus[k]), v, group);
    }
}
