//! How finely a step must be cut. The source enters at the end of each substep: what the flow carries past a cell,
//! or what decays, within one substep is therefore put in the wrong place or counted in full.

use super::Transport;
use crate::clock::snap;
use crate::space::field::Field;

/// The most substeps that a step gets unless it is asked for more.
pub(crate) const MOST_SUBSTEPS: usize = 1000;

/// The share of the concentration that one substep may lose.
const LARGEST_LOSS: f64 = 0.02;

impl Transport {
    /// The fewest substeps that keep the Courant number at or below 1 and the loss in each at or below 2 %.
    /// `guess` gives the value of a parameter that takes the place of the model's own.
    pub(crate) fn needed_substeps(&self, step: f64, guess: impl Fn(&str) -> Option<f64>) -> usize {
        let coefficients = self.coefficients();
        let guessed = |field: &Field, extreme: f64, name: &str| match (field, guess(name)) {
            (Field::Constant(_), Some(value)) => value,
            (_, factor) => extreme * factor.unwrap_or(1.0),
        };
        let speed = guessed(&coefficients.velocity, coefficients.velocity.peak(), "velocity").abs();
        let lifetime = match &coefficients.lifetime {
            Some(field) => guessed(field, field.range().0, "lifetime"),
            None => guess("lifetime").unwrap_or(f64::INFINITY),
        };
        let courant = speed * step / self.narrowest_cell();
        let losses = step / lifetime / -(-LARGEST_LOSS).ln_1p();
        (snap(courant.max(losses)).ceil() as usize).max(1)
    }
}
