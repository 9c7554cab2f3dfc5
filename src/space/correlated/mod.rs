//! Noise of unit variance and correlation exp(−d²/2ℓ²), at a cost per cell that does not depend on ℓ.
//!
//! White noise on a lattice of spacing ℓ/2 is smoothed with the kernel exp(−d²/ℓ²), whose convolution with
//! itself is the wanted correlation. The lattice and the kernel's cut-off each err by less than 1e-6. On a
//! ring the lattice closes on itself, which gives the wrapped Gaussian.

mod covariance;
mod decay;

pub(crate) use decay::{Decay, DecayShape};

use crate::ensemble::{Ensemble, LANES, centre, flat_mut, for_slice_rows, vector};
use crate::random::Key;
use crate::space::grid::Grid;
use covariance::touched;
use pulp::{Simd, WithSimd};
use rayon::prelude::*;

/// Nodes on either side of a point's nearest: the kernel is cut at four correlation lengths.
const REACH: i64 = 8;

/// Points further apart than this many correlation lengths are independent.
const INDEPENDENT: f64 = 5.5;

/// Rows that share one draw of the lattice.
const TILE: usize = 2048;

/// The columns of an ensemble that take noise.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Columns {
    pub count: usize,
    /// Whether their mean stays as it is.
    pub centred: bool,
}

/// Each row is a weighted sum of consecutive nodes of white noise.
#[derive(Debug)]
pub(crate) struct Correlated {
    /// For each row, its first node. On a ring its nodes may reach `nodes` and wrap. The first is left unwrapped, so
    /// that neighbouring rows draw one short run of nodes at the seam too.
    first: Vec<usize>,
    /// Rows × taps.
    weights: Vec<f64>,
    taps: usize,
    nodes: usize,
    /// The runs of nodes that any row has: where each ends, and how many nodes they hold up to there.
    touched: Vec<(usize, usize)>,
}

impl Correlated {
    /// Noise in some `cells` of a grid.
    pub(crate) fn on(grid: &Grid, cells: impl Iterator<Item = usize>, length: f64) -> Self {
        let points = (grid.cells(), grid.closest(), |cell| grid.centre(cell));
        Self::among(points, grid.period(), length, cells.map(Some).collect())
    }

    /// Noise at the ascending `points`. Each of `rows` is at one of them, or has no noise.
    pub(crate) fn new(
        points: &[f64],
        period: Option<f64>,
        length: f64,
        rows: impl Iterator<Item = Option<usize>>,
    ) -> Self {
        let around = period.map_or(f64::INFINITY, |period| period - (points[points.len() - 1] - points[0]));
        let closest = points.windows(2).map(|pair| pair[1] - pair[0]).fold(around, f64::min);
        Self::among((points.len(), closest, |point| points[point]), period, length, rows.collect())
    }

    /// There are `count` points, no two nearer than `closest`.
    fn among(
        (count, closest, position): (usize, f64, impl Fn(usize) -> f64 + Sync),
        period: Option<f64>,
        length: f64,
        rows: Vec<Option<usize>>,
    ) -> Self {
        let (low, high) = (position(0), position(count - 1));
        if closest >= INDEPENDENT * length {
            let weights = rows.iter().map(|row| f64::from(row.is_some())).collect();
            let first: Vec<usize> = rows.iter().map(|row| row.unwrap_or(0)).collect();
            return Self { touched: touched(&first, 1, count), first, weights, taps: 1, nodes: count };
        }
        let (spacing, nodes, reach) = match period {
            // One node: beyond twice the ring's length the wrapped Gaussian is 1 everywhere.
            Some(period) if length > 2.0 * period => (period, 1, 0),
            Some(period) => {
                let nodes = (2.0 * period / length).ceil();
                (period / nodes, nodes as usize, (4.0 * length * nodes / period).ceil() as i64)
            }
            None => (length / 2.0, (2.0 * (high - low) / length) as usize + 2 * REACH as usize + 2, REACH),
        };
        let taps = (2 * reach as usize + 1).min(nodes);
        let mut first = vec![0; rows.len()];
        let mut weights = vec![0.0; rows.len() * taps];
        (weights.par_chunks_mut(taps), &mut first, &rows).into_par_iter().for_each(
            |(weights, first, row)| {
                let Some(point) = row else { return };
                let at = (position(*point) - low) / spacing;
                let start = at.round() as i64 - reach;
                *first = (start + reach) as usize;
                for tap in 0..=2 * reach {
                    let distance = ((start + tap) as f64 - at) * spacing / length;
                    weights[tap as usize % taps] += (-distance * distance).exp();
                }
                let norm = weights.iter().map(|weight| weight * weight).sum::<f64>().sqrt();
                weights.iter_mut().for_each(|weight| *weight /= norm);
            },
        );
        Self { touched: touched(&first, taps, nodes), first, weights, taps, nodes }
    }

    fn row(&self, row: usize) -> (usize, &[f64]) {
        (self.first[row], &self.weights[row * self.taps..][..self.taps])
    }

