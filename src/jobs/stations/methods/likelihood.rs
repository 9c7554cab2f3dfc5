//! Fitting a Matérn covariance with a nugget, by restricted maximum likelihood.
//!
//! Times are independent draws of one field, each with an unknown mean of its own. With K = L Lᵀ the
//! correlation among the m reporting stations, and the variance profiled out, the cost (−2 ln likelihood) is
//! Σ [ln |K| + ln 1ᵀK⁻¹1] + ν ln Σ q, summed over times, where ν = Σ (m − 1) and q is the squared length of
//! the part of L⁻¹y that is normal to L⁻¹1.

use super::sample::{ReportingPattern, StationSample};
use crate::sort::Order;
use ndarray::{Array1, Array2, ArrayView1};
use ndarray_linalg::{CholeskyInto, QR, UPLO};

/// The fit uses this many patterns of reporting stations at most: those that hold the most reports. Three
/// parameters need no more, and each pattern costs a factorisation at each trial.
const PATTERNS: usize = 32;

#[derive(Clone, Copy, Debug)]
pub(super) struct Matern {
    /// 0.5, 1.5 or 2.5.
    pub smoothness: f64,
    /// In km.
    pub length: f64,
    /// As a fraction of the field's variance.
    pub nugget: f64,
}

impl Matern {
    /// Takes chords: along the great circle the smoother functions are not positive definite.
    pub(super) fn at(self, chord: f64) -> f64 {
        let r = (2.0 * self.smoothness).sqrt() * chord / self.length;
        let polynomial = match self.smoothness {
            0.5 => 1.0,
            1.5 => 1.0 + r,
            _ => 1.0 + r + r * r / 3.0,
        };
        polynomial * (-r).exp()
    }

    /// K for all stations, from the chords between them.
    pub(super) fn among(self, chords: &Array2<f64>) -> Array2<f64> {
        let mut matrix = chords.mapv(|chord| self.at(chord));
        matrix.diag_mut().fill(1.0 + self.nugget);
        matrix
    }
}

/// L⁻¹ for one pattern.
pub(super) struct Whitener {
    factor: Array2<f64>,
    /// L⁻¹ 1.
    pub ones: Array1<f64>,
    /// 1ᵀ K⁻¹ 1.
    pub precision: f64,
}

impl Whitener {
    pub(super) fn new(pattern: &ReportingPattern, among: &Array2<f64>) -> Option<Self> {
        let factor = pattern.among(among).cholesky_into(UPLO::Lower).ok()?;
        let mut whitener = Self { ones: Array1::ones(factor.nrows()), factor, precision: 0.0 };
        whitener.ones = whitener.apply(whitener.ones.view());
        whitener.precision = whitener.ones.dot(&whitener.ones);
        Some(whitener)
    }

    pub(super) fn apply(&self, values: ArrayView1<f64>) -> Array1<f64> {
        let mut solved: Vec<f64> = Vec::with_capacity(values.len());
        for (row, value) in self.factor.rows().into_iter().zip(values) {
            let known: f64 = row.iter().zip(&solved).map(|(a, b)| a * b).sum();
            solved.push((value - known) / row[solved.len()]);
        }
        solved.into()
    }

    /// The generalised least-squares mean of `values`, and the whitened departures from it.
    pub(super) fn split(&self, values: ArrayView1<f64>) -> (f64, Array1<f64>) {
        let mut whitened = self.apply(values);
        let mean = whitened.dot(&self.ones) / self.precision;
        whitened.scaled_add(-mean, &self.ones);
        (mean, whitened)
    }
}

/// The cost of a covariance, given each pattern with rows that have its times' sums of products.
fn cost(matern: Matern, chords: &Array2<f64>, evidence: &[(&ReportingPattern, Array2<f64>)]) -> Option<f64> {
    let among = matern.among(chords);
    let mut determinants = 0.0;
    let mut squares = 0.0;
    let mut freedom = 0;
    for (pattern, rows) in evidence {
        let whitener = Whitener::new(pattern, &among)?;
        let determinant = 2.0 * whitener.factor.diag().iter().map(|pivot| pivot.ln()).sum::<f64>();
        determinants += pattern.times.len() as f64 * (determinant + whitener.precision.ln());
        squares +=
            rows.rows().into_iter().map(|row| whitener.split(row).1).map(|rest| rest.dot(&rest)).sum::<f64>();
        freedom += pattern.freedom();
    }
    Some(determinants + freedom as f64 * squares.max(f64::MIN_POSITIVE).ln())
}

/// The lowest point of `cost` that a compass search from the origin finds, and the cost there.
fn minimise(cost: impl Fn([f64; 2]) -> f64) -> ([f64; 2], f64) {
    const DIRECTIONS: [[f64; 2]; 8] =
        [[1., 0.], [1., -1.], [0., -1.], [-1., -1.], [-1., 0.], [-1., 1.], [0., 1.], [1., 1.]];
    let mut best = ([0.0; 2], cost([0.0; 2]));
    let mut stride = 1.0;
    let mut heading = 0;
    while stride > 0.05 {
        let better = (heading..heading + 8).find_map(|turn| {
            let point = [0, 1].map(|axis| best.0[axis] + stride * DIRECTIONS[turn % 8][axis]);
            Some((turn % 8, (point, cost(point)))).filter(|(_, (_, cost))| *cost < best.1)
        });
        match better {
            Some(found) => (heading, best) = found,
            None => stride /= 2.0,
        }
    }
    best
}

pub(super) fn fit(sample: &StationSample, patterns: &[ReportingPattern], chords: &Array2<f64>) -> Matern {
    let mut richest: Vec<&ReportingPattern> = patterns.iter().collect();
    // Equals are taken in a scrambled order of time, so that no station or season is favoured.
    richest.order_by_key(|pattern| (std::cmp::Reverse(pattern.freedom()), pattern.times[0].reverse_bits()));
    let condense = |rows: Array2<f64>| match rows.nrows() > rows.ncols() {
        true => rows.qr().map_or(rows, |(_, triangle)| triangle),
        false => rows,
    };
    let evidence: Vec<_> = richest
        .into_iter()
        .take(PATTERNS)
        .map(|pattern| (pattern, condense(pattern.centred(sample))))
        .collect();
    let spacing = chords.sum() / (chords.len() - chords.nrows()) as f64;
    let fits = [0.5, 1.5, 2.5].map(|smoothness| {
        let matern =
            |[x, y]: [f64; 2]| Matern { smoothness, length: spacing * x.exp(), nugget: 0.05 * y.exp() };
        // A weak log-normal prior settles what a short record leaves open; the bounds keep K well conditioned.
        let (point, cost) = minimise(|[x, y]| {
            let cost = (x.abs() <= 5.0 && y.abs() <= 10.0)
                .then(|| cost(matern([x, y]), chords, &evidence))
                .flatten();
            cost.map_or(f64::INFINITY, |cost| cost + x * x + y * y / 4.0)
        });
        (matern(point), cost)
    });
    fits.into_iter().fold(fits[0], |best, fit| if fit.1 < best.1 { fit } else { best }).0
}
