//! Implicit finite-volume diffusion: the solve of (I − Δt·D) x = b.

use crate::ensemble::LANES;
use crate::space::field::Field;
use crate::space::grid::{Geometry, Grid};

/// One cell of several members.
pub(super) type Lanes = [f64; LANES];

/// The factorised matrix. It is symmetric, so the solve is its own adjoint.
#[derive(Debug)]
pub(super) struct Diffusion {
    /// For each cell, the inverse of its pivot, and the share of it that passes to the next cell.
    factors: Vec<(f64, f64)>,
    /// On a ring, Sherman and Morrison's correction for the face at the seam, per unit of the jump there.
    seam: Vec<f64>,
}

impl Diffusion {
    /// For the diffusivity `factor × diffusivity` at `time`.
    pub(super) fn new(grid: &Grid, diffusivity: &Field, factor: f64, time: f64, duration: f64) -> Self {
        let cells = grid.cells();
        let conductance = |face: usize| {
            let metric = match grid.geometry() {
                Geometry::Latitude => 1.0 - (face as f64 * grid.width() - 1.0).powi(2),
                _ => 1.0,
            };
            factor * diffusivity.around(grid, grid.position(face as f64), time, duration) * metric * duration
                / grid.width().powi(2)
        };
        // Carrying the pivot less the next face's conductance avoids all subtraction, so that mass is
        // conserved however stiff the step.
        let mut excess = 1.0;
        let factors = (1..=cells).map(|face| {
            let next = if face < cells { conductance(face) } else { 0.0 };
            let inverse = 1.0 / (excess + next);
            excess = 1.0 + next * inverse * excess;
            (inverse, next * inverse)
        });
        let mut diffusion = Self { factors: factors.collect(), seam: Vec::new() };
        if grid.period().is_some() && cells > 1 && conductance(0) > 0.0 {
            let mut response = vec![[0.0]; cells];
            (response[0], response[cells - 1]) = ([1.0], [-1.0]);
            diffusion.solve(&mut response);
            let scale = 1.0 / (1.0 / conductance(0) + response[0][0] - response[cells - 1][0]);
            // The tails would be subnormal numbers, which are slow.
            let flush = |value: f64| if value.abs() < 1e-100 { 0.0 } else { value };
            diffusion.seam = response.iter().map(|[value]| flush(value * scale)).collect();
        }
        diffusion
    }

    #[inline(always)]
    pub(super) fn solve<const WIDTH: usize>(&self, cells: &mut [[f64; WIDTH]]) {
        let mut carried = [0.0; WIDTH];
        for (cell, &(_, passed)) in cells.iter_mut().zip(&self.factors) {
            for lane in 0..WIDTH {
                cell[lane] += carried[lane];
                carried[lane] = passed * cell[lane];
            }
        }
        for (cell, &(inverse, passed)) in cells.iter_mut().zip(&self.factors).rev() {
            for lane in 0..WIDTH {
                carried[lane] = inverse * cell[lane] + passed * carried[lane];
            }
            *cell = carried;
        }
        let (first, last) = (cells[0], cells[cells.len() - 1]);
        for (cell, response) in cells.iter_mut().zip(&self.seam) {
            for lane in 0..WIDTH {
                cell[lane] -= response * (first[lane] - last[lane]);
            }
        }
    }
}
