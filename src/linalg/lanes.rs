//! A SIMD vector with arithmetic operators, and aligned memory for it.

use pulp::Simd;
use std::ops::{Add, Div, Mul, Neg, Sub};

pub(crate) const MOST_LANES: usize = 8;

/// One number for each of the cells that are analysed side by side. The token, which has no size, proves that the
/// CPU has the instructions.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Lanes<S: Simd>(S::f64s, S);

macro_rules! operator {
    ($trait:ident, $method:ident, $instruction:ident) => {
        impl<S: Simd> $trait for Lanes<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.1.$instruction(self.0, other.0), self.1)
            }
        }
    };
}

operator!(Add, add, add_f64s);
operator!(Sub, sub, sub_f64s);
operator!(Mul, mul, mul_f64s);
operator!(Div, div, div_f64s);

impl<S: Simd> Neg for Lanes<S> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self(self.1.neg_f64s(self.0), self.1)
    }
}

impl<S: Simd> Lanes<S> {
    #[inline(always)]
    pub(crate) fn splat(simd: S, value: f64) -> Self {
        Self(simd.splat_f64s(value), simd)
    }

    /// The first of `numbers`, with zeros if they are too few.
    #[inline(always)]
    pub(crate) fn load(simd: S, numbers: &[f64]) -> Self {
        match numbers.get(..S::F64_LANES) {
            Some(whole) => Self(bytemuck::pod_read_unaligned(bytemuck::cast_slice(whole)), simd),
            None => Self(simd.partial_load_f64s(numbers), simd),
        }
    }

    /// Overwrites the first of `numbers`, or all if they are too few.
    #[inline(always)]
    pub(crate) fn store(self, numbers: &mut [f64]) {
        match numbers.get_mut(..S::F64_LANES) {
            Some(whole) => whole.copy_from_slice(self.each()),
            None => self.1.partial_store_f64s(numbers, self.0),
        }
    }

    /// self + a b.
    #[inline(always)]
    pub(crate) fn plus(self, a: Self, b: Self) -> Self {
        Self(self.1.mul_add_e_f64s(a.0, b.0, self.0), self.1)
    }

    /// self − a b.
    #[inline(always)]
    pub(crate) fn minus(self, a: Self, b: Self) -> Self {
        Self(self.1.negate_mul_add_e_f64s(a.0, b.0, self.0), self.1)
    }

    #[inline(always)]
    pub(crate) fn sqrt(self) -> Self {
        Self(self.1.sqrt_f64s(self.0), self.1)
    }

    #[inline(always)]
    pub(crate) fn abs(self) -> Self {
        Self(self.1.abs_f64s(self.0), self.1)
    }

    #[inline(always)]
    pub(crate) fn max(self, other: Self) -> Self {
        Self(self.1.max_f64s(self.0, other.0), self.1)
    }

    /// `then` in the lanes where self is above `limit`, and `otherwise` in the rest.
    #[inline(always)]
    pub(crate) fn if_above(self, limit: f64, then: Self, otherwise: Self) -> Self {
        let above = self.1.greater_than_f64s(self.0, self.1.splat_f64s(limit));
        Self(self.1.select_f64s(above, then.0, otherwise.0), self.1)
    }

    #[inline(always)]
    pub(crate) fn largest(self) -> f64 {
        self.1.reduce_max_f64s(self.0)
    }

    #[inline(always)]
    pub(crate) fn sum(self) -> f64 {
        self.1.reduce_sum_f64s(self.0)
    }

    #[inline(always)]
    pub(crate) fn each(&self) -> &[f64] {
        bytemuck::cast_slice(std::slice::from_ref(&self.0))
    }

    #[inline(always)]
    pub(crate) fn each_mut(&mut self) -> &mut [f64] {
        bytemuck::cast_slice_mut(std::slice::from_mut(&mut self.0))
    }
}

