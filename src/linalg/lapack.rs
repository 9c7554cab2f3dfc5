//! Factorisations. LAPACK reads our row-major matrices as their transposes, which no function of a matrix minds.

use super::multiply;
use crate::{Error, Result};
use ndarray::{Array1, Array2, ArrayViewMut2, s};
use ndarray_linalg::Inverse;
use std::ffi::{c_char, c_int};
use std::sync::Once;

unsafe extern "C" {
    fn openblas_set_num_threads(threads: c_int);
}

/// Holds OpenBLAS to the calling thread. Cheap to call again.
pub(crate) fn pin_blas() {
    static PINNED: Once = Once::new();
    // SAFETY: a foreign call that takes a number and sets a counter.
    PINNED.call_once(|| unsafe { openblas_set_num_threads(1) });
}

pub(crate) fn failure(what: &str) -> Error {
    Error::Numerical(format!(
        "the analysis could not {what}; the ensemble's spread is too large beside the observations' errors: \
         try less inflation or larger errors"
    ))
}

fn flag(letter: &'static std::ffi::CStr) -> *const c_char {
    letter.as_ptr()
}

fn order(matrix: &Array2<f64>) -> c_int {
    assert!(matrix.is_square() && matrix.is_standard_layout());
    matrix.nrows() as c_int
}

/// The workspace of LAPACK's divide-and-conquer eigensolver.
pub(crate) struct Eigensolver {
    size: usize,
    work: Vec<f64>,
    integers: Vec<c_int>,
}

impl Eigensolver {
    pub(crate) fn new(size: usize) -> Self {
        // The least that dsyevd takes, and room for its blocked reflections.
        Self { size, work: vec![0.0; 4200 + 70 * size + 2 * size * size], integers: vec![0; 3 + 5 * size] }
    }

    /// Replaces a symmetric matrix, of which the upper triangle is read, by its eigenvectors as rows.
    pub(crate) fn solve(&mut self, matrix: &mut [f64], values: &mut [f64]) -> Result<()> {
        assert!(values.len() == self.size && matrix.len() == self.size * self.size);
        let (n, mut info) = (self.size as c_int, 0);
        // SAFETY: the matrix is n × n, and the workspaces are as long as declared.
        unsafe {
            lapack_sys::dsyevd_(
                flag(c"V"),
                flag(c"L"),
                &n,
                matrix.as_mut_ptr(),
                &n,
                values.as_mut_ptr(),
                self.work.as_mut_ptr(),
                &(self.work.len() as c_int),
                self.integers.as_mut_ptr(),
                &(self.integers.len() as c_int),
                &mut info,
            );
        }
        if info == 0 { Ok(()) } else { Err(failure("find eigenvalues")) }
    }
}

/// The eigenvalues of a symmetric matrix, and its eigenvectors as rows.
pub(crate) fn eigh(mut matrix: Array2<f64>) -> Result<(Array1<f64>, Array2<f64>)> {
    let mut values = vec![0.0; matrix.nrows()];
    Eigensolver::new(values.len()).solve(matrix.as_slice_mut().expect("standard layout"), &mut values)?;
    Ok((values.into(), matrix))
}

/// Replaces the lower triangle of a symmetric G with no negative eigenvalue by the L for which L Lᵀ = I + G.
/// Returns the inverses of L's diagonal.
pub(crate) fn cholesky_of_identity_plus(matrix: &mut Array2<f64>) -> Result<Vec<f64>> {
    matrix.diag_mut().mapv_inplace(|value| value + 1.0);
    let (n, mut info) = (order(matrix), 0);
    // SAFETY: the matrix is n × n.
    unsafe { lapack_sys::dpotrf_(flag(c"U"), &n, matrix.as_mut_ptr(), &n, &mut info) };
    if info != 0 {
        return Err(failure("factorise a covariance"));
    }
    Ok(matrix.diag().iter().map(|pivot| 1.0 / pivot).collect())
}

