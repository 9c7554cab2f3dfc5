//! A matrix product in which every element is one chain of multiply-adds, in the order of the inner index.
//!
//! BLAS picks its kernel, and so its rounding, by the shape. Here no bit of a row depends on how many rows
//! there are, and small calls from several threads meet no lock.

use ndarray::{ArrayView2, ArrayViewMut2, s};
use pulp::{Arch, Simd, WithSimd};
use std::mem::MaybeUninit;

/// The block of the result that is held in registers is this many rows by `VECTORS` vectors.
const ROWS: usize = 4;
const VECTORS: usize = 3;
/// Rows of the right factor that are packed at a time, to stay in the first-level cache.
const DEPTH: usize = 128;

/// What becomes of a product.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::analysis) enum Store {
    Replace,
    Add,
    /// Adds at least the lower triangle of a matrix whose elements are this many columns wide.
    AddLower(usize),
}

/// Stores a b in `c`, whose rows must be contiguous.
pub(in crate::analysis) fn product(
    arch: Arch,
    a: ArrayView2<f64>,
    b: ArrayView2<f64>,
    store: Store,
    c: ArrayViewMut2<f64>,
) {
    assert!(a.ncols() == b.nrows() && c.dim() == (a.nrows(), b.ncols()) && a.ncols() > 0);
    if !c.is_empty() {
        assert!(c.ncols() == 1 || c.strides()[1] == 1);
        arch.dispatch(Product { a: a.reborrow(), b: b.reborrow(), store, c: c.reborrow() });
    }
}

struct Product<'a> {
    a: ArrayView2<'a, f64>,
    b: ArrayView2<'a, f64>,
    store: Store,
    c: ArrayViewMut2<'a, f64>,
}

impl WithSimd for Product<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let ((depth, columns), lanes) = (self.b.dim(), S::F64_LANES);
        for start in (0..depth).step_by(DEPTH) {
            let mut first = 0;
            while first < columns {
                first += match (columns - first).div_ceil(lanes) {
                    1 => self.panel::<S, 1>(simd, start, first),
                    2 | 4 => self.panel::<S, 2>(simd, start, first),
                    _ => self.panel::<S, VECTORS>(simd, start, first),
                };
            }
        }
    }
}

impl Product<'_> {
    /// Does up to `DEPTH` terms from `start`, for `V` vectors of columns from `first`. Returns how many columns.
    #[inline(always)]
    fn panel<S: Simd, const V: usize>(&mut self, simd: S, start: usize, first: usize) -> usize {
        let (rows, lanes, zero) = (self.a.nrows(), S::F64_LANES, simd.splat_f64s(0.0));
        let (depth, width) = (DEPTH.min(self.b.nrows() - start), (V * lanes).min(self.b.ncols() - first));
        let mut room = [MaybeUninit::uninit(); DEPTH];
        let packed =
            pack::<S, V>(simd, self.b.slice(s![start..start + depth, first..first + width]), &mut room);
        let adds = start > 0 || self.store != Store::Replace;
        let top = if let Store::AddLower(element) = self.store { first / element } else { 0 };
        let (a_row, a_column, c_row) = (self.a.strides()[0], self.a.strides()[1], self.c.strides()[0]);
        let (a, c) = (self.a.as_ptr(), self.c.as_mut_ptr());
        for row in (top..rows).step_by(ROWS) {
            // A last, short block repeats its final row, which gives the same bits each time.
            let at: [isize; ROWS] = std::array::from_fn(|offset| (row + offset).min(rows - 1) as isize);
            // SAFETY: the hot loop. Rows are below `rows`, terms below `start + depth` and columns below
            // `first + width`, all within the shapes that `product` checked.
            unsafe {
                let mut sums = [[zero; V]; ROWS];
                if adds {
                    for r in 0..ROWS {
                        sums[r] = load(simd, c.offset(at[r] * c_row).add(first), width);
                    }
                }
                let mut a = a.offset(start as isize * a_column);
                for b in packed {
                    for r in 0..ROWS {
                        let factor = simd.splat_f64s(*a.offset(at[r] * a_row));
                        for v in 0..V {
                            sums[r][v] = simd.mul_add_e_f64s(factor, b[v], sums[r][v]);
                        }
                    }
                    a = a.wrapping_offset(a_column);
                }
                for r in 0..ROWS {
                    store(simd, c.offset(at[r] * c_row).add(first), width, sums[r]);
                }
            }
        }
        width
    }
}

/// Copies `b`, of at most `V` vectors' width, into whole vectors.
#[inline(always)]
fn pack<'a, S: Simd, const V: usize>(
    simd: S,
    b: ArrayView2<f64>,
    room: &'a mut [MaybeUninit<[S::f64s; V]>],
) -> &'a [[S::f64s; V]] {
    let ((depth, width), &[down, across]) = (b.dim(), b.strides()) else { unreachable!() };
    let room = &mut room[..depth];
    // SAFETY: the hot loop. Reads stay within the shape of `b`, and every element of `room` is written.
    unsafe {
        if across == 1 {
            for (term, slot) in room.iter_mut().enumerate() {
                slot.write(load(simd, b.as_ptr().offset(term as isize * down), width));
            }
        } else {
            room.fill(MaybeUninit::zeroed());
            for column in 0..width {
                for (term, slot) in room.iter_mut().enumerate() {
                    *slot.as_mut_ptr().cast::<f64>().add(column) = *b.uget((term, column));
                }
            }
        }
        std::slice::from_raw_parts(room.as_ptr().cast(), depth)
    }
}

/// # Safety
/// `from` must point at `width` numbers, which reach into the last of the `V` vectors.
#[inline(always)]
unsafe fn load<S: Simd, const V: usize>(simd: S, from: *const f64, width: usize) -> [S::f64s; V] {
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
