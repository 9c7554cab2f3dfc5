//! Factorisations. LAPACK reads our row-major matrices as their transposes, which no function of a matrix minds.

use super::{multiply, pin_blas};
use crate::{Error, Result};
use ndarray::{Array1, Array2, ArrayViewMut2, s};
use ndarray_linalg::Inverse;
use std::ffi::{c_char, c_int};

pub(crate) fn failure(what: &str) -> Error {
    Error::Numerical(format!(
        "the analysis could not {what}; the ensemble's spread is too large beside the observations' errors: \
         try less inflation or larger errors"
    ))
}

fn flag(letter: &'static std::ffi::CStr) -> *const c_char {
    letter.as_ptr()
}

/// A count as LAPACK takes it. Only the eigensolver's workspace can outgrow this, and that is checked first.
fn count(number: usize) -> c_int {
    c_int::try_from(number).expect("a small multiple of the order of a matrix that fits in memory")
}

fn order(matrix: &Array2<f64>) -> c_int {
    assert!(matrix.is_square() && matrix.is_standard_layout());
    count(matrix.nrows())
}

/// What the blocked reflections of a matrix of this order need.
fn reflection_workspace(size: usize) -> usize {
    4200 + 70 * size
}

/// The least that dsyevd takes, and enough for its blocked reflections.
fn eigen_workspace(size: usize) -> Result<usize> {
    let length = reflection_workspace(size) + 2 * size * size;
    if c_int::try_from(length).is_err() {
        return Err(Error::Numerical(format!(
            "the analysis needs the eigenvalues of a matrix of order {size}, which is too large for LAPACK's \
             32-bit counts: use fewer members, or localise so that fewer observations act at once"
        )));
    }
    Ok(length)
}

/// The workspace of LAPACK's divide-and-conquer eigensolver.
pub(crate) struct Eigensolver {
    size: usize,
    work: Vec<f64>,
    integers: Vec<c_int>,
}

impl Eigensolver {
    pub(crate) fn new(size: usize) -> Self {
        Self { size, work: Vec::new(), integers: vec![0; 3 + 5 * size] }
    }

