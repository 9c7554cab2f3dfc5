//! How well an estimate matches a known truth.

use crate::ensemble::{LANES, Moments, sum_by, sum_lanes};
use crate::team::Numbers;
use statrs::distribution::{Continuous, ContinuousCDF, Normal};

/// The truth is ranked among at most this many members, so that a histogram stays readable.
const RANKED: usize = 40;

/// Each member is paired with at most this many others on either side, which keeps the CRPS linear in the
/// number of members. Up to 65 members that is every pair.
const PAIRED: usize = 32;

/// The length of a rank histogram; `members` is `None` for a Gaussian.
pub(crate) fn rank_bins(members: Option<usize>) -> usize {
    members.map_or(RANKED, |members| members.min(RANKED)) + 1
}

/// The estimate of one cell, and how it fares against the truth where one was given.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Assessment {
    pub moments: Moments,
    /// The continuous ranked probability score.
    crps: f64,
    /// How many of the ranked members lie below the truth.
    rank: f64,
}

impl Assessment {
    #[inline(always)]
    pub(crate) fn of_members(members: &[f64], truth: Option<f64>, scratch: &mut Vec<f64>) -> Self {
        let moments = Moments::of(members);
        let Some(truth) = truth else { return Self { moments, crps: 0.0, rank: 0.0 } };
        let count = members.len();
        let rank = sum_by(&members[..count.min(RANKED)], |member| f64::from(member < truth));
        let miss = sum_by(members, |member| (member - truth).abs()) / count as f64;
        let crps = miss - 0.5 * mean_distance(members, scratch) * (count - 1) as f64 / count as f64;
        Self { moments, crps, rank }
    }

    pub(crate) fn of_gaussian(moments: Moments, truth: Option<f64>) -> Self {
        let Some(truth) = truth else { return Self { moments, crps: 0.0, rank: 0.0 } };
        let (normal, miss, spread) = (Normal::standard(), truth - moments.mean, moments.spread());
        let standard = if miss == 0.0 { 0.0 } else { miss / spread };
        let below = normal.cdf(standard);
        let crps = miss * (2.0 * below - 1.0)
            + spread * (2.0 * normal.pdf(standard) - std::f64::consts::PI.powf(-0.5));
        Self { moments, crps, rank: (below * (RANKED + 1) as f64).floor().min(RANKED as f64) }
    }
}

/// The mean distance between two different members, from each and those some places further on.
#[inline(always)]
fn mean_distance(members: &[f64], ring: &mut Vec<f64>) -> f64 {
    let count = members.len();
    let shifts = (count / 2).min(PAIRED);
    ring.clear();
    ring.extend_from_slice(members);
    ring.extend_from_slice(&members[..shifts]);
    ring.extend([0.0; LANES]);
    // Half way round an even ring, each pair turns up twice.
    let last = if 2 * shifts == count { 0.5 } else { 1.0 };
    let mut total = [0.0; LANES];
    for first in (0..count).step_by(LANES) {
        let near = &ring[first..first + shifts + LANES];
        let mut sums = [0.0; LANES];
        for shift in 1..=shifts {
            let (weight, other) = (if shift == shifts { last } else { 1.0 }, &near[shift..shift + LANES]);
            for lane in 0..LANES {
                sums[lane] += weight * (near[lane] - other[lane]).abs();
            }
        }
        for lane in 0..LANES {
            total[lane] += if first + lane < count { sums[lane] } else { 0.0 };
        }
    }
    sum_lanes(total) / (count as f64 * (shifts as f64 - 1.0 + last))
}

impl Numbers for Assessment {
    const COUNT: usize = 4;

    fn to_numbers(self) -> impl IntoIterator<Item = f64> {
        [self.moments.mean, self.moments.variance, self.crps, self.rank]
    }

    fn from_numbers(numbers: &[f64]) -> Self {
        Self { moments: Moments::from_numbers(numbers), crps: numbers[2], rank: numbers[3] }
    }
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
    pub(crate) fn of(cells: &[Assessment], truth: &[f64], bins: usize) -> Self {
        let mut sum = Self { ranks: vec![0; bins], ..Self::default() };
        for (cell, truth) in cells.iter().zip(truth) {
            let error = cell.moments.mean - truth;
            sum.rmse += error * error;
            sum.bias += error;
            sum.spread += cell.moments.variance.max(0.0);
            sum.crps += cell.crps;
            sum.ranks[cell.rank as usize] += 1;
        }
        let count = cells.len() as f64;
        let (rmse, spread) = ((sum.rmse / count).sqrt(), (sum.spread / count).sqrt());
        Self { rmse, spread, bias: sum.bias / count, crps: sum.crps / count, ranks: sum.ranks }
    }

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
