//! A matrix product in which every element is one chain of multiply-adds, in the order of the inner index.
//!
//! BLAS picks its kernel, and so its rounding, by the shape. Here no bit of a row depends on how many rows
//! there are, and small calls from several threads meet no lock.

use super::lanes::{MOST_LANES, prefetch_at};
use ndarray::{ArrayView2, ArrayViewMut2};
use pulp::{Arch, Simd, WithSimd};
use std::mem::MaybeUninit;
use std::ops::Range;

/// A panel of the result is at most this many vectors wide.
const VECTORS: usize = 3;
/// Rows of the right factor that are packed at a time, to stay in the first-level cache; half as many of the widest vectors.
const DEPTH: usize = 256;
/// Numbers of the left factor that are used at a time, to stay in the second-level cache.
const BAND: usize = 24_576;
/// A multiple of every block's rows.
const WHOLE_BLOCKS: usize = 24;

/// What becomes of a product.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ProductMode {
    Replace,
    Add,
    /// Adds at least the lower triangle of a matrix whose elements are this many columns wide.
    AddLower(usize),
}

/// Stores a b in `c`, whose rows must be contiguous.
pub(crate) fn product(
    arch: Arch,
    a: ArrayView2<f64>,
    b: ArrayView2<f64>,
    store: ProductMode,
    c: ArrayViewMut2<f64>,
) {
    assert!(a.ncols() == b.nrows() && c.dim() == (a.nrows(), b.ncols()) && a.ncols() > 0);
    if !c.is_empty() {
        assert!(c.ncols() == 1 || c.strides()[1] == 1);
        arch.dispatch(MatrixProduct { a: a.reborrow(), b: b.reborrow(), store, c: c.reborrow() });
    }
}

struct MatrixProduct<'a> {
    a: ArrayView2<'a, f64>,
    b: ArrayView2<'a, f64>,
    store: ProductMode,
    c: ArrayViewMut2<'a, f64>,
}

impl WithSimd for MatrixProduct<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let (depth, columns) = self.b.dim();
        let length = depth.div_ceil(depth.div_ceil(if S::F64_LANES == 8 { DEPTH / 2 } else { DEPTH }));
        let band = (BAND / length).next_multiple_of(WHOLE_BLOCKS);
        for start in (0..depth).step_by(length) {
            for top in (0..self.a.nrows()).step_by(band) {
                let (rows, terms) = (top..self.a.nrows().min(top + band), start..depth.min(start + length));
                let mut first = 0;
                while first < columns {
                    first += match (columns - first).div_ceil(S::F64_LANES) {
                        1 => self.panel::<S, 1>(simd, &rows, &terms, first),
                        2 | 4 => self.panel::<S, 2>(simd, &rows, &terms, first),
                        5.. if S::F64_LANES < 8 => self.panel::<S, 2>(simd, &rows, &terms, first),
                        _ => self.panel::<S, VECTORS>(simd, &rows, &terms, first),
                    };
                }
            }
        }
    }
}

