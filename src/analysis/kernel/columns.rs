//! Functions of a single matrix G, for an analysis without localisation. LAPACK factorises G, and the columns
//! of the identity then take the place of cells: side by side in the lanes, and shared among threads.

use super::system::{GROUP, Shape, Space, SystemMemory};
use super::{Method, Terms, cholesky, sweep, tridiagonal};
use crate::Result;
use crate::linalg::lanes::Lanes;
use crate::linalg::{cholesky_of_identity_plus, combine, failure, gram, tridiagonalise};
use ndarray::{Array1, Array2};
use pulp::{Simd, WithSimd};

/// Columns to a piece of work. With the innovations they fill two groups of the widest vectors.
const COLUMNS: usize = 40;

/// Returns f(G), and A⁻¹ Sᵀ d. With few observations G is S Sᵀ, and else SᵀS. For the EnKF f(G) is (I + G)⁻¹;
/// for the LETKF it is φ(G) with few observations, and else (I + G)^(−1/2).
pub(in crate::analysis) fn functions(method: Method, terms: Terms) -> Result<(Array2<f64>, Array1<f64>)> {
    let Terms { s, d, arch, .. } = terms;
    let (space, mut matrix, d) = if terms.few_observations() {
        (Space::Observation, gram(s), d.to_owned())
    } else {
        (Space::Ensemble, gram(s.t()), combine(d, s))
    };
    let order = d.len();
    let bands = if method == Method::Letkf {
        tridiagonalise(&mut matrix)
    } else {
        cholesky_of_identity_plus(&mut matrix)?
    };
    let factors = Factors { method, space, matrix: matrix.as_slice().expect("standard layout"), bands, d };
    let (mut function, mut solved) = (vec![0.0; order * order], vec![0.0; order]);
    let pieces = function.chunks_mut(COLUMNS * order).zip(solved.chunks_mut(COLUMNS)).enumerate();
    let mut systems: Vec<_> =
        (0..sweep::workers(4 * order.pow(3))).map(|_| SystemMemory::default()).collect();
    sweep::share(&mut systems, pieces, |memory, (piece, (function, solved))| {
        let done = arch.dispatch(ColumnPiece {
            factors: &factors,
            first: piece * COLUMNS,
            function,
            solved,
            memory,
        });
        if done { Ok(0) } else { Err(failure("take a square root")) }
    })?;
    let (function, solved) = (Array2::from_shape_vec((order, order), function), Array1::from(solved));
    let gain = if space == Space::Observation { combine(solved.view(), s) } else { solved };
    Ok((function.expect("a square"), gain))
}

struct Factors<'a> {
    method: Method,
    space: Space,
    /// Householder's reflections, or Cholesky's factor.
    matrix: &'a [f64],
    bands: Vec<f64>,
    d: Array1<f64>,
}

struct ColumnPiece<'a, 'b> {
    factors: &'a Factors<'b>,
    first: usize,
    /// The function is symmetric, so its columns are stored as rows.
    function: &'a mut [f64],
    solved: &'a mut [f64],
    memory: &'a mut SystemMemory,
}

impl WithSimd for ColumnPiece<'_, '_> {
    type Output = bool;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> bool {
        let Self { factors, first, function, solved, memory } = self;
        let (n, lanes) = (factors.d.len(), S::F64_LANES);
        let shape = Shape { order: n, fields: solved.len().div_ceil(lanes), witnessed: 0, matrices: 0 };
        let mut system = memory.system(simd, factors.space, shape);
        system.vectors.fill([Lanes::splat(simd, 0.0); GROUP]);
        for (element, &d) in system.vector(0).zip(&factors.d) {
            *element = Lanes::splat(simd, d);
        }
        for column in 0..solved.len() {
            let vector = 1 + column / lanes;
            system.vectors[vector / GROUP * n + first + column][vector % GROUP].each_mut()[column % lanes] =
                1.0;
        }
        for (element, &number) in system.bands.iter_mut().zip(&factors.bands) {
            *element = Lanes::splat(simd, number);
        }
        if factors.method != Method::Letkf {
            cholesky::apply(&mut system, (factors.matrix, n), false);
        } else if !tridiagonal::apply(&mut system, (factors.matrix, n), false) {
            return false;
        }
        for (column, (row, solved)) in function.chunks_exact_mut(n).zip(solved).enumerate() {
            let (vector, lane) = (1 + column / lanes, column % lanes);
            *solved = system.shifts.as_flattened()[vector].each()[lane];
            for (number, element) in row.iter_mut().zip(system.vector(vector)) {
                *number = element.each()[lane];
            }
        }
        true
    }
}
