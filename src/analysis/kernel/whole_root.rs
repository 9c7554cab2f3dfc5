//! The LETKF's whole transform (I + G)^(−1/2) = Q f(T) Qᵀ, for well under half the cost of solving for N vectors.
//!
//! Each term of the quadrature is the inverse Z of a tridiagonal L D Lᵀ, whose elements take one product each (11).
//! The reflections Q then act on the lower triangle alone.

use super::householder::{reflect, reflections};
use super::quadrature::Node;
use super::symmetric::Pending;
use super::system::{GROUP, Group, System, dots, take};
use super::tridiagonal;
use crate::linalg::lanes::{Lanes, vectorised};
use pulp::Simd;

/// An inverse decays away from its diagonal. After each run of this many elements, those below `NEGLIGIBLE` are
/// dropped, since subnormal numbers are slow.
const RUN: usize = 16;
const NEGLIGIBLE: f64 = 1e-40;

/// The rule for (I + T)⁻¹ itself. Nodes go in pairs.
const INVERSE: [Node; 2] = [Node { square: 0.0, weight: 0.5 }; 2];

/// Completes [`tridiagonal::apply`] for the vectors of the identity, if there are any.
#[inline(never)]
pub(super) fn solve_identity<S: Simd>(system: &mut System<S>, reflections: (&[Lanes<S>], usize)) -> bool {
    let System { simd, order: n, stride, identity: Some(first), stretch, .. } = *system else { return true };
    let System { bands, vectors, shifts, gains, scratch, .. } = system;
    vectorised!(simd, {
        let reduced = Reduced {
            simd,
            diagonal: &bands[..n],
            off: &bands[n..2 * n],
            taus: &bands[2 * n..],
            reflections,
        };
        let Some(nodes) = tridiagonal::rule(simd, reduced.diagonal, reduced.off) else { return false };
        let mut work = scratch.lanes(simd, n * (stride + 5 + GROUP + 2 * nodes.len()));
        let function = take(&mut work, n * stride);
        let means = take(&mut work, n);
        reduced.form(nodes, function, means, work);
        copy_centred((function, stride), means, Lanes::splat(simd, 1.0), vectors, first);
        // Vector 0 has taken the root once, and each row takes it once more.
        for (innovation, elements) in work.iter_mut().zip(&vectors[..n]) {
            *innovation = elements[0] * stretch;
        }
        for group in first / GROUP..shifts.len() {
            let (own, products) =
                (first.saturating_sub(group * GROUP), dots(simd, &work[..n], &vectors[group * n..]));
            shifts[group][own..].copy_from_slice(&products[own..]);
        }
        if gains.len() == vectors.len() {
            reduced.form(&INVERSE, function, means, work);
            copy_centred((function, stride), means, stretch, gains, first);
        }
        true
    })
}

/// G as Q T Qᵀ.
struct Reduced<'a, S: Simd> {
    simd: S,
    diagonal: &'a [Lanes<S>],
    off: &'a [Lanes<S>],
    taus: &'a [Lanes<S>],
    reflections: (&'a [Lanes<S>], usize),
}

