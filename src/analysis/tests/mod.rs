//! A random problem that every test can pose, and ways to solve it.

mod exact;

use super::*;
use ndarray::{Array1, Array2, Axis};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use rand_distr::StandardNormal;

const METHODS: [Method; 6] =
    [Method::Letkf, Method::Enkf, Method::Pi, Method::Denkf, Method::Ensrf, Method::EnkfN];

/// Each cell's observations and tapers, spelled out.
struct Lists(Vec<Vec<(usize, f64)>>);

impl Neighbourhood for Lists {
    fn near(&self, cell: usize, found: &mut Vec<(usize, f64)>) {
        found.clone_from(&self.0[cell]);
    }
}

#[derive(Clone)]
struct Problem {
    fields: Vec<Array2<f64>>,
    predicted: Array2<f64>,
    values: Vec<f64>,
    errors: Vec<f64>,
    perturbations: Array2<f64>,
}

impl Problem {
    fn solve_with(&self, mut analyser: Analyser, locality: Locality) -> Result<(Vec<Array2<f64>>, usize)> {
        let mut copy = self.clone();
        let mut fields: Vec<_> = copy.fields.iter_mut().map(|field| field.view_mut()).collect();
        let batch = Batch {
            predicted: copy.predicted.view_mut(),
            values: &self.values,
            errors: &self.errors,
            perturbations: Some(copy.perturbations.view_mut()),
        };
        let outcome = analyser.analyse(&mut fields, batch, locality)?;
        Ok((copy.fields, outcome.pi_fallbacks))
    }

    fn solve(&self, method: Method, locality: Locality) -> Vec<Array2<f64>> {
        self.solve_with(Analyser::new(method), locality).unwrap().0
    }
}

/// The largest difference, or NaN if there is one.
fn distance(a: &[Array2<f64>], b: &[Array2<f64>]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).flat_map(|(a, b)| a - b).map(f64::abs).max_by(f64::total_cmp).unwrap()
}
