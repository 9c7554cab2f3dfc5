//! How well an estimate matches a known truth.

use crate::Result;
use crate::ensemble::{LANES, Moments, vector};
use crate::team::Share;
use pulp::{Simd, WithSimd};
use statrs::distribution::{Continuous, ContinuousCDF, Normal};

/// The truth is ranked among at most this many members, so that a histogram stays readable.
const RANKED: usize = 40;

/// Each member is paired with at most this many others on either side, which keeps the CRPS linear in the
/// number of members. Up to 65 members that is every pair.
const PAIRED: usize = 32;

/// From the index `LANES − n` on, n ones and then zeros.
const FIRST_LANES: [f64; 2 * LANES] = [1., 1., 1., 1., 1., 1., 1., 1., 0., 0., 0., 0., 0., 0., 0., 0.];

/// The length of a rank histogram; `members` is `None` for a Gaussian.
pub(crate) fn rank_bins(members: Option<usize>) -> usize {
    members.map_or(RANKED, |members| members.min(RANKED)) + 1
}

/// The estimate of one cell, and how it fares against the truth where one was given.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Assessment {
    pub moments: Moments,
    /// The mean square error of the mean, where the run measures it.
    pub error_variance: f64,
    /// The continuous ranked probability score.
    crps: f64,
    /// How many of the ranked members lie below the truth.
    rank: f64,
}

impl Assessment {
    #[inline(always)]
    pub(crate) fn of_members(members: &[f64], truth: Option<f64>, scratch: &mut Vec<f64>) -> Self {
        let moments = Moments::of(members);
        let Some(truth) = truth else { return Self { moments, ..Self::default() } };
        let count = members.len();
        let rank = members[..count.min(RANKED)].iter().filter(|&&member| member < truth).count() as f64;
        let (miss, apart) = pulp::Arch::new().dispatch(Against { members, truth, ring: scratch });
        let crps = miss - 0.5 * apart * (count - 1) as f64 / count as f64;
        Self { moments, error_variance: 0.0, crps, rank }
    }

    pub(crate) fn of_gaussian(moments: Moments, truth: Option<f64>) -> Self {
        let Some(truth) = truth else { return Self { moments, ..Self::default() } };
        let normal = Normal::standard();
        let miss = truth - moments.mean;
        let spread = moments.spread();
        let standard = if miss == 0.0 { 0.0 } else { miss / spread };
        let below = normal.cdf(standard);
        let crps = miss * (2.0 * below - 1.0)
            + spread * (2.0 * normal.pdf(standard) - std::f64::consts::PI.powf(-0.5));
        Self {
            moments,
            error_variance: 0.0,
            crps,
            rank: (below * (RANKED + 1) as f64).floor().min(RANKED as f64),
        }
    }
}

/// One cell's members against its truth. `ring` is scratch.
struct Against<'a> {
    members: &'a [f64],
    truth: f64,
    ring: &'a mut Vec<f64>,
}

impl WithSimd for Against<'_> {
    /// The mean distance of a member from the truth, and from another: from those some places further on.
    type Output = (f64, f64);

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> (f64, f64) {
        let Self { members, truth, ring } = self;
        let lanes = size_of::<S::f64s>() / size_of::<f64>();
        let count = members.len();
        let shifts = (members.len() / 2).min(PAIRED);
        ring.resize(count + shifts + lanes, 0.0);
        ring[..count].copy_from_slice(members);
        ring[count..count + shifts].copy_from_slice(&members[..shifts]);
        // Half way round an even ring, each pair turns up twice.
        let last = if 2 * shifts == count { 0.5 } else { 1.0 };
        let mut miss = simd.splat_f64s(0.0);
        let mut apart = simd.splat_f64s(0.0);
        for first in (0..count).step_by(lanes) {
            let near = &ring[first..first + shifts + lanes];
            let own = vector::<S>(near);
            let furthest = simd.abs_f64s(simd.sub_f64s(own, vector::<S>(&near[shifts..])));
            let mut sum = simd.mul_f64s(furthest, simd.splat_f64s(last));
            for other in near[1..].windows(lanes).take(shifts - 1) {
                sum = simd.add_f64s(sum, simd.abs_f64s(simd.sub_f64s(own, vector::<S>(other))));
            }
            let present = vector::<S>(&FIRST_LANES[LANES - (count - first).min(lanes)..]);
            miss =
                simd.mul_add_e_f64s(present, simd.abs_f64s(simd.sub_f64s(own, simd.splat_f64s(truth))), miss);
            apart = simd.mul_add_e_f64s(present, sum, apart);
        }
        let pairs = count as f64 * (shifts as f64 - 1.0 + last);
        (simd.reduce_sum_f64s(miss) / count as f64, simd.reduce_sum_f64s(apart) / pairs)
    }
}