    /// Replaces a symmetric matrix, of which the upper triangle is read, by its eigenvectors as rows.
    pub(crate) fn solve(&mut self, matrix: &mut [f64], values: &mut [f64]) -> Result<()> {
        if self.work.is_empty() {
            self.work = vec![0.0; eigen_workspace(self.size)?];
        }
        assert!(values.len() == self.size && matrix.len() == self.size * self.size);
        pin_blas();
        let n = count(self.size);
        let mut info = 0;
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
                &count(self.work.len()),
                self.integers.as_mut_ptr(),
                &count(self.integers.len()),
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
    pin_blas();
    let n = order(matrix);
    let mut info = 0;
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
    pin_blas();
    let n = order(matrix);
    let size = matrix.nrows();
    let mut bands = vec![0.0; 3 * size];
    let (diagonal, rest) = bands.split_at_mut(size);
    let (off_diagonal, taus) = rest.split_at_mut(size);
    let mut work = vec![0.0; 32 * size];
    let mut info = 0;
    // SAFETY: the matrix is n × n, the three bands are written for n, n − 1 and n − 1 elements, and the
    // workspace is as long as declared.
    unsafe {
        lapack_sys::dsytrd_(
            flag(c"U"),
            &n,
            matrix.as_mut_ptr(),
            &n,
            diagonal.as_mut_ptr(),
            off_diagonal[1..].as_mut_ptr(),
            taus[1..].as_mut_ptr(),
            work.as_mut_ptr(),
            &count(work.len()),
            &mut info,
        );
    }
    // No matrix can make it fail.
    assert!(info == 0, "dsytrd refused its argument {}", -info);
    (1..size).for_each(|k| matrix[[k, k - 1]] = 1.0);
    bands
}

pub(crate) fn inverse(matrix: Array2<f64>) -> Result<Array2<f64>> {
    pin_blas();
    matrix.inv().map_err(|_| failure("invert a matrix"))
}

/// The square root whose eigenvalues have positive real parts, by the real Schur method (Higham 1987).
/// There is none if an eigenvalue lies on the negative real axis, or so near it that rounding decides the root.
pub(crate) fn principal_root(mut matrix: Array2<f64>) -> Result<Option<Array2<f64>>> {
    pin_blas();
    let n = order(&matrix);
    let size = matrix.nrows();
    let mut vectors = Array2::zeros((size, size));
    let (mut real, mut imaginary) = (vec![0.0; size], vec![0.0; size]);
    let mut work = vec![0.0; reflection_workspace(size)];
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
            &count(work.len()),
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
    let root = triangular_root(matrix.view_mut().reversed_axes(), n);
    Ok(root.map(|()| multiply(vectors.t(), multiply(matrix.view(), vectors.view()).view())))
}

/// Replaces a column-major block of a Schur form, whose columns are `stride` apart, by its root.
/// `None` if two of the root's eigenvalues cancel, for then dtrsyl solves a perturbed equation.
fn triangular_root(mut t: ArrayViewMut2<f64>, stride: c_int) -> Option<()> {
    let size = t.nrows();
    if size == 1 {
        t.mapv_inplace(f64::sqrt);
        return Some(());
    }
    if size == 2 && t[[1, 0]] != 0.0 {
        // The eigenvalues are a ± ib, and α is the real part of their root.
        let (a, b) = (t[[0, 0]], t[[0, 1]].abs().sqrt() * t[[1, 0]].abs().sqrt());
        let larger = (0.5 * (a.hypot(b) + a.abs())).sqrt();
        let alpha = if a >= 0.0 { larger } else { 0.5 * b / larger };
        t /= 2.0 * alpha;
        t.diag_mut().fill(alpha);
        return Some(());
    }
    debug_assert!(t.is_square() && t.strides() == [1, stride as isize]);
    let cut = size / 2 + usize::from(t[[size / 2, size / 2 - 1]] != 0.0);
    let (mut first, mut corner, mut second) =
        t.multi_slice_mut((s![..cut, ..cut], s![..cut, cut..], s![cut.., cut..]));
    triangular_root(first.view_mut(), stride)?;
    triangular_root(second.view_mut(), stride)?;
    let mut scale = 1.0;
    let mut info = 0;
    // SAFETY: the three blocks are disjoint, of the sizes given, and their columns are `stride` apart.
    unsafe {
        lapack_sys::dtrsyl_(
            flag(c"N"),
            flag(c"N"),
            &1,
            &count(cut),
            &count(size - cut),
            first.as_ptr(),
            &stride,
            second.as_ptr(),
            &stride,
            corner.as_mut_ptr(),
            &stride,
            &mut scale,
            &mut info,
        );
    }
    assert!(info >= 0, "dtrsyl refused its argument {}", -info);
    corner /= scale;
    (info == 0).then_some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Ones above the diagonal, and the eigenvalues 1 and three times `small`.
    fn triangle(small: f64) -> Array2<f64> {
        let mut matrix = Array2::from_shape_fn((4, 4), |(row, column)| f64::from(row <= column));
        matrix.diag_mut().slice_mut(s![1..]).fill(small);
        matrix
    }

    #[test]
    fn a_root_that_lapack_had_to_perturb_is_not_returned() {
        let root = principal_root(triangle(0.25)).unwrap().unwrap();
        let error = multiply(root.view(), root.view()) - triangle(0.25);
        assert!(error.iter().all(|error| error.abs() < 1e-14), "{error}");
        assert!(principal_root(triangle(1e-40)).unwrap().is_none());
    }

    #[test]
    fn an_eigenproblem_too_large_for_lapacks_counts_is_refused() {
        // 2 n² + 70 n + 4200 passes 2³¹ − 1 between these two.
        let size = 32_750;
        let length = eigen_workspace(size).unwrap();
        assert!(length > 6 * size + 2 * size * size && length < 1 << 31);
        let message = Eigensolver::new(size + 1).solve(&mut [], &mut []).unwrap_err().to_string();
        assert!(message.contains("32751") && message.contains("fewer members"), "{message}");
    }
}
