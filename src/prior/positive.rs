//! The links that keep a source above zero, and the moments that they give it.
//!
//! A function g of a Gaussian z with the sd s has the series g = mean + Σₖ aₖ Heₖ(z/s) / √k! in Hermite polynomials.
//! Two such values whose z have the correlation ρ have the covariance Σₖ aₖ a′ₖ ρᵏ (Mehler's formula). So the variance
//! of a total is a sum over k of the variances of linear totals, with the weights aₖ and the correlation ρᵏ.

use std::f64::consts::TAU;
use std::sync::LazyLock;

/// The log-normal series ends where the next term is below this share of the variance.
const TOLERANCE: f64 = 1e-7;

/// The log-normal series is within the tolerance after this many terms for any sd up to 7.
const MOST_ORDERS: usize = 100;

/// A wider log-normal counts as having this variance of z, since its own variance would overflow.
const WIDEST_VARIANCE: f64 = 250.0;

/// At the sharpest bend these leave out 0.03 % of the variance, which the last of them takes up.
const SOFTPLUS_ORDERS: usize = 24;

/// The trapezoid rule has this many nodes to a standard deviation, and reaches this many deviations to either side.
const NODES_PER_SD: i32 = 8;
const QUADRATURE_SDS: i32 = 9;

/// Each node of the trapezoid rule, with its weight times Heₖ / √k! for each k from 0.
static QUADRATURE: LazyLock<Vec<(f64, [f64; SOFTPLUS_ORDERS])>> = LazyLock::new(|| {
    let node = |index: i32| {
        let score = f64::from(index) / f64::from(NODES_PER_SD);
        let mut weights =
            [(-0.5 * score * score).exp() / TAU.sqrt() / f64::from(NODES_PER_SD); SOFTPLUS_ORDERS];
        weights[1] *= score;
        for order in 2..SOFTPLUS_ORDERS {
            let recurrence = score * weights[order - 1] - (order as f64 - 1.0).sqrt() * weights[order - 2];
            weights[order] = recurrence / (order as f64).sqrt();
        }
        (score, weights)
    };
    (-NODES_PER_SD * QUADRATURE_SDS..=NODES_PER_SD * QUADRATURE_SDS).map(node).collect()
});

/// b ln(1 + exp(x / b)), which is x well above the `bend` b.
#[inline(always)]
pub(super) fn softplus(value: f64, bend: f64) -> f64 {
    value.max(0.0) + bend * (-value.abs() / bend).exp().ln_1p()
}

/// A positive value as a function of a Gaussian z with mean zero.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum PositiveLink {
    /// median · exp z
    LogNormal { median: f64 },
    /// The [`softplus`] of centre + z.
    Softplus { centre: f64, bend: f64 },
}

impl PositiveLink {
    /// A factor whose median is 1.
    pub(crate) const FACTOR: Self = Self::LogNormal { median: 1.0 };

    /// How many terms the series of a softplus needs.
    pub(crate) const SOFTPLUS_ORDERS: usize = SOFTPLUS_ORDERS;

    /// How many terms a log-normal series needs, for any variance of z up to `variance`.
    pub(crate) fn log_normal_orders(variance: f64) -> usize {
        let variance = variance.min(WIDEST_VARIANCE);
        let mut next_term = variance;
        let is_enough = |&order: &usize| {
            next_term *= variance / (order + 1) as f64;
            order as f64 >= variance && next_term <= TOLERANCE * variance.exp_m1()
        };
        (1..MOST_ORDERS).find(is_enough).unwrap_or(MOST_ORDERS)
    }

    /// The mean of the value, where z has this `variance`.
    pub(crate) fn mean(self, variance: f64) -> f64 {
        self.expand(variance, &mut [])
    }

    /// The variance of [`Self::FACTOR`], where z has this `variance`.
    pub(crate) fn variance_of_factor(variance: f64) -> f64 {
        expand_log_normal(1.0, variance, &mut []).1
    }

    /// Sets `coefficients` to aₖ from k = 1 on, and returns the mean. The last coefficient stands for all the rest of
    /// the series, so that the value's own variance is exact.
    pub(crate) fn expand(self, variance: f64, coefficients: &mut [f64]) -> f64 {
        let (mean, mut unexplained) = match self {
            Self::LogNormal { median } => expand_log_normal(median, variance, coefficients),
            Self::Softplus { centre, bend } => expand_softplus(centre, bend, variance.sqrt(), coefficients),
        };
        if let Some((last, others)) = coefficients.split_last_mut() {
            others.iter().for_each(|coefficient| unexplained -= coefficient * coefficient);
            *last = unexplained.max(0.0).sqrt().copysign(*last);
        }
        mean
    }
}

