//! A random rotation of the ensemble that keeps its mean and covariance.

use super::linalg::{dot, mean, vectorise};
use super::sweep::{self, flat};
use ndarray::ArrayViewMut2;

/// Rows that are rotated side by side.
const ROWS: usize = 16;
/// The random numbers held at a time, so that a large ensemble needs no N × N matrix.
const HELD: usize = 1 << 18;

/// Multiplies the anomalies of every row by one orthogonal matrix that keeps the mean, drawn uniformly
/// as a product of reflections (Stewart 1980). `normal` gives standard normal numbers.
pub(crate) fn rotate(fields: &mut [ArrayViewMut2<f64>], mut normal: impl FnMut() -> f64) {
    let Some((cells, members)) = fields.first().map(|field| field.dim()) else { return };
    // The first coordinate lies along the mean after this reflection, and the others leave it alone.
    let frame = Reflection::onto_first_axis(vec![1.0; members.max(1)]);
    let mut lengths = (1..members).rev().peekable();
    while lengths.peek().is_some() {
        let draw = |length| Reflection::onto_first_axis((0..length).map(|_| normal()).collect());
        let reflections: Vec<_> = lengths.by_ref().take((HELD / members).max(1)).map(draw).collect();
        let workers = sweep::workers(2 * fields.len() * cells * members * reflections.len());
        let pieces = fields.iter_mut().flat_map(|field| flat(field).chunks_mut(ROWS * members));
        let mut tiles = vec![vec![[0.0; ROWS]; members]; workers];
        let done = sweep::share(&mut tiles, pieces, |tile, rows| {
            vectorise(
                pulp::Arch::new(),
                #[inline(always)]
                || rotate_rows(rows, &frame, &reflections, tile),
            );
            Ok(0)
        });
        debug_assert!(done.is_ok());
    }
}

#[inline(always)]
fn rotate_rows(rows: &mut [f64], frame: &Reflection, reflections: &[Reflection], tile: &mut [[f64; ROWS]]) {
    let members = tile.len();
    let mut means = [0.0; ROWS];
    for (lane, row) in rows.chunks_exact(members).enumerate() {
        means[lane] = mean(row);
        tile.iter_mut().zip(row).for_each(|(x, value)| x[lane] = value - means[lane]);
    }
    frame.apply(tile);
    for reflection in reflections {
        let part = &mut tile[members - reflection.normal.len()..];
        reflection.apply(part);
        part[0].iter_mut().for_each(|x| *x *= reflection.sign);
    }
    frame.apply(tile);
    for (lane, row) in rows.chunks_exact_mut(members).enumerate() {
        tile.iter().zip(row).for_each(|(x, value)| *value = x[lane] + means[lane]);
    }
}

/// x ← x − (x · normal) normal.
struct Reflection {
    normal: Vec<f64>,
    /// Whether the vector that it was made from lands on the positive or the negative axis.
    sign: f64,
}

impl Reflection {
    fn onto_first_axis(mut vector: Vec<f64>) -> Self {
        let sign = -vector[0].signum();
        vector[0] -= sign * dot(&vector, &vector).sqrt();
        let square = dot(&vector, &vector);
        let factor = if square > 0.0 { (2.0 / square).sqrt() } else { 0.0 };
        vector.iter_mut().for_each(|value| *value *= factor);
        Self { normal: vector, sign }
    }

    #[inline(always)]
    fn apply(&self, tile: &mut [[f64; ROWS]]) {
        let mut along = [0.0; ROWS];
        for (x, normal) in tile.iter().zip(&self.normal) {
            (0..ROWS).for_each(|lane| along[lane] += x[lane] * normal);
        }
        for (x, normal) in tile.iter_mut().zip(&self.normal) {
            (0..ROWS).for_each(|lane| x[lane] -= along[lane] * normal);
        }
    }
}
