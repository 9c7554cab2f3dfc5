//! The transport-diffusion model: c ← exp(−Δt/τ) · (I − Δt·D)⁻¹ · A c.

use super::diffusion::Lanes;
use super::operator::{Operator, Values};
use super::{Model, Step};
use crate::ensemble::{LANES, vectorised};
use crate::space::field::Field;
use crate::space::grid::{Geometry, Grid};
use crate::{Error, Result};
use ndarray::{ArrayViewMut2, Axis, s};
use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};

/// The operators that are kept have about this many cells in all.
const CACHED_CELLS: usize = 1 << 15;

#[derive(Clone, Debug)]
pub(crate) struct Coefficients {
    pub velocity: Field,
    pub diffusivity: Field,
    pub lifetime: Option<Field>,
    /// The concentration of what enters an open domain.
    pub inflow: Field,
}

/// The bits of all that an operator depends on: a substep's start and length, and the parameters.
type Recipe = (u64, u64, [Option<u64>; 3]);

#[derive(Debug)]
pub(crate) struct Transport {
    grid: Grid,
    coefficients: Coefficients,
    /// The inverse of a lifetime that is a table, since it is rates that average.
    loss: Option<Field>,
    cached: Mutex<HashMap<Recipe, Arc<Operator>>>,
    /// Work arrays, kept because a fresh one of a million cells costs more than its solve.
    scratch: Mutex<Vec<Vec<Lanes>>>,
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

    /// The parameter that is added to the inflow.
    pub(crate) const INFLOW: &str = "inflow";

    /// `key` is the config table that the coefficients came from.
    pub(crate) fn new(key: &str, grid: Grid, coefficients: Coefficients) -> Result<Self> {
        Error::if_negative(&format!("{key}.diffusivity"), coefficients.diffusivity.range().0)?;
        if let Some(lifetime) = &coefficients.lifetime {
            Error::unless_positive(&format!("{key}.lifetime"), lifetime.range().0)?;
        }
        Ok(Self::unchecked(grid, coefficients))
    }

    fn unchecked(grid: Grid, coefficients: Coefficients) -> Self {
        let table = coefficients.lifetime.as_ref().filter(|lifetime| lifetime.constant().is_none());
        let loss = table.map(|lifetime| lifetime.map(f64::recip));
        Self { grid, coefficients, loss, cached: Mutex::default(), scratch: Mutex::default() }
    }

    /// The same model with no inflow but its parameter's, which is linear.
    pub(crate) fn homogeneous(&self) -> Self {
        Self::unchecked(
            self.grid.clone(),
            Coefficients { inflow: Field::Constant(0.0), ..self.coefficients.clone() },
        )
    }

    pub(super) fn coefficients(&self) -> &Coefficients {
        &self.coefficients
    }

    /// In the unit of positions. On the globe it is at the equator.
    pub(super) fn narrowest_cell(&self) -> f64 {
        let middle = (self.grid.cells() / 2) as f64;
        match self.grid.geometry() {
            Geometry::Latitude => self.grid.position(middle + 1.0) - self.grid.position(middle),
            _ => self.grid.width(),
        }
    }

    /// The value that a parameter has unless it is estimated.
    pub(crate) fn parameter(&self, name: &str) -> Option<f64> {
        let number = |field: &Field| field.constant().unwrap_or(1.0);
        match name {
            "velocity" => Some(number(&self.coefficients.velocity)),
            "diffusivity" => Some(number(&self.coefficients.diffusivity)),
            "lifetime" => self.coefficients.lifetime.as_ref().map(number),
            _ => None,
        }
    }

    /// The stated inflow during `step`, at the end where the flow enters.
    pub(crate) fn inflow(&self, step: &Step) -> f64 {
        let (low, high) = self.grid.bounds();
        let at = |field: &Field, end| {
            field.around(&self.grid, end, step.start() + 0.5 * step.duration(), step.duration())
        };
        at(&self.coefficients.inflow, if at(&self.coefficients.velocity, low) > 0.0 { low } else { high })
    }

    pub(crate) fn varies_in_time(&self) -> bool {
        let Coefficients { velocity, diffusivity, inflow, .. } = &self.coefficients;
        [velocity, diffusivity, inflow].into_iter().chain(&self.loss).any(Field::varies_in_time)
    }

    fn operator(&self, step: &Step, values: Values) -> Arc<Operator> {
        let start = if self.varies_in_time() { step.start() } else { 0.0 };
        let recipe =
            (start.to_bits(), step.duration().to_bits(), values.map(|value| value.map(f64::to_bits)));
        let build =
            || Arc::new(Operator::new(&self.grid, &self.coefficients, self.loss.as_ref(), step, values));
        let mut cached = lock(&self.cached);
        if let Some(operator) = cached.get(&recipe) {
            return operator.clone();
        }
        if cached.len() * (self.grid.cells() + 32) > CACHED_CELLS {
            cached.clear();
        }
        if values == Values::default() {
            // The other threads want the same one, and so had better wait.
            return cached.entry(recipe).or_insert_with(build).clone();
        }
        drop(cached);
        let operator = build();
        lock(&self.cached).insert(recipe, operator.clone());
        operator
    }

    /// Applies `operator` to at most [`LANES`] members.
    fn apply(&self, operator: &Operator, mut state: ArrayViewMut2<f64>, offsets: Lanes) {
        let mut scratch = lock(&self.scratch).pop().unwrap_or_default();
        scratch.resize(2 * self.grid.cells(), [0.0; LANES]);
        let (old, new) = scratch.split_at_mut(self.grid.cells());
        let copy = COPIES[state.ncols() - 1];
        copy(state.view_mut(), old, true);
        vectorised(
            #[inline(always)]
            || operator.apply(old, new, offsets),
        );
        copy(state, new, false);
        lock(&self.scratch).push(scratch);
    }

    /// Turns a sensitivity to the concentration at the end of `step` into one to that at its start. Of any
    /// parameters it takes the first member's.
    pub(crate) fn adjoint(&self, step: &Step, sensitivity: &[f64]) -> Vec<f64> {
        let values = Self::PARAMETERS.map(|name| Some(step.parameter(name)?[0]));
        self.operator(step, values).adjoint(sensitivity)
    }
}

impl Model for Transport {
    fn grid(&self) -> &Grid {
        &self.grid
    }

    fn advance(&self, step: &Step, mut state: ArrayViewMut2<f64>) -> Result<()> {
        let parameters = Self::PARAMETERS.map(|name| step.parameter(name));
        let inflows = step.parameter(Self::INFLOW);
        let values = |member: usize| parameters.map(|members| Some(members?[member]));
        let mut first = 0;
        // Neighbours with the same parameters share an operator, and the lanes.
        while first < state.ncols() {
            let last = (first + 1..state.ncols())
                .find(|&member| values(member) != values(first))
                .unwrap_or(state.ncols());
            let operator = self.operator(step, values(first));
            for (index, block) in
                state.slice_mut(s![.., first..last]).axis_chunks_iter_mut(Axis(1), LANES).enumerate()
            {
                let offset = |lane: usize| inflows?.get(first + index * LANES + lane).copied();
                self.apply(&operator, block, std::array::from_fn(|lane| offset(lane).unwrap_or(0.0)));
            }
            first = last;
        }
        Ok(())
    }

    fn is_linear(&self) -> bool {
        self.coefficients.inflow.constant() == Some(0.0)
    }
}

#[cfg(test)]
mod tests;
