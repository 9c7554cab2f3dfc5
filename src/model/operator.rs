//! One substep of the transport model as a linear map, for one set of its parameters.

use super::Step;
use super::advection::Advection;
use super::diffusion::{Diffusion, Lanes};
use super::transport::Coefficients;
use crate::Result;
use crate::space::field::Field;
use crate::space::grid::Grid;
use crate::team::Share;

/// The value of each of [`super::Transport::PARAMETERS`] that takes the place of the model's own.
pub(super) type Values = [Option<f64>; 3];

/// One substep of the transport, for one rank's cells.
#[derive(Debug)]
pub(super) struct TransportOperator {
    pub advection: Advection,
    pub diffusion: Diffusion,
    /// The share that outlasts the loss, where that is the same in all cells.
    survival: f64,
    /// Otherwise, each cell's.
    survivals: Vec<f64>,
    /// The concentration that enters the cells before `divide`, and the others.
    inflows: [f64; 2],
    divide: usize,
}

impl TransportOperator {
    /// `loss` is the inverse of a lifetime that is a table.
    pub(super) fn new(
        (grid, share): (&Grid, &Share),
        coefficients: &Coefficients,
        loss: Option<&Field>,
        step: &Step,
        values: Values,
    ) -> Result<Self> {
        let [velocity, diffusivity, lifetime] = values;
        let scaled = |field: &Field, parameter: Option<f64>| match (field, parameter) {
            (Field::Constant(_), Some(value)) => (Field::Constant(value), 1.0),
            _ => (field.clone(), parameter.unwrap_or(1.0)),
        };
        let (flow, speed_up) = scaled(&coefficients.velocity, velocity);
        let (mixing, mix_up) = scaled(&coefficients.diffusivity, diffusivity);
        let duration = step.duration();
        let middle = step.start() + 0.5 * duration;
        let uniform =
            lifetime.or(coefficients.lifetime.as_ref().and_then(Field::constant)).filter(|_| loss.is_none());
        let rates =
            loss.map(|loss| loss.during(grid.patch(share.own()), middle, duration)).unwrap_or_default();
        let (low, high) = grid.bounds();
        let enters = [(low, 1.0), (high, -1.0)]
            .map(|(end, inward)| inward * speed_up * flow.around(grid, end, middle, duration) > 0.0);
        let divide = match enters {
            [true, false] => grid.cells(),
            [false, true] => 0,
            _ => grid.cells() / 2,
        };
        Ok(Self {
            advection: Advection::new((grid, share), &flow, speed_up, step.start(), duration)?,
            diffusion: Diffusion::new((grid, share), &mixing, mix_up, middle, duration)?,
            survival: uniform.map_or(1.0, |time| (-duration / time).exp()),
            survivals: rates.iter().map(|rate| (-duration * rate / lifetime.unwrap_or(1.0)).exp()).collect(),
            inflows: [low, high].map(|end| coefficients.inflow.around(grid, end, middle, duration)),
            divide: divide.saturating_sub(share.own().start),
        })
    }

    /// Sets `new` to what the flow and the loss make of `old`. Each lane's inflow is the model's plus its `offsets`.
    #[inline(always)]
    pub(super) fn carry(&self, old: &[Lanes], new: &mut [Lanes], offsets: Lanes) {
        let inflows = self.inflows.map(|inflow| offsets.map(|offset| inflow + offset));
        for (cell, new) in new.iter_mut().enumerate() {
            let entered = self.advection.entered.get(cell).unwrap_or(&0.0);
            let mut sum = inflows[usize::from(cell >= self.divide)].map(|inflow| entered * inflow);
            for (from, weight) in self.advection.row(cell) {
                sum = std::array::from_fn(|lane| sum[lane] + weight * old[from][lane]);
            }
            let survival = self.survivals.get(cell).unwrap_or(&self.survival);
            *new = sum.map(|value| survival * value);
        }
    }

    /// Turns a sensitivity to the concentration after the map into one to that before it.
    pub(super) fn adjoint(&self, sensitivity: &[f64]) -> Vec<f64> {
        let mut diffused: Vec<[f64; 1]> = sensitivity.iter().map(|value| [self.survival * value]).collect();
        self.diffusion.solve(&mut diffused, &mut vec![[0.0]; sensitivity.len()]);
        diffused.iter_mut().zip(&self.survivals).for_each(|([value], survival)| *value *= survival);
        let mut earlier = vec![0.0; sensitivity.len()];
        for (cell, [value]) in diffused.iter().enumerate() {
            self.advection.row(cell).for_each(|(from, weight)| earlier[from] += weight * value);
        }
        earlier
    }
}
