//! A random rotation of the ensemble that keeps its mean and covariance.

use super::householder::reflect;
use super::sweep::{self, flat};
use super::system::{GROUP, scaled};
use crate::linalg::lanes::{Buffer, Lanes, MOST_LANES};
use crate::linalg::{dot, mean};
use ndarray::ArrayViewMut2;
use pulp::{Arch, Simd, WithSimd};
use std::iter::once;

/// The number of rows in a piece of work.
const ROWS: usize = GROUP * MOST_LANES;
/// The random numbers held at a time, so that a large ensemble needs no N × N matrix.
const HELD: usize = 1 << 18;

/// Multiplies the anomalies of every row by one orthogonal matrix that keeps the mean, drawn uniformly
/// as a product of reflections (Stewart 1980). `normal` gives standard normal numbers.
pub(crate) fn rotate(fields: &mut [ArrayViewMut2<f64>], mut normal: impl FnMut() -> f64) {
    let Some((cells, members)) = fields.first().map(|field| field.dim()) else { return };
    // The last coordinate lies along the mean after this reflection, and the others leave it alone.
    let frame = Reflection::onto_last_axis(vec![1.0; members.max(1)]);
    let (mut lengths, mut buffers) = ((1..members).rev().peekable(), Vec::new());
    while lengths.peek().is_some() {
        let draw = |length| Reflection::onto_last_axis((0..length).map(|_| normal()).collect());
        let drawn: Vec<_> = lengths.by_ref().take((HELD / members).max(1)).map(draw).collect();
        let workers = sweep::workers(2 * fields.len() * cells * members * drawn.len());
        let pieces = fields.iter_mut().flat_map(|field| flat(field).chunks_mut(ROWS * members));
        let done = sweep::share(sweep::first(&mut buffers, workers), pieces, |buffer, rows| {
            Arch::new().dispatch(RotatedPiece { rows, frame: &frame, drawn: &drawn, buffer });
            Ok(0)
        });
        debug_assert!(done.is_ok());
    }
}

struct RotatedPiece<'a> {
    rows: &'a mut [f64],
    frame: &'a Reflection,
    drawn: &'a [Reflection],
    buffer: &'a mut Buffer,
}

impl WithSimd for RotatedPiece<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { rows, frame, drawn, buffer } = self;
        let (members, lanes) = (frame.vector.len(), S::F64_LANES);
        let group = buffer.lanes(simd, GROUP * members).as_chunks_mut::<GROUP>().0;
        for rows in rows.chunks_mut(GROUP * lanes * members) {
            let mut means = [0.0; ROWS];
            for (index, (row, centre)) in rows.chunks_exact(members).zip(&mut means).enumerate() {
                *centre = mean(row);
                for (x, value) in group.iter_mut().zip(row) {
                    x[index / lanes].each_mut()[index % lanes] = value - *centre;
                }
            }
            reflect(simd, once(frame.parts()), group);
            reflect(simd, drawn.iter().map(Reflection::parts), group);
            // Each reflection is the last to touch its own axis, so the signs can wait until here.
            for Reflection { vector, sign, .. } in drawn {
                group[vector.len() - 1] = scaled(group[vector.len() - 1], Lanes::splat(simd, *sign));
            }
            reflect(simd, once(frame.parts()), group);
            for (index, (row, centre)) in rows.chunks_exact_mut(members).zip(means).enumerate() {
                for (x, value) in group.iter().zip(row) {
                    *value = x[index / lanes].each()[index % lanes] + centre;
                }
            }
        }
    }
}

/// I − τ v vᵀ.
struct Reflection {
    vector: Vec<f64>,
    tau: f64,
    /// Whether the vector that it was made from lands on the positive or the negative axis.
    sign: f64,
}

impl Reflection {
    fn onto_last_axis(mut vector: Vec<f64>) -> Self {
        let (last, norm) = (vector.len() - 1, dot(&vector, &vector).sqrt());
        let sign = -vector[last].signum();
        vector[last] -= sign * norm;
        Self { tau: if norm > 0.0 { 1.0 / (norm * vector[last].abs()) } else { 0.0 }, vector, sign }
    }

    #[inline(always)]
    fn parts(&self) -> (&[f64], f64) {
        (&self.vector, self.tau)
    }
}
