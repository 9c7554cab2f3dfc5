//! The transport-diffusion model: c ← exp(−Δt/τ) · (I − Δt·D)⁻¹ · A c.

use super::advection::Advection;
use super::diffusion::{Diffusion, Lanes};
use super::{Model, Step};
use crate::ensemble::{LANES, vectorised};
use crate::space::field::Field;
use crate::space::grid::Grid;
use crate::{Error, Result};
use ndarray::{ArrayViewMut2, Axis};
use std::sync::{Arc, Mutex, MutexGuard};

#[derive(Clone, Debug)]
pub(crate) struct Coefficients {
    pub velocity: Field,
    pub diffusivity: Field,
    pub lifetime: Option<f64>,
    /// The concentration of what enters an open domain.
    pub inflow: f64,
}

#[derive(Debug)]
pub(crate) struct Transport {
    grid: Grid,
    coefficients: Coefficients,
    /// The last operator built, and for which step; step 0 if it serves all.
    cached: Mutex<Option<(usize, Arc<Operator>)>>,
    /// Work arrays, kept because a fresh one of a million cells costs more than its solve.
    scratch: Mutex<Vec<Vec<Lanes>>>,
}

#[derive(Debug)]
struct Operator {
    advection: Advection,
    diffusion: Diffusion,
    survival: f64,
}

type Copier = fn(ArrayViewMut2<f64>, &mut [Lanes], bool);

/// [`copy`] for each number of members, so that a row is a few moves with no loop.
const COPIES: [Copier; LANES] =
    [copy::<1>, copy::<2>, copy::<3>, copy::<4>, copy::<5>, copy::<6>, copy::<7>, copy::<8>];

/// Copies `WIDTH` members into the first lanes, if `inward`, or else back out.
fn copy<const WIDTH: usize>(mut state: ArrayViewMut2<f64>, cells: &mut [Lanes], inward: bool) {
    for (members, lanes) in state.outer_iter_mut().zip(cells) {
        let members = members.into_slice().and_then(|members| members.first_chunk_mut::<WIDTH>());
        let members = members.expect("members are contiguous");
        if inward {
            *lanes = std::array::from_fn(|lane| if lane < WIDTH { members[lane] } else { 0.0 });
        } else {
            members.copy_from_slice(&lanes[..WIDTH]);
        }
    }
}

/// These locks guard caches, which a panic elsewhere leaves valid.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

impl Transport {
    /// What can be estimated. Where the coefficient is a table, the parameter is a factor on it.
    pub(crate) const PARAMETERS: [&str; 3] = ["velocity", "diffusivity", "lifetime"];

    /// `key` is the config table that the coefficients came from.
    pub(crate) fn new(key: &str, grid: Grid, coefficients: Coefficients) -> Result<Self> {
        Error::if_negative(&format!("{key}.diffusivity"), coefficients.diffusivity.range().0)?;
        if let Some(lifetime) = coefficients.lifetime {
            Error::unless_positive(&format!("{key}.lifetime"), lifetime)?;
        }
        Ok(Self { grid, coefficients, cached: Mutex::default(), scratch: Mutex::default() })
    }

    /// The same model with no inflow, which is linear.
    pub(crate) fn homogeneous(&self) -> Self {
        let coefficients = Coefficients { inflow: 0.0, ..self.coefficients.clone() };
        Self { grid: self.grid.clone(), coefficients, cached: Mutex::default(), scratch: Mutex::default() }
    }

    /// The value that a parameter has unless it is estimated.
    pub(crate) fn parameter(&self, name: &str) -> Option<f64> {
        let number = |field: &Field| field.constant().unwrap_or(1.0);
        match name {
            "velocity" => Some(number(&self.coefficients.velocity)),
            "diffusivity" => Some(number(&self.coefficients.diffusivity)),
            "lifetime" => self.coefficients.lifetime,
            _ => None,
        }
    }