/// Over all cells of one field.
pub(crate) struct Sums {
    /// Of 1, the error, its square, the variance, the CRPS and the expected square error.
    numbers: [f64; 6],
    ranks: Vec<u64>,
}

impl Sums {
    /// Adds up each rank's `cells`, against any `truth` in them.
    pub(crate) fn of(
        cells: &[Assessment],
        truth: Option<&[f64]>,
        bins: usize,
        share: &Share,
    ) -> Result<Self> {
        let terms = |index: usize| {
            let Assessment { moments, error_variance, crps, .. } = cells[index];
            let error = truth.map_or(0.0, |truth| moments.mean - truth[index]);
            [1.0, error, error * error, moments.variance.max(0.0), crps, error_variance]
        };
        let mut own = [0.0; RANKED + 1];
        cells.iter().for_each(|cell| own[cell.rank as usize] += 1.0);
        // Counts add up exactly, so any row will do for them.
        let counts = share.total(share.own().take(1).map(|row| (row, own)))?;
        Ok(Self {
            numbers: share.total(share.own().zip((0..cells.len()).map(terms)))?,
            ranks: counts[..bins].iter().map(|&count| count as u64).collect(),
        })
    }

    fn means(&self) -> [f64; 6] {
        self.numbers.map(|sum| sum / self.numbers[0])
    }

    pub(crate) fn expected_error(&self) -> ExpectedError {
        let [.., variance, _, expected] = self.means();
        ExpectedError { error: expected.sqrt(), spread: variance.sqrt() }
    }

    pub(crate) fn score(self) -> Score {
        let [_, bias, square, variance, crps, _] = self.means();
        Score { rmse: square.sqrt(), bias, spread: variance.sqrt(), crps, ranks: self.ranks }
    }
}

/// The error that a run expects of one field, and its members' spread: root mean squares over the cells at one
/// step, or their sums over steps.
#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct ExpectedError {
    pub error: f64,
    pub spread: f64,
}

/// One field's errors over all cells at one step, or their sums over steps.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct Score {
    pub rmse: f64,
    /// The estimate less the truth.
    pub bias: f64,
    /// The root of the mean variance.
    pub spread: f64,
    pub crps: f64,
    pub ranks: Vec<u64>,
}

impl Score {
    pub(super) fn add(&mut self, other: &Self) {
        self.rmse += other.rmse;
        self.bias += other.bias;
        self.spread += other.spread;
        self.crps += other.crps;
        self.ranks.resize(other.ranks.len(), 0);
        self.ranks.iter_mut().zip(&other.ranks).for_each(|(sum, count)| *sum += count);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Key, Purpose};

    fn normals(count: usize) -> Vec<f64> {
        std::iter::repeat_with(Key::new(1, Purpose::PriorState, 0).stream(0, 0)).take(count).collect()
    }

    #[test]
    fn the_crps_is_the_integral_of_the_squared_difference_of_the_distributions() {
        for count in [2, 3, 7, 8, 9, 40, 65] {
            let members = normals(count);
            let mut points = [&members[..], &[0.3]].concat();
            points.sort_by(f64::total_cmp);
            let piece = |pair: &[f64]| {
                let below = members.iter().filter(|&&member| member <= pair[0]).count() as f64 / count as f64;
                (below - f64::from(pair[0] >= 0.3)).powi(2) * (pair[1] - pair[0])
            };
            let found = Assessment::of_members(&members, Some(0.3), &mut Vec::new());
            assert!((found.crps - points.windows(2).map(piece).sum::<f64>()).abs() < 1e-13, "{count}");
        }
    }

    #[test]
    fn a_large_ensemble_scores_as_its_gaussian() {
        let ensemble = Assessment::of_members(&normals(200_000), Some(0.7), &mut Vec::new());
        let exact = Assessment::of_gaussian(Moments { mean: 0.0, variance: 1.0 }, Some(0.7));
        assert!((ensemble.crps - exact.crps).abs() < 0.006);
        // 75.8 % of a standard normal lies below 0.7.
        assert_eq!(exact.rank, 31.0);
    }
}
