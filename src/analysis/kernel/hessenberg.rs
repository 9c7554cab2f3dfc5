//! π's functions of K = C + ¼I, which is not symmetric: K is reduced to a Hessenberg H, and each term of a
//! quadrature is one shifted solve with H.
//!
//! With R = (√K + ½I)⁻¹ and u = t² + ¼, R = (2/π) ∫ (t²/u) (K + t²I)⁻¹ dt, and R² has t²/u² in its place.
//! The quadrature slows down as an eigenvalue nears the negative axis, and fails on it. The function
//! ln det((K + t²I)/u) has its singularities where the integrand has, one of the same strength for each
//! eigenvalue, so the tail of its cosine series over the nodes tells the error, whatever the vectors are.

use super::householder::{reflect, reflections, reflector};
use super::lanes::{Lanes, MOST_LANES, dot, vectorised};
use super::quadrature::{self, Node, PI_REFINEMENTS};
use super::system::{Done, GROUP, Group, Parts, Space, dots, project, take};
use pulp::Simd;
use std::f64::consts::PI;

/// The rule's error is about the square of the tail, since it is exact to twice the highest frequency.
const TAIL: f64 = 3e-7;
/// This many pivots can be multiplied without overflow.
const PIVOTS: usize = 16;

/// Vector 0 becomes R times itself. The others do too in ensemble space, where their shifts are their products
/// with it; in observation space they take R², and no shift. A lane is not done if its root is in doubt.
#[inline(never)]
pub(super) fn solve<S: Simd>(parts: &mut Parts<S>) -> Done {
    let Parts {
        simd,
        space,
        order: n,
        stride,
        ref mut matrix,
        ref mut vectors,
        ref mut shifts,
        ref mut scratch,
        ..
    } = *parts;
    vectorised!(simd, {
        let mut room = scratch.lanes(simd, n * (6 + GROUP + stride) + GROUP * vectors.len());
        let [off, taus, row] = [take(&mut room, n), take(&mut room, n), take(&mut room, n)];
        let bound = 0.25 + largest_row_sum(simd, (matrix, stride), n);
        reduce(simd, (matrix, stride), [off, taus, row]);
        for group in vectors.chunks_exact_mut(n) {
            reflect(simd, reflections((matrix, stride), taus).rev(), group);
        }
        let sums = take(&mut room, GROUP * vectors.len()).as_chunks_mut().0;
        let mut shifted = Shifted {
            simd,
            matrix,
            stride,
            off,
            row,
            triangle: take(&mut room, n * stride),
            steps: take(&mut room, 3 * n).as_chunks_mut().0,
            solution: take(&mut room, GROUP * n).as_chunks_mut().0,
        };
        let mut done = [false; MOST_LANES];
        for refinement in 0..PI_REFINEMENTS.len() {
            let Some(nodes) = quadrature::general(bound, refinement) else { return done };
            let tails = shifted.sum_terms(space, nodes, vectors, sums);
            done = tails.map(|tail| tail < TAIL);
            // A negative determinant leaves NaN, and no finer rule can help that lane.
            if !tails.iter().any(|&tail| tail >= TAIL) {
                break;
            }
        }
        vectors.copy_from_slice(sums);
        for (innovation, elements) in row.iter_mut().zip(&**vectors) {
            *innovation = elements[0];
        }
        project(simd, vectors, row, shifts);
        for group in vectors.chunks_exact_mut(n) {
            reflect(simd, reflections((matrix, stride), taus), group);
        }
        done
    })
}

#[inline(always)]
fn largest_row_sum<S: Simd>(simd: S, (matrix, stride): (&[Lanes<S>], usize), n: usize) -> f64 {
    let mut largest = Lanes::splat(simd, 0.0);
    for row in matrix.chunks_exact(stride).take(n) {
        let mut sum = Lanes::splat(simd, 0.0);
        for element in &row[..n] {
            sum = sum + element.abs();
        }
        largest = largest.max(sum);
    }
    largest.largest()
}

