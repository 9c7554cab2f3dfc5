//! Reflections from both sides of a symmetric matrix, of which only the lower triangle is held.

use super::householder::reflector;
use super::system::take;
use crate::linalg::lanes::{Lanes, dot, vectorised};
use pulp::Simd;

/// Makes the matrix tridiagonal, and leaves the reflections in it. `off[k]` joins k and k − 1.
#[inline(never)]
pub(super) fn reduce<S: Simd>(
    simd: S,
    (matrix, stride): (&mut [Lanes<S>], usize),
    [diagonal, off, taus]: [&mut [Lanes<S>]; 3],
    work: &mut [Lanes<S>],
) {
    vectorised!(simd, {
        let (n, zero) = (diagonal.len(), Lanes::splat(simd, 0.0));
        let mut pending = Pending::new(simd, work);
        for k in (0..n).rev() {
            let (above, row) = matrix.split_at_mut(k * stride);
            pending.settle(&mut row[..=k]);
            diagonal[k] = row[k];
            if k < 2 {
                off[k] = if k == 1 { row[0] } else { zero };
                continue;
            }
            let next = &mut row[..k];
            (off[k], taus[k]) = reflector(simd, next);
            pending.reflect((above, stride), next, taus[k]);
        }
    })
}

/// A reflection from both sides changes a matrix by −v wᵀ − w vᵀ, where w needs the product of the matrix with v. Each
/// change is put off and made in the same pass as the next product, which halves the traffic to memory.
pub(super) struct Pending<'a, S: Simd> {
    simd: S,
    v: &'a mut [Lanes<S>],
    w: &'a mut [Lanes<S>],
    p: &'a mut [Lanes<S>],
}

impl<'a, S: Simd> Pending<'a, S> {
    /// No change yet. `work` is three times as long as the matrix's order.
    #[inline(always)]
    pub(super) fn new(simd: S, mut work: &'a mut [Lanes<S>]) -> Self {
        work.fill(Lanes::splat(simd, 0.0));
        let n = work.len() / 3;
        Self { simd, v: take(&mut work, n), w: take(&mut work, n), p: work }
    }

    /// Makes the change in a `row` that ends on the diagonal.
    #[inline(always)]
    pub(super) fn settle(&self, row: &mut [Lanes<S>]) {
        let (own_v, own_w) = (self.v[row.len() - 1], self.w[row.len() - 1]);
        for ((a, &v), &w) in row.iter_mut().zip(&*self.v).zip(&*self.w) {
            *a = a.minus(own_v, w).minus(own_w, v);
        }
    }

    /// Makes the change in as many rows as `next` is long, and puts off that of I − τ `next` `next`ᵀ.
    #[inline(always)]
    pub(super) fn reflect(
        &mut self,
        (matrix, stride): (&mut [Lanes<S>], usize),
        next: &[Lanes<S>],
        tau: Lanes<S>,
    ) {
        let Self { simd, ref mut v, ref mut w, ref mut p } = *self;
        let mut pass = TridiagonalPass { simd, matrix, stride, v, w, next, p };
        // Four rows at a time need the 32 registers that come with the widest vectors.
        if S::F64_LANES == 8 {
            pass.run::<4>()
        } else {
            pass.run::<2>()
        }
        let half = Lanes::splat(simd, 0.5) * tau * (tau * dot(simd, next, p));
        for (((v, w), &next), &p) in v.iter_mut().zip(&mut **w).zip(next).zip(&**p) {
            *w = (p * tau).minus(half, next);
            *v = next;
        }
    }
}

/// Takes v wᵀ + w vᵀ from the matrix, and sets p to the product of what is left with `next`.
struct TridiagonalPass<'a, S: Simd> {
    simd: S,
    matrix: &'a mut [Lanes<S>],
    stride: usize,
    v: &'a [Lanes<S>],
    w: &'a [Lanes<S>],
    next: &'a [Lanes<S>],
    p: &'a mut [Lanes<S>],
}

impl<S: Simd> TridiagonalPass<'_, S> {
    #[inline(always)]
    fn run<const R: usize>(&mut self) {
        let k = self.next.len();
        assert!(self.matrix.len() >= k * self.stride && self.stride >= k);
        assert!(self.v.len() >= k && self.w.len() >= k && self.p.len() >= k);
        // SAFETY: each block of rows ends at or before k, which the assertions cover.
        unsafe {
            for first in 0..k % R {
                self.rows::<1>(first);
            }
            for first in (k % R..k).step_by(R) {
                self.rows::<R>(first);
            }
        }
    }

    /// # Safety
    /// The vectors, and the matrix in both directions, must be at least `first + R` long.
    #[inline(always)]
    unsafe fn rows<const R: usize>(&mut self, first: usize) {
        let end = first + R;
        debug_assert!(
            [self.v.len(), self.w.len(), self.next.len(), self.p.len()].iter().all(|&length| length >= end)
        );
        debug_assert!(self.stride >= end && self.matrix.len() >= (end - 1) * self.stride + end);
        let (v, w, next, p) = (self.v.as_ptr(), self.w.as_ptr(), self.next.as_ptr(), self.p.as_mut_ptr());
        // SAFETY: the hottest loop of the analysis. No index reaches `first + R`.
        unsafe {
            let rows = self.matrix.as_mut_ptr().add(first * self.stride);
            let [vi, wi, ni] = [v, w, next].map(|vector| vector.add(first).cast::<[Lanes<S>; R]>().read());
            let mut sums = [Lanes::splat(self.simd, 0.0); R];
            for j in 0..first {
                let (vj, wj, nj, mut pj) = (*v.add(j), *w.add(j), *next.add(j), *p.add(j));
                for r in 0..R {
                    let element = rows.add(r * self.stride + j);
                    let a = (*element).minus(vi[r], wj).minus(wi[r], vj);
                    *element = a;
                    sums[r] = sums[r].plus(a, nj);
                    pj = pj.plus(a, ni[r]);
                }
                *p.add(j) = pj;
            }
            for r in 0..R {
                for c in 0..=r {
                    let element = rows.add(r * self.stride + first + c);
                    let a = (*element).minus(vi[r], wi[c]).minus(wi[r], vi[c]);
                    *element = a;
                    sums[r] = sums[r].plus(a, ni[c]);
                    if c < r {
                        sums[c] = sums[c].plus(a, ni[r]);
                    }
                }
            }
            p.add(first).cast::<[Lanes<S>; R]>().write(sums);
        }
    }
}