impl<S: Simd> Reduced<'_, S> {
    /// Sets the lower triangle of `function` to the weighted sum over the nodes of (G + (1 + t²) I)⁻¹, and `means`
    /// to those of its columns.
    ///
    /// The reflections that end before a row reach it from the right alone. The row then joins the leading square,
    /// which takes the others from both sides.
    #[inline(never)]
    fn form(
        &self,
        nodes: &[Node],
        function: &mut [Lanes<S>],
        means: &mut [Lanes<S>],
        mut work: &mut [Lanes<S>],
    ) {
        let Self { simd, taus, reflections: (matrix, stride), .. } = *self;
        vectorised!(simd, {
            let n = taus.len();
            let mut pending = Pending::new(simd, take(&mut work, 3 * n));
            let next = take(&mut work, n);
            next.fill(Lanes::splat(simd, 0.0));
            let group = take(&mut work, GROUP * n).as_chunks_mut().0;
            let ratios = take(&mut work, nodes.len() * n).as_chunks_mut().0;
            let diagonals = take(&mut work, nodes.len() * n).as_chunks_mut().0;
            self.invert(nodes, ratios, diagonals);
            for first in (0..n).step_by(GROUP) {
                let end = n.min(first + GROUP);
                let group = &mut group[..end];
                group.fill([Lanes::splat(simd, 0.0); GROUP]);
                for (ratios, diagonals) in ratios.chunks_exact(n).zip(diagonals.chunks_exact(n)) {
                    add_rows(simd, ratios, &diagonals[first..end], group);
                }
                reflect(simd, reflections((matrix, stride), &taus[..=first]), group);
                for row in first..end {
                    for (element, elements) in function[row * stride..][..=row].iter_mut().zip(&*group) {
                        *element = elements[row - first];
                    }
                }
                for k in (first + 1).max(2)..n.min(end + 1) {
                    next[..k].copy_from_slice(&matrix[k * stride..][..k]);
                    pending.reflect((function, stride), &next[..end], taus[k]);
                }
            }
            let share = Lanes::splat(simd, 1.0 / n as f64);
            for index in 0..n {
                let row = &mut function[index * stride..][..=index];
                pending.settle(row);
                let mut sum = row[index];
                for (mean, &element) in means.iter_mut().zip(&row[..index]) {
                    *mean = mean.plus(share, element);
                    sum = sum + element;
                }
                means[index] = share * sum;
            }
        })
    }

    /// For each pair of nodes in turn: each Z(i, j) / Z(i, j + 1) below the diagonal, and the weight times Z(j, j).
    #[inline(always)]
    fn invert(&self, nodes: &[Node], ratios: &mut [[Lanes<S>; 2]], diagonals: &mut [[Lanes<S>; 2]]) {
        let (simd, n) = (self.simd, self.off.len());
        tridiagonal::factorise(simd, self.diagonal, self.off, nodes, ratios);
        for (pair, (ratios, diagonals)) in
            nodes.as_chunks::<2>().0.iter().zip(ratios.chunks_exact_mut(n).zip(diagonals.chunks_exact_mut(n)))
        {
            let mut coupling = Lanes::splat(simd, 0.0);
            let mut last = [coupling; 2];
            for j in (0..n).rev() {
                for h in 0..2 {
                    let inverse = ratios[j][h];
                    let ratio = -coupling * inverse;
                    last[h] = (Lanes::splat(simd, pair[h].weight) * inverse).plus(ratio * ratio, last[h]);
                    ratios[j][h] = ratio;
                }
                (diagonals[j], coupling) = (last, self.off[j]);
            }
        }
    }
}

/// Adds a pair of nodes' terms to the rows of `group`, up to their `diagonals`. The last of those ends the group.
#[inline(always)]
fn add_rows<S: Simd>(simd: S, ratios: &[[Lanes<S>; 2]], diagonals: &[[Lanes<S>; 2]], group: &mut [Group<S>]) {
    let zero = Lanes::splat(simd, 0.0);
    let (before, corner) = group.split_at_mut(group.len() - diagonals.len());
    let mut terms = [[zero; 2]; GROUP];
    for r in (0..GROUP).rev() {
        if r < corner.len() {
            step(&mut terms, ratios[before.len() + r], &mut corner[r]);
            terms[r] = diagonals[r];
            corner[r][r] = corner[r][r] + (terms[r][0] + terms[r][1]);
        }
    }
    for (ratios, sums) in ratios[..before.len()].rchunks(RUN).zip(before.rchunks_mut(RUN)) {
        for (sums, &ratios) in sums.iter_mut().zip(ratios).rev() {
            step(&mut terms, ratios, sums);
        }
        for term in terms.as_flattened_mut() {
            *term = term.abs().if_above(NEGLIGIBLE, *term, zero);
        }
    }
}

/// Moves each row's `terms` one column to the left, and adds them to its sum there.
#[inline(always)]
fn step<S: Simd>(terms: &mut [[Lanes<S>; 2]; GROUP], ratios: [Lanes<S>; 2], sums: &mut Group<S>) {
    for r in 0..GROUP {
        terms[r] = [terms[r][0] * ratios[0], terms[r][1] * ratios[1]];
        sums[r] = sums[r] + (terms[r][0] + terms[r][1]);
    }
}

/// Sets the vectors from `first` on to `factor` times the rows of a symmetric `function`, less its columns' `means`.
#[inline(always)]
fn copy_centred<S: Simd>(
    (function, stride): (&[Lanes<S>], usize),
    means: &[Lanes<S>],
    factor: Lanes<S>,
    groups: &mut [Group<S>],
    first: usize,
) {
    let n = means.len();
    for (row, vector) in (first..first + n).enumerate() {
        let (group, at) = (&mut groups[vector / GROUP * n..][..n], vector % GROUP);
        for ((elements, &element), &mean) in group.iter_mut().zip(&function[row * stride..][..row]).zip(means)
        {
            elements[at] = (element - mean) * factor;
        }
        let below = function[row * stride..].chunks_exact(stride);
        for ((elements, later), &mean) in group[row..].iter_mut().zip(below).zip(&means[row..]) {
            elements[at] = (later[row] - mean) * factor;
        }
    }
}