impl MatrixProduct<'_> {
    /// Does up to `DEPTH` `terms` of some `rows`, for `V` vectors of columns from `first`. Returns how many columns.
    #[inline(always)]
    fn panel<S: Simd, const V: usize>(
        &mut self,
        simd: S,
        rows: &Range<usize>,
        terms: &Range<usize>,
        first: usize,
    ) -> usize {
        let (start, depth) = (terms.start, terms.len());
        let width = (V * S::F64_LANES).min(self.b.ncols() - first);
        let mut buffer = [const { MaybeUninit::uninit() }; DEPTH];
        let packed = pack::<S, V>(simd, &self.b, [start, first], width, &mut buffer[..depth]);
        let mut row =
            rows.start.max(if let ProductMode::AddLower(element) = self.store { first / element } else { 0 });
        while row < rows.end {
            // A block's sums stay in registers, of which the widest vectors have 32 and the others 16. One that needs
            // the very last register spills, and takes twice the time.
            let at = [row, rows.end - 1, start, first];
            row += match (S::F64_LANES == 8, rows.end - row > 4) {
                (true, true) => self.block::<S, V, 8>(simd, packed, at, width),
                (false, _) if V == 3 => self.block::<S, V, 3>(simd, packed, at, width),
                (false, true) => self.block::<S, V, 6>(simd, packed, at, width),
                (_, false) => self.block::<S, V, 4>(simd, packed, at, width),
            };
        }
        width
    }

    /// Does `R` rows of a panel, as far as the `last`, and returns `R`.
    #[inline(always)]
    fn block<S: Simd, const V: usize, const R: usize>(
        &mut self,
        simd: S,
        packed: &[[S::f64s; V]],
        [row, last, start, first]: [usize; 4],
        width: usize,
    ) -> usize {
        let (a_row, a_column) = (self.a.strides()[0], self.a.strides()[1]);
        let c_row = self.c.strides()[0];
        let (a, c) = (self.a.as_ptr(), self.c.as_mut_ptr());
        // A last, short block repeats its final row, which gives the same bits each time.
        let mut at = [0; R];
        for (offset, at) in at.iter_mut().enumerate() {
            *at = (row + offset).min(last) as isize;
        }
        debug_assert!(at.iter().all(|&row| (row as usize) < self.a.nrows().min(self.c.nrows())));
        debug_assert!(start + packed.len() <= self.a.ncols() && first + width <= self.c.ncols());
        // SAFETY: the hot loop. Rows are below those of `a`, terms below `start + depth` and columns below
        // `first + width`, all within the shapes that `product` checked.
        unsafe {
            let mut sums = [[simd.splat_f64s(0.0); V]; R];
            if start > 0 || self.store != ProductMode::Replace {
                for r in 0..R {
                    sums[r] = load(simd, c.offset(at[r] * c_row).add(first), width);
                }
            }
            // The next block's rows lie far apart, where the processor does not foresee them.
            for row in at.into_iter().filter(|_| width < self.c.ncols()) {
                let next = c.wrapping_offset((row + R as isize) * c_row).wrapping_add(first);
                for line in 0..(V * S::F64_LANES).div_ceil(MOST_LANES) {
                    prefetch_at::<true>(next.wrapping_add(width - 1).wrapping_sub(line * MOST_LANES));
                }
            }
            let mut a = a.offset(start as isize * a_column);
            for b in packed {
                for r in 0..R {
                    let factor = simd.splat_f64s(*a.offset(at[r] * a_row));
                    for v in 0..V {
                        sums[r][v] = simd.mul_add_e_f64s(factor, b[v], sums[r][v]);
                    }
                }
                a = a.wrapping_offset(a_column);
            }
            for r in 0..R {
                store(simd, c.offset(at[r] * c_row).add(first), width, sums[r]);
            }
        }
        R
    }
}

/// Fills `buffer` from the rows of `b`, taking `width` columns of each from the element `corner` on.
#[inline(always)]
fn pack<'a, S: Simd, const V: usize>(
    simd: S,
    b: &ArrayView2<f64>,
    corner: [usize; 2],
    width: usize,
    buffer: &'a mut [MaybeUninit<[S::f64s; V]>],
) -> &'a [[S::f64s; V]] {
    let depth = buffer.len();
    let stride = V * S::F64_LANES;
    let (down, across) = (b.strides()[0], b.strides()[1]);
    debug_assert_eq!(size_of_val(buffer), depth * stride * size_of::<f64>());
    assert!(corner[0] + depth <= b.nrows() && corner[1] + width <= b.ncols() && width <= stride);
    // SAFETY: the hot loop. Reads stay within the block just asserted, and every element of `buffer` is written.
    unsafe {
        let at = |term: usize, column: usize| {
            debug_assert!(term < depth && column < width);
            b.as_ptr().offset((corner[0] + term) as isize * down + (corner[1] + column) as isize * across)
        };
        if across == 1 {
            for (term, slot) in buffer.iter_mut().enumerate() {
                slot.write(load(simd, at(term, 0), width));
            }
            return std::slice::from_raw_parts(buffer.as_ptr().cast(), depth);
        }
        if width < stride {
            buffer.fill(MaybeUninit::zeroed());
        }
        let to = buffer.as_mut_ptr().cast::<f64>();
        let whole = if down == 1 { [depth / 4 * 4, width / 4 * 4] } else { [0, 0] };
        for column in (0..whole[1]).step_by(4) {
            for term in (0..whole[0]).step_by(4) {
                debug_assert!(term + 4 <= depth && column + 4 <= width);
                transpose::<S>((at(term, column), across), (to.add(term * stride + column), stride));
            }
        }
        for column in 0..width {
            for term in if column < whole[1] { whole[0] } else { 0 }..depth {
                debug_assert!(term * stride + column < depth * stride);
                *to.add(term * stride + column) = *at(term, column);
            }
        }
        std::slice::from_raw_parts(to.cast(), depth)
    }
}

