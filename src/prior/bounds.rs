//! A number that stays between two bounds: min + (max − min) Φ(u), where u is Gaussian and Φ is the normal
//! distribution function. A standard normal u makes it uniform.

use crate::{Error, Result};
use statrs::distribution::{ContinuousCDF, Normal};
use std::f64::consts::{FRAC_PI_2, TAU};

/// A value on a bound counts as this share of the range inside it.
const MARGIN: f64 = 1e-12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Bounds {
    pub min: f64,
    pub max: f64,
}

impl Bounds {
    /// `key` is the table that holds them.
    pub(crate) fn new(key: &str, min: f64, max: f64) -> Result<Self> {
        Error::unless_finite(&format!("{key}.min"), min)?;
        Error::unless_finite(&format!("{key}.max"), max)?;
        Error::unless(min < max, &format!("{key}.max"), "must be above `min`").map(|()| Self { min, max })
    }

    /// The mean and the sd of a number that is uniform between the bounds.
    pub(crate) fn uniform(self) -> (f64, f64) {
        (0.5 * (self.min + self.max), (self.max - self.min) / 12f64.sqrt())
    }

    pub(crate) fn value(self, free: f64) -> f64 {
        (self.min + (self.max - self.min) * Normal::standard().cdf(free)).clamp(self.min, self.max)
    }

    /// The Gaussian u that gives `value`.
    pub(crate) fn free(self, value: f64) -> f64 {
        Normal::standard()
            .inverse_cdf(((value - self.min) / (self.max - self.min)).clamp(MARGIN, 1.0 - MARGIN))
    }

    /// The mean and the sd of the u that gives a value this `mean` and `sd`.
    ///
    /// With a = Φ⁻¹(mean) on a unit range, and sin θ = s² / (1 + s²) for u's sd s, the value's variance is the
    /// integral from 0 to θ of exp(−a² / (1 + sin t)) / 2π.
    pub(crate) fn fit(self, key: &str, mean: f64, sd: f64) -> Result<(f64, f64)> {
        let Self { min, max } = self;
        let outside = format!("{mean} must lie between `min` and `max`, {min} and {max}");
        Error::unless(min < mean && mean < max, &format!("{key}.mean"), &outside)?;
        Error::unless_positive(&format!("{key}.sd"), sd)?;
        let widest = 0.9 * ((mean - min) * (max - mean)).sqrt();
        let wide = format!(
            "must be below {widest:.3e} between these bounds; give only the bounds for an even prior"
        );
        Error::unless(sd < widest, &format!("{key}.sd"), &wide)?;
        let score = self.free(mean);
        let variance = |angle: f64| {
            let density =
                |node: u32| (-score * score / (1.0 + (angle * (f64::from(node) + 0.5) / 200.0).sin())).exp();
            (0..200).map(density).sum::<f64>() * angle / 200.0 / TAU
        };
        let mut bracket = [0.0, FRAC_PI_2];
        for _ in 0..100 {
            let middle = 0.5 * (bracket[0] + bracket[1]);
            bracket[usize::from(variance(middle) > (sd / (max - min)).powi(2))] = middle;
        }
        let sine = bracket[0].sin();
        Ok((score / (1.0 - sine).sqrt(), (sine / (1.0 - sine)).sqrt()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fitted_value_has_the_stated_mean_and_sd_and_an_even_one_is_standard_normal() {
        let bounds = Bounds { min: 2.0, max: 12.0 };
        let (mean, sd) = bounds.uniform();
        let (centre, width) = bounds.fit("", mean, sd).unwrap();
        assert!(centre.abs() < 1e-9 && (width - 1.0).abs() < 1e-6);

        let (centre, width) = bounds.fit("", 3.5, 1.2).unwrap();
        let quantile = |index: u32| Normal::standard().inverse_cdf((f64::from(index) + 0.5) / 1e5);
        let values: Vec<f64> =
            (0..100_000).map(|index| bounds.value(centre + width * quantile(index))).collect();
        let moments = crate::ensemble::Moments::of(&values);
        assert!((moments.mean - 3.5).abs() < 1e-3 && (moments.spread() - 1.2).abs() < 1e-3);
    }
}