/// aₖ is mean · sᵏ / √k!. Returns the mean and the variance.
fn expand_log_normal(median: f64, variance: f64, coefficients: &mut [f64]) -> (f64, f64) {
    let variance = variance.min(WIDEST_VARIANCE);
    let mean = median * (0.5 * variance).exp();
    let mut term = mean;
    for (order, coefficient) in (1..).zip(coefficients) {
        term *= (variance / f64::from(order)).sqrt();
        *coefficient = term;
    }
    (mean, mean * mean * variance.exp_m1())
}

/// The value is centre + z plus an excess, which is the softplus of −(centre + z) and is integrated by the trapezoid
/// rule. Returns the mean and the variance.
fn expand_softplus(centre: f64, bend: f64, sd: f64, coefficients: &mut [f64]) -> (f64, f64) {
    coefficients.fill(0.0);
    if sd == 0.0 {
        return (softplus(centre, bend), 0.0);
    }
    let mut series = [0.0; SOFTPLUS_ORDERS];
    let mut mean_square = 0.0;
    for (score, weights) in QUADRATURE.iter() {
        let linear = centre + sd * score;
        if linear > 40.0 * bend {
            break;
        }
        let excess = softplus(-linear, bend);
        series.iter_mut().zip(weights).for_each(|(sum, weight)| *sum += weight * excess);
        mean_square += weights[0] * excess * excess;
    }
    let variance = sd * sd + 2.0 * sd * series[1] + mean_square - series[0] * series[0];
    series[1] += sd;
    coefficients.iter_mut().zip(&series[1..]).for_each(|(coefficient, term)| *coefficient = *term);
    (centre + series[0], variance)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn by_series(links: [PositiveLink; 2], variance: f64, correlation: f64, orders: usize) -> f64 {
        let [one, other] = links.map(|link| {
            let mut coefficients = vec![0.0; orders];
            link.expand(variance, &mut coefficients);
            coefficients
        });
        (1..).zip(one.iter().zip(other)).map(|(order, (a, b))| a * b * correlation.powi(order)).sum()
    }

    #[test]
    fn the_series_gives_the_covariance_of_log_normal_values() {
        for variance in [1e-6f64, 0.25, 1.0, 9.0, 49.0] {
            for correlation in [-0.5, 0.3, 0.9, 1.0] {
                let expected = variance.exp() * (variance * correlation).exp_m1();
                let found = by_series(
                    [PositiveLink::FACTOR; 2],
                    variance,
                    correlation,
                    PositiveLink::log_normal_orders(variance),
                );
                assert!((found - expected).abs() < 3e-7 * variance.exp() * variance.exp_m1(), "{variance}");
            }
        }
    }

    #[test]
    fn the_series_gives_the_softplus_moments_that_a_double_integral_does() {
        let scores: Vec<f64> = (-150..150).map(|index| (f64::from(index) + 0.5) / 20.0).collect();
        let expect = |value: &dyn Fn(f64) -> f64| {
            scores.iter().map(|&x| value(x) * (-0.5 * x * x).exp()).sum::<f64>() / 20.0 / TAU.sqrt()
        };
        for centres in [[0.0, 0.0], [0.0, 1.5], [3.0, 30.0]] {
            let links = centres.map(|centre| PositiveLink::Softplus { centre, bend: 0.2 });
            let value = |index: usize, score: f64| 0.2 * ((centres[index] + 2.0 * score) / 0.2).exp().ln_1p();
            let means = [0, 1].map(|index| expect(&|score| value(index, score)));
            assert!((0..2).all(|index| (links[index].mean(4.0) - means[index]).abs() < 1e-7));
            for correlation in [-0.6, 0.5, 0.95f64] {
                let own = (1.0 - correlation * correlation).sqrt();
                let product = expect(&|x| value(0, x) * expect(&|y| value(1, correlation * x + own * y)));
                let found = by_series(links, 4.0, correlation, SOFTPLUS_ORDERS);
                assert!((found - product + means[0] * means[1]).abs() < 4e-4, "{centres:?} {correlation}");
            }
        }
    }
}
