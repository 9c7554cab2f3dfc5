//! π's functions in (6) and (8) of K = C + ¼I, which is not symmetric: K is reduced to a Hessenberg H, and each term of a
//! quadrature is one shifted solve with H.
//!
//! With R = (√K + ½I)⁻¹ and u = t² + ¼, R = (2/π) ∫ (t²/u) (K + t²I)⁻¹ dt, and R² has t²/u² in its place.
//! The quadrature slows down as an eigenvalue nears the negative axis, and fails on it. The function
//! ln det((K + t²I)/u) has its singularities where the integrand has, one of the same strength for each
//! eigenvalue, so the tail of its cosine series over the nodes tells the error, whatever the vectors are.

use super::givens::Shifted;
use super::householder::{reflect, reflections, reflector};
use super::quadrature::{self, PI_REFINEMENTS};
use super::system::{Done, GROUP, Space, System, project, take};
use crate::linalg::lanes::{Lanes, MOST_LANES, dot, vectorised};
use pulp::Simd;

/// The rule's error is about the square of the tail, since it is exact to twice the highest frequency.
const TAIL: f64 = 3e-7;

/// Vector 0 becomes R times itself. The others do too in ensemble space, where their shifts are their products
/// with it; in observation space they take R², and no shift. A lane is not done if its root is in doubt.
#[inline(never)]
pub(super) fn solve<S: Simd>(system: &mut System<S>) -> Done {
    let System { simd, order: n, stride, .. } = *system;
    vectorised!(simd, {
        let bound = 0.25 + norm(simd, (system.matrix, stride), n);
        system.transposed.1 = bound;
        for (i, row) in system.transposed.0.chunks_exact_mut(stride).take(n).enumerate() {
            for (j, element) in row[..n].iter_mut().enumerate() {
                *element = system.matrix[j * stride + i];
            }
        }
        let done = solve_within(system, bound);
        let witnessed = system.gains.len();
        system.gains.copy_from_slice(&system.vectors[..witnessed]);
        done
    })
}

/// After [`solve`], each of the gains becomes Rᵀ times itself. The transpose has the same eigenvalues, so the same
/// lanes are done.
pub(super) fn solve_gains<S: Simd>(system: &mut System<S>) {
    let mut transposed = System {
        simd: system.simd,
        // In which every vector takes R once.
        space: Space::Ensemble,
        order: system.order,
        stride: system.stride,
        matrix: system.transposed.0,
        bands: &mut [],
        vectors: system.gains,
        shifts: &mut [],
        gains: &mut [],
        transposed: (&mut [], 0.0),
        scratch: system.scratch,
        members: system.members,
        stretch: system.stretch,
    };
    solve_within(&mut transposed, system.transposed.1);
}

/// No eigenvalue of K lies further from zero than `bound`.
#[inline(never)]
fn solve_within<S: Simd>(system: &mut System<S>, bound: f64) -> Done {
    let System {
        simd,
        space,
        order: n,
        stride,
        ref mut matrix,
        ref mut vectors,
        ref mut shifts,
        ref mut scratch,
        ..
    } = *system;
    vectorised!(simd, {
        let mut buffer = scratch.lanes(simd, n * (6 + GROUP + stride) + GROUP * vectors.len());
        let [off, taus, row] = [take(&mut buffer, n), take(&mut buffer, n), take(&mut buffer, n)];
        reduce(simd, (matrix, stride), [off, taus, row]);
        for group in vectors.chunks_exact_mut(n) {
            reflect(simd, reflections((matrix, stride), taus).rev(), group);
        }
        let sums = take(&mut buffer, GROUP * vectors.len()).as_chunks_mut().0;
        let mut shifted = Shifted {
            simd,
            matrix,
            stride,
            off,
            row,
            triangle: take(&mut buffer, n * stride),
            steps: take(&mut buffer, 3 * n).as_chunks_mut().0,
            solution: take(&mut buffer, GROUP * n).as_chunks_mut().0,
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

/// The smaller of the largest sum of a row and the root of the sum of squares. Neither is below any eigenvalue.
#[inline(always)]
fn norm<S: Simd>(simd: S, (matrix, stride): (&[Lanes<S>], usize), n: usize) -> f64 {
    let [mut largest, mut squares] = [Lanes::splat(simd, 0.0); 2];
    for row in matrix.chunks_exact(stride).take(n) {
        let mut sum = Lanes::splat(simd, 0.0);
        for element in &row[..n] {
            sum = sum + element.abs();
        }
        (largest, squares) = (largest.max(sum), squares + dot(simd, &row[..n], row));
    }
    largest.largest().min(squares.largest().sqrt())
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
