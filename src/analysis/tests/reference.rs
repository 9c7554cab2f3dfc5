//! The schemes as their equations read, cell by cell with N × N matrices.

use super::*;
use crate::analysis::textbook::textbook_listed;
use ndarray_linalg::{EigVals, Inverse};

impl AnalysisCase {
    /// The untapered S, E and d.
    pub(super) fn terms(&self) -> (Array2<f64>, Array2<f64>, Array1<f64>) {
        let errors = Array1::from(self.errors.clone());
        let scale = (&errors * (self.predicted.ncols() as f64 - 1.0).sqrt()).insert_axis(Axis(1));
        let d = (Array1::from(self.values.clone()) - means(&self.predicted).column(0)) / errors;
        (anomalies(&self.predicted) / &scale, &self.perturbations / &scale, d)
    }

    /// The analysed fields, and the number of cells where π has no real root.
    pub(super) fn by_the_book(&self, method: Method, lists: &Lists) -> (Vec<Array2<f64>>, usize) {
        let ((s, e, d), members) = (self.terms(), self.predicted.ncols());
        let (mut fields, mut fallbacks) = (self.fields.clone(), 0);
        if method == Method::Letkf {
            textbook_listed(&mut fields, &self.predicted, &self.values, &self.errors, &lists.0).unwrap();
            return (fields, 0);
        }
        for (cell, near) in lists.0.iter().enumerate().filter(|(_, near)| !near.is_empty()) {
            let (indices, roots): (Vec<usize>, Vec<f64>) = near.iter().map(|&(i, w)| (i, w.sqrt())).unzip();
            let (roots, pick) = (Array1::from(roots), |all: &Array2<f64>| all.select(Axis(0), &indices));
            let [s, e] = [&s, &e].map(|all| pick(all) * roots.view().insert_axis(Axis(1)));
            let (transform, gain, fallback) = transform(method, &s, &e);
            let weights = gain.dot(&s.t().dot(&(d.select(Axis(0), &indices) * roots)));
            fallbacks += usize::from(fallback);
            for field in &mut fields {
                let centre = field.row(cell).mean().unwrap();
                let x = &field.row(cell) - centre;
                let shift = x.dot(&weights) / (members as f64 - 1.0).sqrt();
                field.row_mut(cell).assign(&(x.dot(&transform) + centre + shift));
            }
        }
        (fields, fallbacks)
    }
}

/// What multiplies the anomalies, what stands before Sᵀ d, and whether π fell back.
fn transform(method: Method, s: &Array2<f64>, e: &Array2<f64>) -> (Array2<f64>, Array2<f64>, bool) {
    let identity = Array2::<f64>::eye(s.ncols());
    let (inverse, c) = ((&identity + s.t().dot(s)).inv().unwrap(), s.t().dot(&(s + e)));
    let square = &c + 0.25 * &identity;
    let has_root = || square.eigvals().unwrap().iter().all(|value| value.re > 0.0 || value.im != 0.0);
    match method {
        Method::Pi if has_root() => {
            let t = (denman_beavers(square) + 0.5 * identity).inv().unwrap();
            (t.t().to_owned(), t.t().dot(&t), false)
        }
        Method::Denkf => (identity - 0.5 * inverse.dot(&s.t().dot(s)), inverse, false),
        _ => (identity - inverse.dot(&c), inverse, method == Method::Pi),
    }
}

fn denman_beavers(square: Array2<f64>) -> Array2<f64> {
    let (mut inverse, mut root) = (Array2::eye(square.nrows()), square);
    let size = |matrix: &Array2<f64>| matrix.mapv(f64::abs).sum();
    for _ in 0..100 {
        let next = 0.5 * (&root + inverse.inv().unwrap());
        // The error is then about the square of the step.
        if size(&(&next - &root)) < 1e-9 * size(&next) {
            return next;
        }
        (inverse, root) = (0.5 * (inverse + root.inv().unwrap()), next);
    }
    panic!("the root did not converge")
}