/// # Safety
/// Each pointer must be that of a 4 × 4 block whose rows are as far apart as given.
#[inline(always)]
unsafe fn transpose<S: Simd>((from, across): (*const f64, isize), (to, stride): (*mut f64, usize)) {
    debug_assert!(stride >= 4);
    #[cfg(target_arch = "x86_64")]
    if S::F64_LANES >= 4 {
        use std::arch::x86_64::{
            _mm256_loadu2_m128d, _mm256_storeu_pd, _mm256_unpackhi_pd, _mm256_unpacklo_pd,
        };
        for half in [0, 2] {
            // SAFETY: by the caller's promise, and a CPU with vectors this wide has AVX.
            unsafe {
                let from = from.add(half);
                let even = _mm256_loadu2_m128d(from.offset(2 * across), from);
                let odd = _mm256_loadu2_m128d(from.offset(3 * across), from.offset(across));
                _mm256_storeu_pd(to.add(half * stride), _mm256_unpacklo_pd(even, odd));
                _mm256_storeu_pd(to.add((half + 1) * stride), _mm256_unpackhi_pd(even, odd));
            }
        }
        return;
    }
    for row in 0..4 {
        for column in 0..4 {
            // SAFETY: by the caller's promise.
            unsafe { *to.add(column * stride + row) = *from.offset(row as isize * across).add(column) };
        }
    }
}

/// # Safety
/// `from` must point at `width` numbers, which reach into the last of the `V` vectors.
#[inline(always)]
unsafe fn load<S: Simd, const V: usize>(simd: S, from: *const f64, width: usize) -> [S::f64s; V] {
    debug_assert_eq!(width.div_ceil(S::F64_LANES), V);
    let mut vectors = [simd.splat_f64s(0.0); V];
    for (index, vector) in vectors.iter_mut().enumerate() {
        let done = index * S::F64_LANES;
        // SAFETY: by the caller's promise.
        *vector = unsafe {
            if index + 1 < V || width == V * S::F64_LANES {
                from.add(done).cast::<S::f64s>().read_unaligned()
            } else {
                simd.partial_load_f64s(std::slice::from_raw_parts(from.add(done), width - done))
            }
        };
    }
    vectors
}

/// # Safety
/// As for [`load`].
#[inline(always)]
unsafe fn store<S: Simd, const V: usize>(simd: S, to: *mut f64, width: usize, vectors: [S::f64s; V]) {
    debug_assert_eq!(width.div_ceil(S::F64_LANES), V);
    for (index, &vector) in vectors.iter().enumerate() {
        let done = index * S::F64_LANES;
        // SAFETY: by the caller's promise.
        unsafe {
            if index + 1 < V || width == V * S::F64_LANES {
                to.add(done).cast::<S::f64s>().write_unaligned(vector);
            } else {
                simd.partial_store_f64s(std::slice::from_raw_parts_mut(to.add(done), width - done), vector);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::{Array2, ShapeBuilder};

    #[test]
    fn the_unchecked_accesses_are_checked_in_the_tests() {
        // SAFETY: the width is too great for one vector, but no more than the numbers given.
        let too_wide = || unsafe { load::<_, 1>(pulp::Scalar::new(), [0.0; 2].as_ptr(), 2) };
        assert!(std::panic::catch_unwind(too_wide).is_err() || env!("PROFILE") == "release");
    }

    #[test]
    fn each_element_of_a_lower_triangle_is_added_once_across_bands() {
        let a = Array2::from_shape_fn((2 * BAND / DEPTH + 37, DEPTH), |(row, column)| {
            ((row + 2 * column) % 7) as f64
        });
        let mut c = Array2::ones((a.nrows(), a.nrows()));
        product(Arch::new(), a.view(), a.t(), ProductMode::AddLower(1), c.view_mut());
        for ((row, column), &sum) in c.indexed_iter().filter(|((row, column), _)| column <= row) {
            assert_eq!(sum, 1.0 + a.row(row).iter().zip(a.row(column)).map(|(x, y)| x * y).sum::<f64>());
        }
    }

    #[test]
    fn every_remainder_of_a_block_gives_the_exact_product_of_whole_numbers() {
        let whole = |(row, column): (usize, usize)| ((7 * row + 3 * column) % 11) as f64 - 5.0;
        for (rows, depth) in [(1, 1), (5, 7), (9, 3), (4, DEPTH + 5)] {
            for columns in 1..=41 {
                let a = Array2::from_shape_fn((rows, depth), whole);
                for by_columns in [false, true] {
                    let b = Array2::from_shape_fn((depth, columns).set_f(by_columns), whole);
                    let sum = |(row, column)| (&a.row(row) * &b.column(column)).sum();
                    for arch in [Arch::Scalar, Arch::new()] {
                        let mut c = Array2::from_elem((rows, columns), f64::NAN);
                        product(arch, a.view(), b.view(), ProductMode::Replace, c.view_mut());
                        assert_eq!(c, Array2::from_shape_fn((rows, columns), sum));
                    }
                }
            }
        }
    }
}