    /// Adds the noise, times each row's scale, to the first `columns` of `ensemble`.
    pub(crate) fn add(&self, key: Key, scales: &[f64], ensemble: &mut Ensemble, columns: Columns) {
        if columns.count == 0 || scales.iter().all(|&scale| scale == 0.0) {
            return;
        }
        let members = ensemble.ncols();
        flat_mut(ensemble).par_chunks_mut(TILE * members).enumerate().for_each(|(tile, rows)| {
            let offset = tile * TILE;
            let firsts = &self.first[offset..][..rows.len() / members];
            let (low, high) =
                firsts.iter().fold((usize::MAX, 0), |(low, high), &n| (low.min(n), high.max(n)));
            let white = self.white(key, low, high + self.taps, columns);
            for_slice_rows(
                rows,
                members,
                #[inline(always)]
                |row, values| {
                    let (first, weights) = self.row(offset + row);
                    let white = &white[(first - low) * columns.count..];
                    let values = &mut values[..columns.count];
                    let scale = scales[offset + row];
                    pulp::Arch::new().dispatch(Smoothing { values, scale, weights, white });
                },
            );
        });
    }

    /// The white noise of the nodes from `low` up to `high`, as nodes × members, and a vector of padding.
    fn white(&self, key: Key, low: usize, high: usize, columns: Columns) -> Vec<f64> {
        let members = columns.count;
        let mut padded = vec![0.0; (high - low) * members + LANES];
        let white = &mut padded[..(high - low) * members];
        let (straight, wrapped) = white.split_at_mut((high.min(self.nodes) - low) * members);
        key.fill(low, members, straight);
        if low == 0 {
            wrapped.copy_from_slice(&straight[..wrapped.len()]);
        } else {
            key.fill(0, members, wrapped);
        }
        if columns.centred {
            for_slice_rows(
                white,
                members,
                #[inline(always)]
                |_, node| centre(node),
            );
        }
        padded
    }
}

/// Adds `scale` times the weighted sum of the first nodes of `white` to one row's `values`.
struct Smoothing<'a> {
    values: &'a mut [f64],
    scale: f64,
    weights: &'a [f64],
    white: &'a [f64],
}

impl WithSimd for Smoothing<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (members, lanes) = (self.values.len(), size_of::<S::f64s>() / size_of::<f64>());
        for (index, values) in self.values.chunks_mut(lanes).enumerate() {
            let mut sum = simd.splat_f64s(0.0);
            for (tap, &weight) in self.weights.iter().enumerate() {
                let node = vector::<S>(&self.white[tap * members + index * lanes..]);
                sum = simd.mul_add_e_f64s(simd.splat_f64s(weight), node, sum);
            }
            let sums: &[f64] = bytemuck::cast_slice(std::slice::from_ref(&sum));
            values.iter_mut().zip(sums).for_each(|(value, sum)| *value += self.scale * sum);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Purpose;

    fn on(grid: &Grid, length: f64) -> Correlated {
        Correlated::on(grid, 0..grid.cells(), length)
    }

    #[test]
    fn the_correlation_is_gaussian_at_every_length_and_wrapped_on_a_ring() {
        for grid in [Grid::periodic(23, 180.0), Grid::open(23, 180.0), Grid::latitude(23)] {
            let grid = grid.unwrap();
            for length in [0.01, 1.0, 2.0, 7.0, 25.0, 90.0, 300.0, 500.0] {
                let images = if grid.period().is_some() { -40..=40 } else { 0..=0 };
                let gaussian = |distance: f64| -> f64 {
                    images
                        .clone()
                        .map(|k| (-0.5 * ((distance + k as f64 * 180.0) / length).powi(2)).exp())
                        .sum()
                };
                for ((i, j), found) in on(&grid, length).covariance().indexed_iter() {
                    let expected = gaussian(grid.centres()[i] - grid.centres()[j]) / gaussian(0.0);
                    assert!((found - expected).abs() < 1e-6, "{:?} at {length}", grid.geometry());
                }
            }
        }
    }

    #[test]
    fn the_related_cells_alone_give_the_covariances_of_a_part() {
        for grid in [Grid::periodic(150, 180.0), Grid::open(150, 180.0), Grid::latitude(150)] {
            let grid = grid.unwrap();
            let weight = |cell: usize| (cell as f64).sin();
            for (length, part) in
                [0.0, 0.7, 2.0, 7.0, 500.0].into_iter().flat_map(|l| [0..9, 60..64, 141..150].map(|p| (l, p)))
            {
                let weights: Vec<f64> = (0..150).map(weight).collect();
                let expected: Vec<f64> = on(&grid, length).covariances(&weights, part.clone()).collect();
                let dense = on(&grid, length).covariance().dot(&ndarray::aview1(&weights));
                assert!(part.clone().zip(&expected).all(|(cell, found)| (found - dense[cell]).abs() < 1e-12));
                let cells: Vec<usize> =
                    Correlated::related(&grid, part.clone(), length).into_iter().flatten().collect();
                let first = cells.partition_point(|&cell| cell < part.start);
                let noise = Correlated::on(&grid, cells.iter().copied(), length);
                let weights: Vec<f64> = cells.iter().copied().map(weight).collect();
                assert!(
                    noise.covariances(&weights, first..first + part.len()).eq(expected),
                    "{length} {part:?}"
                );
                assert!(length > 2.0 || cells.len() < 70);
            }
        }
    }

    #[test]
    fn draws_are_centred_and_have_that_covariance() {
        let noise = on(&Grid::periodic(30, 1.0).unwrap(), 0.08);
        let mut draws = Ensemble::zeros((30, 20_000));
        let columns = Columns { count: draws.ncols(), centred: true };
        noise.add(Key::new(3, Purpose::PriorSource, 0), &vec![2.0; draws.nrows()], &mut draws, columns);
        assert!(draws.rows().into_iter().all(|row| row.mean().unwrap().abs() < 1e-13));
        let error = draws.dot(&draws.t()) / (4.0 * 19_999.0) - noise.covariance();
        // Five standard errors.
        assert!(error.iter().all(|error| error.abs() < 0.05));
    }
}
