//! A random problem that every test can pose, and ways to solve it.

mod bits;
mod exact;
mod fast_paths;
mod paths;
mod reference;
mod refusals;
mod theory;
mod witnesses;

use super::*;
use crate::{Error, Result};
use ndarray::{Array1, Array2, ArrayViewMut2, Axis};
use pulp::Arch;
use rand::{RngExt, SeedableRng, rngs::StdRng};
use rand_distr::StandardNormal;
use std::borrow::BorrowMut;
use std::sync::Arc;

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
struct AnalysisCase {
    fields: Vec<Array2<f64>>,
    predicted: Array2<f64>,
    values: Vec<f64>,
    errors: Vec<f64>,
    perturbations: Array2<f64>,
}

impl AnalysisCase {
    /// Rows of unit spread about a mean of 3, which share a few patterns and so are correlated.
    /// The forecast's variance is about `ratio` times the observations'.
    fn random(seed: u64, [fields, cells, members, observations]: [usize; 4], ratio: f64) -> Self {
        let rng = &mut StdRng::seed_from_u64(seed);
        let patterns = normal(rng, 4, members);
        let mut rows =
            |count| 0.4 * normal(rng, count, 4).dot(&patterns) + 0.6 * normal(rng, count, members) + 3.0;
        let (fields, predicted) = ((0..fields).map(|_| rows(cells)).collect(), rows(observations));
        let errors: Array1<f64> =
            (0..observations).map(|_| rng.random_range(0.7..1.4) / ratio.sqrt()).collect();
        let values = normal(rng, 1, observations).row(0).to_owned() * errors.mapv(|e| e.hypot(1.0)) + 3.0;
        let draws = anomalies(&normal(rng, observations, members)) * errors.view().insert_axis(Axis(1));
        Self { fields, predicted, values: values.to_vec(), errors: errors.to_vec(), perturbations: draws }
    }

    /// The same ensemble with the observations `indices`, which may repeat.
    fn observing(&self, indices: &[usize]) -> Self {
        let pick = |all: &[f64]| indices.iter().map(|&index| all[index]).collect();
        Self {
            fields: self.fields.clone(),
            predicted: self.predicted.select(Axis(0), indices),
            values: pick(&self.values),
            errors: pick(&self.errors),
            perturbations: self.perturbations.select(Axis(0), indices),
        }
    }

    fn solve_with(
        &self,
        analyser: impl BorrowMut<Analyser>,
        locality: Locality,
    ) -> Result<(Vec<Array2<f64>>, usize)> {
        let solved = self.solve_fully(analyser, locality, usize::MAX, None)?;
        Ok((solved.fields, solved.pi_fallbacks))
    }

    /// `witnesses` is D, and how many fields have witnesses. They start at zero.
    fn solve_fully(
        &self,
        mut analyser: impl BorrowMut<Analyser>,
        locality: Locality,
        current: usize,
        witnesses: Option<(&Array2<f64>, usize)>,
    ) -> Result<Solved> {
        let mut copy = self.clone();
        let blank = |(innovations, fields): (&Array2<f64>, usize)| {
            vec![Array2::zeros((self.fields[0].nrows(), innovations.ncols())); fields]
        };
        let mut moved = witnesses.map(blank).unwrap_or_default();
        let mut part =
            Part::new(copy.fields.iter_mut().map(|field| field.view_mut()).collect(), current, locality);
        part.witnesses = moved.iter_mut().map(|field| field.view_mut()).collect();
        let batch = Batch {
            predicted: copy.predicted.view_mut(),
            values: &self.values,
            errors: &self.errors,
            perturbations: Some(copy.perturbations.view_mut()),
            witnesses: witnesses.map(|(innovations, _)| innovations.view()),
        };
        let pi_fallbacks = analyser.borrow_mut().analyse(&mut [part], batch)?[0];
        Ok(Solved { fields: copy.fields, witnesses: moved, pi_fallbacks })
    }

    fn solve(&self, method: Method, locality: Locality) -> Vec<Array2<f64>> {
        self.solve_with(Analyser::new(method), locality).unwrap().0
    }
}

struct Solved {
    fields: Vec<Array2<f64>>,
    witnesses: Vec<Array2<f64>>,
    pi_fallbacks: usize,
}

fn analyser_on(arch: Arch, method: Method) -> Analyser {
    let mut analyser = Analyser::new(method);
    analyser.arch = arch;
    analyser
}

fn everything(cells: usize, observations: usize) -> Lists {
    Lists(vec![(0..observations).map(|index| (index, 1.0)).collect(); cells])
}

/// The largest difference, or NaN if there is one.
fn distance(a: &[Array2<f64>], b: &[Array2<f64>]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).flat_map(|(a, b)| a - b).map(f64::abs).max_by(f64::total_cmp).unwrap()
}

fn same_bits(a: &[Array2<f64>], b: &[Array2<f64>]) -> bool {
    let bits =
        |fields: &[Array2<f64>]| fields.iter().flatten().map(|value| value.to_bits()).collect::<Vec<_>>();
    bits(a) == bits(b)
}

fn normal(rng: &mut StdRng, rows: usize, columns: usize) -> Array2<f64> {
    Array2::from_shape_simple_fn((rows, columns), || rng.sample(StandardNormal))
}

fn means(rows: &Array2<f64>) -> Array2<f64> {
    rows.mean_axis(Axis(1)).unwrap().insert_axis(Axis(1))
}

fn anomalies(rows: &Array2<f64>) -> Array2<f64> {
    rows - means(rows)
}

fn covariance(a: &Array2<f64>, b: &Array2<f64>) -> Array2<f64> {
    anomalies(a).dot(&anomalies(b).t()) / (a.ncols() as f64 - 1.0)
}

/// Every set of instructions that this CPU has.
pub(super) fn dispatches() -> Vec<Arch> {
    let mut all = vec![Arch::new(), Arch::Scalar];
    #[cfg(target_arch = "x86_64")]
    all.extend(pulp::x86::V3::try_new().map(Arch::V3));
    all
}

/// Cells of unit width, and observations among them.
struct Grid {
    centres: Vec<f64>,
    positions: Vec<f64>,
}

impl Grid {
    /// The observations thin out along the first `covered` cells, and the rest have none.
    fn random(seed: u64, cells: usize, observations: usize, covered: f64) -> Self {
        let mut rng = StdRng::seed_from_u64(seed);
        let mut positions: Vec<f64> =
            (0..observations).map(|_| covered * rng.random::<f64>().powf(1.5)).collect();
        positions.sort_by(f64::total_cmp);
        Self { centres: (0..cells).map(|cell| cell as f64 + 0.5).collect(), positions }
    }

    fn ring(&self, radius: f64) -> Line<'_> {
        let period = Some(self.centres.len() as f64);
        Line {
            centres: &self.centres,
            whole: (&self.centres, 0),
            beyond: [0; 2],
            positions: &self.positions,
            period,
            radius,
            taper: Taper::GaspariCohn,
        }
    }
}

impl Lists {
    /// By trying every observation on every cell.
    fn of(line: Line) -> Self {
        let near = |&centre: &f64| {
            let distances = line.positions.iter().map(|position| (position - centre).abs());
            let shortest = distances.map(|direct| direct.min(line.period.map_or(direct, |all| all - direct)));
            let weights = shortest.map(|distance| line.taper.weight(distance, line.radius));
            weights.enumerate().filter(|&(_, weight)| weight > 0.0).collect()
        };
        Self(line.centres.iter().map(near).collect())
    }
}
