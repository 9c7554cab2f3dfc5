//! How finely a step must be cut. The source enters at the end of each substep: what the flow carries past a cell,
//! or what decays, within one substep is therefore put in the wrong place or counted in full.

use super::{Model, Transport};
use crate::clock::snap;
use crate::space::field::Field;
use crate::space::grid::Geometry;
use std::f64::consts::{PI, TAU};

/// The most substeps that a step gets unless it is asked for more.
pub(crate) const MOST_SUBSTEPS: usize = 1000;

/// The share of the concentration that one substep may lose.
const LARGEST_LOSS: f64 = 0.02;

/// A field's `extreme`, under a parameter that replaces a constant and multiplies a table.
fn guessed(field: &Field, extreme: f64, parameter: Option<f64>) -> f64 {
    match (field, parameter) {
        (Field::Constant(_), Some(value)) => value,
        (_, factor) => extreme * factor.unwrap_or(1.0),
    }
}

impl Transport {
    /// The fewest substeps that keep the Courant number at or below 1 and the loss in each at or below 2 %.
    /// `guess` gives the value of a parameter that takes the place of the model's own.
    pub(crate) fn needed_substeps(&self, step: f64, guess: impl Fn(&str) -> Option<f64>) -> usize {
        let coefficients = self.coefficients();
        let speed = guessed(&coefficients.velocity, coefficients.velocity.peak(), guess("velocity")).abs();
        let lifetime = match &coefficients.lifetime {
            Some(field) => guessed(field, field.range().0, guess("lifetime")),
            None => guess("lifetime").unwrap_or(f64::INFINITY),
        };
        let courant = speed * step / self.narrowest_cell();
        let losses = step / lifetime / -(-LARGEST_LOSS).ln_1p();
        (snap(courant.max(losses)).ceil() as usize).max(1)
    }

    /// The fewest substeps in each of which the diffusion evens out at most 2 % of the widest pattern in the domain.
    pub(crate) fn substeps_to_mix(&self, step: f64, guess: impl Fn(&str) -> Option<f64>) -> usize {
        let diffusivity = &self.coefficients().diffusivity;
        let grid = self.grid();
        let length = grid.width() * grid.cells() as f64;
        // The least eigenvalue of −∇² above zero.
        let curvature = match grid.geometry() {
            Geometry::Latitude => 2.0,
            _ if grid.period().is_some() => (TAU / length).powi(2),
            _ => (PI / length).powi(2),
        };
        let rate = curvature * guessed(diffusivity, diffusivity.peak(), guess("diffusivity"));
        (rate * step / LARGEST_LOSS).ceil() as usize
    }
}