/// Householder's reduction. H is left on and above the diagonal, and `off[k]` is its element (k, k − 1).
#[inline(never)]
fn reduce<S: Simd>(
    simd: S,
    (matrix, stride): (&mut [Lanes<S>], usize),
    [off, taus, u]: [&mut [Lanes<S>]; 3],
) {
    vectorised!(simd, {
        let n = off.len();
        for k in (2..n).rev() {
            let (above, row) = matrix.split_at_mut(k * stride);
            let v = &mut row[..k];
            (off[k], taus[k]) = reflector(simd, v);
            u.fill(Lanes::splat(simd, 0.0));
            for (rows, v) in above.chunks(2 * stride).zip(v.chunks(2)) {
                if let &[v0, v1] = v {
                    for ((u, &a0), &a1) in u.iter_mut().zip(rows).zip(&rows[stride..]) {
                        *u = u.plus(v0, a0).plus(v1, a1);
                    }
                } else {
                    for (u, &a) in u.iter_mut().zip(rows) {
                        *u = u.plus(v[0], a);
                    }
                }
            }
            // From the left each row loses τ vᵢ u, and from the right τ v times its product with v after that.
            let along = dot(simd, v, u);
            for (row, &vi) in above.chunks_exact_mut(stride).zip(&*v) {
                let left = taus[k] * vi;
                let right = taus[k] * dot(simd, v, row).minus(left, along);
                let (head, tail) = row[..n].split_at_mut(k);
                for ((a, &u), &v) in head.iter_mut().zip(&*u).zip(&*v) {
                    *a = a.minus(left, u).minus(right, v);
                }
                for (a, &u) in tail.iter_mut().zip(&u[k..]) {
                    *a = a.minus(left, u);
                }
            }
        }
        if n > 1 {
            off[1] = matrix[stride];
        }
    })
}

/// Solves with H + (t² + ¼) I by Givens rotations, which need no pivoting.
struct Shifted<'a, S: Simd> {
    simd: S,
    matrix: &'a [Lanes<S>],
    stride: usize,
    off: &'a [Lanes<S>],
    /// The row that is being rotated.
    row: &'a mut [Lanes<S>],
    triangle: &'a mut [Lanes<S>],
    /// For each row a cosine, a sine and the inverse pivot.
    steps: &'a mut [[Lanes<S>; 3]],
    solution: &'a mut [Group<S>],
}

impl<S: Simd> Shifted<'_, S> {
    /// Sets `sums` to the quadrature, and returns each lane's tail.
    #[inline(never)]
    fn sum_terms(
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
                let mut weights = [rows; GROUP];
                weights[0] = Lanes::splat(simd, once);
                for (group, sums) in vectors.chunks_exact(n).zip(sums.chunks_exact_mut(n)) {
                    self.add_solution(group, weights, sums);
                    weights[0] = rows;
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

    #[inline(always)]
    fn add_solution(&mut self, group: &[Group<S>], weights: Group<S>, sums: &mut [Group<S>]) {
        let n = self.off.len();
        let mut carried = group[0];
        for ((y, next), &[cosine, sine, _]) in self.solution.iter_mut().zip(&group[1..]).zip(&*self.steps) {
            for r in 0..GROUP {
                y[r] = (cosine * carried[r]).plus(sine, next[r]);
                carried[r] = (cosine * next[r]).minus(sine, carried[r]);
            }
        }
        self.solution[n - 1] = carried;
        for k in (0..n).rev() {
            let known = dots(self.simd, &self.triangle[k * self.stride..][k + 1..n], &self.solution[k + 1..]);
            for r in 0..GROUP {
                self.solution[k][r] = (self.solution[k][r] - known[r]) * self.steps[k][2];
                sums[k][r] = sums[k][r].plus(weights[r], self.solution[k][r]);
            }
        }
    }
}