    /// The operator of one member, with that member's parameters if `step` has any.
    fn operator(&self, step: &Step, member: usize) -> Operator {
        let [velocity, diffusivity, lifetime] =
            Self::PARAMETERS.map(|name| Some(step.parameter(name)?[member]));
        let scaled = |field: &Field, parameter: Option<f64>| match (field, parameter) {
            (Field::Constant(_), Some(value)) => (Field::Constant(value), 1.0),
            _ => (field.clone(), parameter.unwrap_or(1.0)),
        };
        let (flow, speed_up) = scaled(&self.coefficients.velocity, velocity);
        let (mixing, mix_up) = scaled(&self.coefficients.diffusivity, diffusivity);
        let (start, duration) = (step.start(), step.duration());
        Operator {
            advection: Advection::new(&self.grid, &flow, speed_up, start, duration),
            diffusion: Diffusion::new(&self.grid, &mixing, mix_up, start + 0.5 * duration, duration),
            survival: lifetime.or(self.coefficients.lifetime).map_or(1.0, |time| (-duration / time).exp()),
        }
    }

    fn shared_operator(&self, step: &Step) -> Arc<Operator> {
        let Coefficients { velocity, diffusivity, .. } = &self.coefficients;
        let wanted =
            if velocity.varies_in_time() || diffusivity.varies_in_time() { step.number() } else { 0 };
        let mut cached = lock(&self.cached);
        cached.take_if(|(built_for, _)| *built_for != wanted);
        cached.get_or_insert_with(|| (wanted, Arc::new(self.operator(step, 0)))).1.clone()
    }

    /// Applies `operator` to at most [`LANES`] members.
    fn apply(&self, operator: &Operator, mut state: ArrayViewMut2<f64>) {
        let mut scratch = lock(&self.scratch).pop().unwrap_or_default();
        scratch.resize(2 * self.grid.cells(), [0.0; LANES]);
        let (old, new) = scratch.split_at_mut(self.grid.cells());
        let copy = COPIES[state.ncols() - 1];
        copy(state.view_mut(), old, true);
        vectorised(
            #[inline(always)]
            || {
                for (cell, new) in new.iter_mut().enumerate() {
                    let entered = operator.advection.entered.get(cell).unwrap_or(&0.0);
                    let mut sum = [entered * self.coefficients.inflow; LANES];
                    for (from, weight) in operator.advection.row(cell) {
                        sum = std::array::from_fn(|lane| sum[lane] + weight * old[from][lane]);
                    }
                    *new = sum.map(|value| operator.survival * value);
                }
                operator.diffusion.solve(new);
            },
        );
        copy(state, new, false);
        lock(&self.scratch).push(scratch);
    }

    /// Turns a sensitivity to the concentration at the end of `step` into one to that at its start.
    pub(crate) fn adjoint(&self, step: &Step, sensitivity: &[f64]) -> Vec<f64> {
        let operator = self.shared_operator(step);
        let mut diffused: Vec<[f64; 1]> =
            sensitivity.iter().map(|value| [operator.survival * value]).collect();
        operator.diffusion.solve(&mut diffused);
        let mut earlier = vec![0.0; sensitivity.len()];
        for (cell, [value]) in diffused.iter().enumerate() {
            operator.advection.row(cell).for_each(|(from, weight)| earlier[from] += weight * value);
        }
        earlier
    }
}

impl Model for Transport {
    fn grid(&self) -> &Grid {
        &self.grid
    }

    fn advance(&self, step: &Step, mut state: ArrayViewMut2<f64>) -> Result<()> {
        if Self::PARAMETERS.iter().any(|name| step.parameter(name).is_some()) {
            for (member, column) in state.axis_chunks_iter_mut(Axis(1), 1).enumerate() {
                self.apply(&self.operator(step, member), column);
            }
        } else {
            let operator = self.shared_operator(step);
            state.axis_chunks_iter_mut(Axis(1), LANES).for_each(|block| self.apply(&operator, block));
        }
        Ok(())
    }

    fn is_linear(&self) -> bool {
        self.coefficients.inflow == 0.0
    }
}

#[cfg(test)]
mod tests;