/// An element of a matrix: each lane's own, or one that all lanes share.
pub(crate) trait Element<S: Simd>: Copy {
    fn lanes(self, simd: S) -> Lanes<S>;
}

impl<S: Simd> Element<S> for Lanes<S> {
    #[inline(always)]
    fn lanes(self, _: S) -> Self {
        self
    }
}

impl<S: Simd> Element<S> for f64 {
    #[inline(always)]
    fn lanes(self, simd: S) -> Lanes<S> {
        Lanes::splat(simd, self)
    }
}

/// Σ aᵢ bᵢ in each lane.
#[inline(always)]
pub(crate) fn dot<S: Simd>(simd: S, a: &[Lanes<S>], b: &[Lanes<S>]) -> Lanes<S> {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<4>(), b[..a.len()].as_chunks::<4>());
    let mut sums = [Lanes::splat(simd, 0.0); 4];
    for (a, b) in a.iter().zip(b) {
        for part in 0..4 {
            sums[part] = sums[part].plus(a[part], b[part]);
        }
    }
    for (&a, &b) in a_rest.iter().zip(b_rest) {
        sums[0] = sums[0].plus(a, b);
    }
    (sums[0] + sums[1]) + (sums[2] + sums[3])
}

/// Transposes the square that the first vectors of `block` make.
#[inline(always)]
pub(crate) fn transpose<S: Simd>(block: &mut [Lanes<S>; MOST_LANES]) {
    #[cfg(target_arch = "x86_64")]
    if S::F64_LANES >= 4 {
        use std::arch::x86_64::*;
        // SAFETY: a hot loop. Vectors this wide are those of AVX-512 or of AVX, and their token proves the instructions.
        unsafe {
            if S::F64_LANES == 8 {
                let square = block.as_mut_ptr().cast::<[__m512d; 8]>();
                let [mut rows, mut pairs] = [square.read_unaligned(); 2];
                for at in [0, 2, 4, 6] {
                    pairs[at] = _mm512_unpacklo_pd(rows[at], rows[at + 1]);
                    pairs[at + 1] = _mm512_unpackhi_pd(rows[at], rows[at + 1]);
                }
                let mut fours = pairs;
                for at in [0, 1, 4, 5] {
                    fours[at] = _mm512_shuffle_f64x2::<0x88>(pairs[at], pairs[at + 2]);
                    fours[at + 2] = _mm512_shuffle_f64x2::<0xdd>(pairs[at], pairs[at + 2]);
                }
                for at in 0..4 {
                    rows[at] = _mm512_shuffle_f64x2::<0x88>(fours[at], fours[at + 4]);
                    rows[at + 4] = _mm512_shuffle_f64x2::<0xdd>(fours[at], fours[at + 4]);
                }
                square.write_unaligned(rows);
            } else {
                let square = block.as_mut_ptr().cast::<[__m256d; 4]>();
                let [mut rows, mut pairs] = [square.read_unaligned(); 2];
                for at in [0, 2] {
                    pairs[at] = _mm256_unpacklo_pd(rows[at], rows[at + 1]);
                    pairs[at + 1] = _mm256_unpackhi_pd(rows[at], rows[at + 1]);
                }
                for at in 0..2 {
                    rows[at] = _mm256_permute2f128_pd::<0x20>(pairs[at], pairs[at + 2]);
                    rows[at + 2] = _mm256_permute2f128_pd::<0x31>(pairs[at], pairs[at + 2]);
                }
                square.write_unaligned(rows);
            }
        }
        return;
    }
    let square = numbers(block);
    for i in 0..S::F64_LANES {
        (0..i).for_each(|j| square.swap(i * S::F64_LANES + j, j * S::F64_LANES + i));
    }
}

/// Asks for `numbers` to be brought into the second-level cache, without waiting for them.
#[inline(always)]
pub(crate) fn prefetch(numbers: &[f64]) {
    for number in numbers.iter().step_by(MOST_LANES) {
        prefetch_at::<false>(number);
    }
}

