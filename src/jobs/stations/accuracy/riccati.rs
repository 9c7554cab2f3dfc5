//! The covariance D of the polynomial's coefficients in time (Popov and Popova 2006).
//!
//! dD/dt = Q − D S D with S = Hᵀ R⁻¹ H is solved by D = (C₁₁ D₀ + C₁₂)(C₂₁ D₀ + C₂₂)⁻¹, where
//! C = exp(t [[0, Q], [S, 0]]). Q = q I and D₀ = d₀ I commute with S, so along an eigenvector of S with
//! eigenvalue λ the blocks are numbers, and d = (d₀ + q τ)/(1 + λ τ d₀) with τ = tanh(t √(qλ))/√(qλ).
//! Unlike C itself, this cannot overflow however long the time.

use crate::jobs::stations::place::{Plane, StationPlace};
use crate::{Error, Result};
use ndarray::{Array1, Array2, Axis, arr1};
use ndarray_linalg::{Eigh, UPLO};

#[derive(Clone, Copy, Debug)]
pub(crate) struct NoiseLevels {
    /// d₀.
    pub initial_variance: f64,
    /// σ, with R = σ² I.
    pub error: f64,
    /// q, per sounding.
    pub state_noise: f64,
}

/// Hᵀ H of a layout, diagonalised.
pub(super) struct Information {
    values: Array1<f64>,
    vectors: Array2<f64>,
}

/// Σ weight h hᵀ over some places.
pub(super) fn moments<'a>(
    plane: Plane,
    places: impl IntoIterator<Item = (&'a StationPlace, f64)>,
) -> Array2<f64> {
    places.into_iter().fold(Array2::zeros((6, 6)), |sum, (place, weight)| {
        let basis = arr1(&plane.basis(place));
        sum + &basis.view().insert_axis(Axis(1)) * &basis * weight
    })
}

impl Information {
    pub(super) fn new(gram: &Array2<f64>) -> Result<Self> {
        let (values, vectors) =
            gram.eigh(UPLO::Lower).map_err(|error| Error::Numerical(error.to_string()))?;
        // What fewer than six stations cannot see has an eigenvalue of zero, less rounding.
        let floor = 1e-15 * values.sum();
        Ok(Self { values: values.mapv(|value| if value > floor { value } else { 0.0 }), vectors })
    }

    /// D after this many soundings.
    pub(super) fn covariance(&self, noise: NoiseLevels, soundings: f64) -> Array2<f64> {
        let NoiseLevels { initial_variance: d0, error, state_noise: q } = noise;
        let variances = self.values.mapv(|value| {
            let lambda = value / (error * error);
            let rate = (q * lambda).sqrt();
            let tau = if rate > 0.0 { (rate * soundings).tanh() / rate } else { soundings };
            (d0 + q * tau) / (1.0 + lambda * tau * d0)
        });
        (&self.vectors * &variances).dot(&self.vectors.t())
    }
}

/// The root of the weighted mean of hᵀ D h over the places of these `moments`.
pub(super) fn error(covariance: &Array2<f64>, moments: &Array2<f64>) -> f64 {
    (covariance * moments).sum().max(0.0).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_closed_form_equals_a_numerical_integration_of_the_riccati_equation() {
        let corners = [
            (55.9, 37.5),
            (54.1, 35.4),
            (54.6, 39.7),
            (54.8, 32.1),
            (57.9, 34.0),
            (51.8, 36.2),
            (56.3, 44.0),
        ];
        let places = corners.map(|(latitude, longitude)| StationPlace::at(latitude, longitude));
        for (count, state_noise, error) in [(4, 0.3, 1.0), (7, 2.0, 0.5), (7, 0.0, 1.5)] {
            let stations = Vec::from_iter(&places[..count]);
            let gram = moments(Plane::of(&stations), stations.iter().map(|&station| (station, 1.0)));
            let slope =
                |d: &Array2<f64>| Array2::eye(6) * state_noise - d.dot(&gram).dot(d) / (error * error);
            let mut integrated = Array2::eye(6) * 4.0;
            let dt = 5e-4;
            for step in 1..=6000 {
                let k1 = slope(&integrated);
                let k2 = slope(&(&integrated + &k1 * (dt / 2.0)));
                let k3 = slope(&(&integrated + &k2 * (dt / 2.0)));
                let k4 = slope(&(&integrated + &k3 * dt));
                integrated += &((k1 + (k2 + k3) * 2.0 + k4) * (dt / 6.0));
                if step % 1000 == 0 {
                    let noise = NoiseLevels { initial_variance: 4.0, error, state_noise };
                    let closed = Information::new(&gram).unwrap().covariance(noise, f64::from(step) * dt);
                    assert!(
                        (closed - &integrated).iter().all(|gap| gap.abs() < 1e-8),
                        "{count} stations, step {step}"
                    );
                }
            }
        }
    }
}
