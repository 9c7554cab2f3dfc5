//! Implicit finite-volume diffusion: the solve of (I − Δt·D) x = b.

use crate::Result;
use crate::ensemble::LANES;
use crate::space::field::Field;
use crate::space::grid::{Geometry, Grid};
use crate::team::Share;

/// One cell of several members.
pub(super) type Lanes = [f64; LANES];

/// A rank's rows of the factorised matrix. It is symmetric, so the solve is its own adjoint.
#[derive(Debug)]
pub(super) struct Diffusion {
    /// For each cell, the inverse of its pivot, and the share of it that passes to the next cell.
    factors: Vec<(f64, f64)>,
    /// On a ring, Sherman and Morrison's correction for the face at the seam, per unit of the jump there.
    seam: Option<Vec<f64>>,
}

impl Diffusion {
    /// The step for the diffusivity `factor × diffusivity` at `time`.
    pub(super) fn new(
        (grid, share): (&Grid, &Share),
        diffusivity: &Field,
        factor: f64,
        time: f64,
        duration: f64,
    ) -> Result<Self> {
        let cells = grid.cells();
        let own = share.own();
        let conductance = |face: usize| {
            let metric = match grid.geometry() {
                Geometry::Latitude => 1.0 - (face as f64 * grid.width() - 1.0).powi(2),
                _ => 1.0,
            };
            factor * diffusivity.around(grid, grid.position(face as f64), time, duration) * metric * duration
                / grid.width().powi(2)
        };
        let mut factors = vec![(0.0, 0.0); own.len()];
        // Carrying the pivot less the next face's conductance avoids all subtraction, so that mass is
        // conserved however stiff the step.
        share.relay(true, vec![1.0], |entering, _| {
            let mut excess = entering[0];
            for (factors, face) in factors.iter_mut().zip(own.start + 1..) {
                let next = if face < cells { conductance(face) } else { 0.0 };
                let inverse = 1.0 / (excess + next);
                excess = 1.0 + next * inverse * excess;
                *factors = (inverse, next * inverse);
            }
            vec![excess]
        })?;
        let mut diffusion = Self { factors, seam: None };
        if grid.period().is_some() && cells > 1 && conductance(0) > 0.0 {
            let unit_jump = |cell: usize| [f64::from(cell == 0) - f64::from(cell == cells - 1)];
            let mut response: Vec<[f64; 1]> = own.map(unit_jump).collect();
            let mut between = response.clone();
            share.relay(true, vec![0.0], |entering, again| {
                diffusion.eliminate(&response, &mut between, [entering[0]], again).to_vec()
            })?;
            share.relay(false, vec![0.0], |entering, again| {
                diffusion.substitute(&between, &mut response, [entering[0]], again).to_vec()
            })?;
            let ends = share.team.join(ends(share, &response).collect())?;
            let scale = 1.0 / (1.0 / conductance(0) + ends[0][0] - ends[1][0]);
            // The tails would be subnormal numbers, which are slow.
            let flush = |value: f64| if value.abs() < 1e-100 { 0.0 } else { value };
            diffusion.seam = Some(response.iter().map(|[value]| flush(value * scale)).collect());
        }
        Ok(diffusion)
    }

    /// The whole solve, in place, where one process has all cells.
    #[inline(always)]
    pub(super) fn solve<const WIDTH: usize>(&self, cells: &mut [[f64; WIDTH]], spare: &mut [[f64; WIDTH]]) {
        self.eliminate(cells, spare, [0.0; WIDTH], false);
        self.substitute(spare, cells, [0.0; WIDTH], false);
        self.close_seam([cells[0], cells[cells.len() - 1]], cells);
    }

    /// The sweep upward. Takes what is `carried` into the first cell, and returns what leaves the last. A sweep that
    /// is made `again` stops where it meets the one before, since the rest would be the same.
    #[inline(always)]
    pub(super) fn eliminate<const WIDTH: usize>(
        &self,
        from: &[[f64; WIDTH]],
        to: &mut [[f64; WIDTH]],
        mut carried: [f64; WIDTH],
        again: bool,
    ) -> [f64; WIDTH] {
        for ((from, to), &(_, passed)) in from.iter().zip(&mut *to).zip(&self.factors) {
            let cell: [f64; WIDTH] = std::array::from_fn(|lane| from[lane] + carried[lane]);
            if again && cell.map(f64::to_bits) == to.map(f64::to_bits) {
                break;
            }
            *to = cell;
            carried = std::array::from_fn(|lane| passed * cell[lane]);
        }
        let last = self.factors.len().checked_sub(1);
        last.map_or(carried, |last| to[last].map(|value| self.factors[last].1 * value))
    }

    /// The sweep downward, likewise.
    #[inline(always)]
    pub(super) fn substitute<const WIDTH: usize>(
        &self,
        from: &[[f64; WIDTH]],
        to: &mut [[f64; WIDTH]],
        mut carried: [f64; WIDTH],
        again: bool,
    ) -> [f64; WIDTH] {
        for ((from, to), &(inverse, passed)) in from.iter().zip(&mut *to).zip(&self.factors).rev() {
            carried = std::array::from_fn(|lane| inverse * from[lane] + passed * carried[lane]);
            if again && carried.map(f64::to_bits) == to.map(f64::to_bits) {
                break;
            }
            *to = carried;
        }
        to.first().copied().unwrap_or(carried)
    }

    pub(super) fn has_seam(&self) -> bool {
        self.seam.is_some()
    }

    /// Lets the grid's `first` and `last` cells, as the sweeps left them, mix across the seam.
    #[inline(always)]
    pub(super) fn close_seam<const WIDTH: usize>(
        &self,
        [first, last]: [[f64; WIDTH]; 2],
        cells: &mut [[f64; WIDTH]],
    ) {
        for (cell, response) in cells.iter_mut().zip(self.seam.as_deref().unwrap_or_default()) {
            for lane in 0..WIDTH {
                cell[lane] -= response * (first[lane] - last[lane]);
            }
        }
    }
}

/// Those of a rank's `cells` that are the first and the last of the grid.
pub(super) fn ends<'a, T: Copy>(share: &Share, cells: &'a [T]) -> impl Iterator<Item = T> + use<'a, T> {
    let first = cells.first().filter(|_| share.own().start == 0);
    first.into_iter().chain(cells.last().filter(|_| share.own().end == share.rows())).copied()
}