/// The same for the cache line at any address, and into the first level if it is wanted `SOON`.
#[inline(always)]
pub(super) fn prefetch_at<const SOON: bool>(address: *const f64) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a hot loop. The instruction changes nothing and never faults, and every x86-64 processor has it.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _MM_HINT_T1, _mm_prefetch};
        if SOON {
            _mm_prefetch::<_MM_HINT_T0>(address.cast())
        } else {
            _mm_prefetch::<_MM_HINT_T1>(address.cast())
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// The numbers in `vectors`, lane by lane.
#[inline(always)]
pub(crate) fn numbers<S: Simd>(vectors: &mut [Lanes<S>]) -> &mut [f64] {
    debug_assert_eq!(size_of_val(vectors), vectors.len() * S::F64_LANES * size_of::<f64>());
    // SAFETY: a `Lanes` is its f64s and nothing more.
    unsafe { std::slice::from_raw_parts_mut(vectors.as_mut_ptr().cast(), vectors.len() * S::F64_LANES) }
}

#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
struct CacheLine([f64; MOST_LANES]);

/// Memory that grows as asked and keeps its content, for vectors of any width.
#[derive(Default)]
pub(crate) struct Buffer(Vec<CacheLine>);

impl Buffer {
    #[inline(always)]
    pub(crate) fn numbers(&mut self, count: usize) -> &mut [f64] {
        if self.0.len() * MOST_LANES < count {
            self.grow(count);
        }
        debug_assert!(count * size_of::<f64>() <= size_of_val(&*self.0));
        // SAFETY: cache lines are f64s without padding, and there are enough of them.
        unsafe { std::slice::from_raw_parts_mut(self.0.as_mut_ptr().cast(), count) }
    }

    #[inline(always)]
    pub(crate) fn lanes<S: Simd>(&mut self, _proof: S, count: usize) -> &mut [Lanes<S>] {
        const { assert!(size_of::<Lanes<S>>() == 8 * S::F64_LANES && S::F64_LANES <= MOST_LANES) };
        debug_assert!(align_of::<Lanes<S>>() <= align_of::<CacheLine>());
        // SAFETY: the size is as asserted, the alignment is a cache line's, any bits are a valid vector, and
        // the caller holds the token that each `Lanes` stands for.
        unsafe {
            std::slice::from_raw_parts_mut(self.numbers(count * S::F64_LANES).as_mut_ptr().cast(), count)
        }
    }

    /// The first `count` vectors, which must be there already.
    #[inline(always)]
    pub(crate) fn filled<S: Simd>(&self, _proof: S, count: usize) -> &[Lanes<S>] {
        assert!(count * size_of::<Lanes<S>>() <= size_of_val(&*self.0));
        debug_assert!(align_of::<Lanes<S>>() <= align_of::<CacheLine>());
        // SAFETY: as in `lanes`.
        unsafe { std::slice::from_raw_parts(self.0.as_ptr().cast(), count) }
    }

    #[cold]
    fn grow(&mut self, count: usize) {
        let lines = count.div_ceil(MOST_LANES);
        self.0.reserve_exact(lines - self.0.len());
        self.0.resize(lines, CacheLine::default());
    }
}

/// Makes a closure `FnOnce` alone. Any other kind is called through a shim that need not be inlined, and each
/// instruction of a body left outside its vectorised function becomes a call, some 25 times slower.
#[inline(always)]
pub(crate) fn once<T, F: FnOnce() -> T>(work: F) -> F {
    work
}

/// Compiles `$body` for the instructions of `$simd`, as a function of its own.
macro_rules! vectorised {
    ($simd:expr, $body:expr) => {
        $simd.vectorize($crate::linalg::lanes::once(
            #[inline(always)]
            move || $body,
        ))
    };
}
pub(crate) use vectorised;
