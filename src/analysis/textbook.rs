//! The LETKF as Hunt, Kostelich and Szunyogh (2007) give it, written as well as it can be: for each cell an N × N
//! matrix, BLAS for the products, LAPACK's divide-and-conquer eigensolver, and no allocation. The tests hold the
//! fast paths against it, and the benchmarks measure them by it.

use super::kernel::{Batch, sweep};
use crate::Result;
use crate::linalg::{Eigensolver, dot, mean, pin_blas};
use cblas_sys::CBLAS_LAYOUT::CblasRowMajor;
use cblas_sys::CBLAS_TRANSPOSE::{self, CblasNoTrans, CblasTrans};
use cblas_sys::CBLAS_UPLO::CblasUpper;
use ndarray::{Array2, ArrayView2};

/// Analyses `fields` (each cells × members) on the current rayon pool. `predicted` is observations × members,
/// and `near` gives each cell's observations by index and taper.
pub fn textbook_listed(
    fields: &mut [Array2<f64>],
    predicted: &Array2<f64>,
    values: &[f64],
    errors: &[f64],
    near: &[Vec<(usize, f64)>],
) -> Result<()> {
    pin_blas();
    let mut s = predicted.clone();
    let d = Batch { predicted: s.view_mut(), values, errors, perturbations: None, witnesses: None }
        .scale(false)?
        .d;
    assert!(fields.iter().all(|field| field.dim() == (near.len(), s.ncols())));
    let mut spaces: Vec<_> = (0..rayon::current_num_threads()).map(|_| Textbook::new(s.ncols())).collect();
    let mut views: Vec<_> = fields.iter_mut().map(|field| field.view_mut()).collect();
    let counted = sweep::share(
        &mut spaces,
        sweep::strips(&mut views, &mut [], sweep::runs(near.len(), 16)),
        |space, mut strip| {
            for (row, near) in near[strip.first..].iter().take(16).enumerate() {
                space.update(&mut strip.fields, row, near, (s.view(), &d))?;
            }
            Ok(0)
        },
    );
    counted.map(drop)
}

/// One thread's workspace.
struct Textbook {
    members: usize,
    solver: Eigensolver,
    s: Vec<f64>,
    matrix: Vec<f64>,
    values: Vec<f64>,
    /// Each row's anomalies, and last Sᵀ d.
    rows: Vec<f64>,
    rotated: Vec<f64>,
    means: Vec<f64>,
}

impl Textbook {
    fn new(members: usize) -> Self {
        let matrix = vec![0.0; members * members];
        let values = vec![0.0; members];
        let [s, rows, rotated, means] = Default::default();
        Self { members, solver: Eigensolver::new(members), s, matrix, values, rows, rotated, means }
    }

    /// Updates row `cell` of each field from the observations `near` it, given by index and taper.
    /// `s` and `d` are untapered, and hold all observations.
    fn update(
        &mut self,
        fields: &mut [&mut [f64]],
        cell: usize,
        near: &[(usize, f64)],
        (s, d): (ArrayView2<f64>, &[f64]),
    ) -> Result<()> {
        let n = self.members;
        let count = fields.len();
        if near.is_empty() {
            return Ok(());
        }
        self.s.resize(near.len() * n, 0.0);
        self.rows.resize((count + 1) * n, 0.0);
        self.rotated.resize((count + 1) * n, 0.0);
        self.means.resize(count, 0.0);
        let (anomalies, projected) = self.rows.split_at_mut(count * n);
        projected.fill(0.0);
        for (local, &(index, weight)) in self.s.chunks_exact_mut(n).zip(near) {
            let root = weight.sqrt();
            let row = s.row(index).to_slice().expect("standard layout");
            let innovation = root * d[index];
            for ((local, sum), value) in local.iter_mut().zip(&mut *projected).zip(row) {
                *local = root * value;
                *sum += *local * innovation;
            }
        }
        for ((x, centre), field) in anomalies.chunks_exact_mut(n).zip(&mut self.means).zip(&*fields) {
            let row = &field[cell * n..][..n];
            *centre = mean(row);
            x.iter_mut().zip(row).for_each(|(x, value)| *x = value - *centre);
        }
        let order = n as i32;
        let depth = near.len() as i32;
        let local = self.s.as_ptr();
        let matrix = self.matrix.as_mut_ptr();
        // SAFETY: a foreign call on `depth` × n and n × n matrices.
        unsafe {
            cblas_sys::cblas_dsyrk(
                CblasRowMajor,
                CblasUpper,
                CblasTrans,
                order,
                depth,
                1.0,
                local,
                order,
                0.0,
                matrix,
                order,
            )
        };
        self.solver.solve(&mut self.matrix, &mut self.values)?;
        multiply(n, &self.rows, &self.matrix, CblasTrans, &mut self.rotated);
        let (rotated, gain) = self.rotated.split_at_mut(count * n);
        for (gain, value) in gain.iter_mut().zip(&mut self.values) {
            *gain /= (1.0 + *value) * (n as f64 - 1.0).sqrt();
            *value = 1.0 / (1.0 + *value).sqrt();
        }
        for (x, centre) in rotated.chunks_exact_mut(n).zip(&mut self.means) {
            *centre += dot(x, gain);
            x.iter_mut().zip(&self.values).for_each(|(x, factor)| *x *= factor);
        }
        multiply(n, rotated, &self.matrix, CblasNoTrans, &mut self.rows[..count * n]);
        for ((x, centre), field) in self.rows.chunks_exact(n).zip(&self.means).zip(fields) {
            field[cell * n..].iter_mut().zip(x).for_each(|(value, x)| *value = centre + x);
        }
        Ok(())
    }
}

/// c = a b, or a bᵀ, where every matrix has n columns and b is square.
fn multiply(n: usize, a: &[f64], b: &[f64], form: CBLAS_TRANSPOSE, c: &mut [f64]) {
    assert!(a.len() == c.len() && b.len() == n * n);
    let rows = (a.len() / n) as i32;
    let n = n as i32;
    let a = a.as_ptr();
    let b = b.as_ptr();
    let c = c.as_mut_ptr();
    // SAFETY: a foreign call on the shapes just checked.
    unsafe {
        cblas_sys::cblas_dgemm(CblasRowMajor, CblasNoTrans, form, rows, n, n, 1.0, a, n, b, n, 0.0, c, n)
    };
}