/// Reduces a symmetric matrix to a tridiagonal one by reflections I − τₖ vₖ vₖᵀ, and leaves vₖ in row k before
/// the diagonal. Returns the diagonal, then the elements that join each k to k − 1, then each τₖ.
pub(crate) fn tridiagonalise(matrix: &mut Array2<f64>) -> Vec<f64> {
    let (n, size) = (order(matrix), matrix.nrows());
    let (mut bands, mut work) = (vec![0.0; 3 * size], vec![0.0; 32 * size]);
    let start = bands.as_mut_ptr();
    // SAFETY: the matrix is n × n, the three bands are written for n, n − 1 and n − 1 elements, and the
    // workspace is as long as declared.
    unsafe {
        let (off, taus, length) = (start.add(size + 1), start.add(2 * size + 1), work.len() as c_int);
        lapack_sys::dsytrd_(
            flag(c"U"),
            &n,
            matrix.as_mut_ptr(),
            &n,
            start,
            off,
            taus,
            work.as_mut_ptr(),
            &length,
            &mut 0,
        );
    }
    (1..size).for_each(|k| matrix[[k, k - 1]] = 1.0);
    bands
}

pub(crate) fn inverse(matrix: Array2<f64>) -> Result<Array2<f64>> {
    matrix.inv().map_err(|_| failure("invert a matrix"))
}

/// The square root whose eigenvalues have positive real parts, by the real Schur method (Higham 1987).
/// There is none if an eigenvalue lies on the negative real axis.
pub(crate) fn principal_root(mut matrix: Array2<f64>) -> Result<Option<Array2<f64>>> {
    let (n, size) = (order(&matrix), matrix.nrows());
    let mut vectors = Array2::zeros((size, size));
    let (mut real, mut imaginary, mut work) = (vec![0.0; size], vec![0.0; size], vec![0.0; 70 * size + 4200]);
    let mut info = 0;
    // SAFETY: both matrices are n × n and the workspace is as long as declared. Without sorting, dgees reads
    // neither the selector nor the last workspace.
    unsafe {
        lapack_sys::dgees_(
            flag(c"V"),
            flag(c"N"),
            None,
            &n,
            matrix.as_mut_ptr(),
            &n,
            &mut 0,
            real.as_mut_ptr(),
            imaginary.as_mut_ptr(),
            vectors.as_mut_ptr(),
            &n,
            work.as_mut_ptr(),
            &(work.len() as c_int),
            &mut 0,
            &mut info,
        );
    }
    if info != 0 {
        return Err(failure("find a Schur form"));
    }
    if real.iter().zip(&imaginary).any(|(&real, &imaginary)| imaginary == 0.0 && real <= 0.0) {
        return Ok(None);
    }
    triangular_root(matrix.view_mut().reversed_axes(), n);
    Ok(Some(multiply(vectors.t(), multiply(matrix.view(), vectors.view()).view())))
}

/// Replaces a column-major block of a Schur form, whose columns are `stride` apart, by its root.
fn triangular_root(mut t: ArrayViewMut2<f64>, stride: c_int) {
    let size = t.nrows();
    if size == 1 {
        return t.mapv_inplace(f64::sqrt);
    }
    if size == 2 && t[[1, 0]] != 0.0 {
        // The eigenvalues are a ± ib, and α is the real part of their root.
        let (a, b) = (t[[0, 0]], t[[0, 1]].abs().sqrt() * t[[1, 0]].abs().sqrt());
        let larger = (0.5 * (a.hypot(b) + a.abs())).sqrt();
        let alpha = if a >= 0.0 { larger } else { 0.5 * b / larger };
        t /= 2.0 * alpha;
        return t.diag_mut().fill(alpha);
    }
    let cut = size / 2 + usize::from(t[[size / 2, size / 2 - 1]] != 0.0);
    let (mut first, mut corner, mut second) =
        t.multi_slice_mut((s![..cut, ..cut], s![..cut, cut..], s![cut.., cut..]));
    triangular_root(first.view_mut(), stride);
    triangular_root(second.view_mut(), stride);
    let mut scale = 1.0;
    // SAFETY: the three blocks are disjoint, of the sizes given, and their columns are `stride` apart.
    unsafe {
        lapack_sys::dtrsyl_(
            flag(c"N"),
            flag(c"N"),
            &1,
            &(cut as c_int),
            &((size - cut) as c_int),
            first.as_ptr(),
            &stride,
            second.as_ptr(),
            &stride,
            corner.as_mut_ptr(),
            &stride,
            &mut scale,
            &mut 0,
        );
    }
    corner /= scale;
}
