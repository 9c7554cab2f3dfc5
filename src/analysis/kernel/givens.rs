//! The terms of π's quadrature, and the evidence of its error. See [`super::hessenberg`].

use super::quadrature::Node;
use super::system::{GROUP, Group, Space, scaled, subtract};
use crate::linalg::lanes::{Lanes, MOST_LANES, vectorised};
use pulp::Simd;
use std::f64::consts::PI;

/// This many pivots can be multiplied without overflow.
const PIVOTS: usize = 16;

/// Solves with H + (t² + ¼) I by Givens rotations, which need no pivoting.
pub(super) struct Shifted<'a, S: Simd> {
    pub simd: S,
    pub matrix: &'a [Lanes<S>],
    pub stride: usize,
    pub off: &'a [Lanes<S>],
    /// The row that is being rotated.
    pub row: &'a mut [Lanes<S>],
    pub triangle: &'a mut [Lanes<S>],
    /// For each row a cosine, a sine and the inverse pivot.
    pub steps: &'a mut [[Lanes<S>; 3]],
    /// Room for two groups.
    pub solution: &'a mut [Group<S>],
}

impl<S: Simd> Shifted<'_, S> {
    /// Sets `sums` to the quadrature, and returns each lane's tail.
    #[inline(never)]
    pub(super) fn sum_terms(
        &mut self,
        space: Space,
        nodes: &[Node],
        vectors: &[Group<S>],
        sums: &mut [Group<S>],
    ) -> [f64; MOST_LANES] {
        let (simd, n, count) = (self.simd, self.off.len(), nodes.len() as f64);
        vectorised!(simd, {
            sums.fill([Lanes::splat(simd, 0.0); GROUP]);
            let mut tails = [[0.0; 2]; MOST_LANES];
            for (index, node) in nodes.iter().enumerate() {
                let shift = node.square + 0.25;
                let logarithms = self.factorise(shift);
                // Two frequencies, because a complex pair can cancel at one.
                let angle = PI * (index as f64 + 0.5) / count;
                let cosines = [((count - 1.0) * angle).cos(), ((count - 2.0) * angle).cos()];
                for (tail, logarithm) in tails.iter_mut().zip(logarithms) {
                    *tail = [tail[0] + logarithm * cosines[0], tail[1] + logarithm * cosines[1]];
                }
                let once = node.weight * node.square / shift;
                let rows = Lanes::splat(simd, if space == Space::Observation { once / shift } else { once });
                let mut weights = [[rows; GROUP]; 2];
                weights[0][0] = Lanes::splat(simd, once);
                // With only 16 registers, two rows of two groups fit better than four rows of one.
                let length = if S::F64_LANES == 8 { n } else { 2 * n };
                for (groups, sums) in vectors.chunks(length).zip(sums.chunks_mut(length)) {
                    match groups.len() / n {
                        _ if S::F64_LANES == 8 => self.add_solutions::<1, 4>(groups, [weights[0]], sums),
                        1 => self.add_solutions::<1, 3>(groups, [weights[0]], sums),
                        _ => self.add_solutions::<2, 2>(groups, weights, sums),
                    }
                    weights[0][0] = rows;
                }
            }
            tails.map(|[last, before]| last.abs() + before.abs())
        })
    }

    /// Returns ln det((H + `shift` I) / `shift`) for each lane.
    #[inline(always)]
    fn factorise(&mut self, shift: f64) -> [f64; MOST_LANES] {
        let (n, stride) = (self.off.len(), self.stride);
        let [one, scale, shift] = [
            Lanes::splat(self.simd, 1.0),
            Lanes::splat(self.simd, 1.0 / shift),
            Lanes::splat(self.simd, shift),
        ];
        let (mut product, mut logarithms) = (one, [0.0; MOST_LANES]);
        self.row.copy_from_slice(&self.matrix[..n]);
        let mut head = self.row[0] + shift;
        for k in 0..n {
            let pivot = if k + 1 == n {
                self.steps[k][2] = one / head;
                head
            } else {
                let pivot = (head * head).plus(self.off[k + 1], self.off[k + 1]).sqrt();
                let inverse = one / pivot;
                let (cosine, sine) = (head * inverse, self.off[k + 1] * inverse);
                self.steps[k] = [cosine, sine, inverse];
                let (row, below) = (&mut self.row[k + 1..n], &self.matrix[(k + 1) * stride..][k + 1..n]);
                let finished = &mut self.triangle[k * stride..][k + 1..n];
                let diagonal = below[0] + shift;
                finished[0] = (cosine * row[0]).plus(sine, diagonal);
                head = (cosine * diagonal).minus(sine, row[0]);
                for ((finished, row), &below) in finished[1..].iter_mut().zip(&mut row[1..]).zip(&below[1..])
                {
                    *finished = (cosine * *row).plus(sine, below);
                    *row = (cosine * below).minus(sine, *row);
                }
                pivot
            };
            product = product * (pivot * scale);
            if (k + 1) % PIVOTS == 0 || k + 1 == n {
                for (logarithm, factor) in logarithms.iter_mut().zip(product.each()) {
                    *logarithm += factor.ln();
                }
                product = one;
            }
        }
        logarithms
    }

    /// Adds the solutions for `G` groups to their `sums`, with these `weights`. The bits depend on neither `G` nor `R`.
    #[inline(always)]
    fn add_solutions<const G: usize, const R: usize>(
        &mut self,
        groups: &[Group<S>],
        weights: [Group<S>; G],
        sums: &mut [Group<S>],
    ) {
        let n = self.off.len();
        let solution = &mut self.solution.as_chunks_mut::<G>().0[..n];
        let groups: [_; G] = std::array::from_fn(|g| &groups[g * n..][..n]);
        let mut carried: [_; G] = std::array::from_fn(|g| groups[g][0]);
        for (k, &[cosine, sine, _]) in (1..n).zip(&*self.steps) {
            for g in 0..G {
                for r in 0..GROUP {
                    solution[k - 1][g][r] = (cosine * carried[g][r]).plus(sine, groups[g][k][r]);
                    carried[g][r] = (cosine * groups[g][k][r]).minus(sine, carried[g][r]);
                }
            }
        }
        solution[n - 1] = carried;
        for first in (n % R..n).step_by(R).rev() {
            self.substitute::<G, R>(first);
        }
        for first in (0..n % R).rev() {
            self.substitute::<G, 1>(first);
        }
        for g in 0..G {
            for (sums, y) in sums[g * n..][..n].iter_mut().zip(self.solution.as_chunks::<G>().0) {
                for r in 0..GROUP {
                    sums[r] = sums[r].plus(weights[g][r], y[g][r]);
                }
            }
        }
    }

    /// Solves for `R` elements from `first` on, given those after them.
    #[inline(always)]
    fn substitute<const G: usize, const R: usize>(&mut self, first: usize) {
        let solution = &mut self.solution.as_chunks_mut::<G>().0[first..self.off.len()];
        let (block, known) = solution.split_first_chunk_mut::<R>().expect("the block is inside");
        let row = |i: usize| &self.triangle[(first + i) * self.stride + first..];
        let (rows, beyond): ([_; R], [_; R]) =
            (std::array::from_fn(|i| &row(i)[..R]), std::array::from_fn(|i| &row(i)[R..][..known.len()]));
        let mut y = *block;
        // From the far end, so that only the last terms wait for the previous block.
        for j in (0..known.len()).rev() {
            let factors: [_; R] = std::array::from_fn(|i| beyond[i][j]);
            for g in 0..G {
                for r in 0..GROUP {
                    for i in 0..R {
                        y[i][g][r] = y[i][g][r].minus(factors[i], known[j][g][r]);
                    }
                }
            }
        }
        for j in (0..R).rev() {
            for g in 0..G {
                y[j][g] = scaled(y[j][g], self.steps[first + j][2]);
                for i in 0..j {
                    subtract(self.simd, y[j][g], &[rows[i][j]], &mut y[i][g..]);
                }
            }
        }
        *block = y;
    }
}
