//! Flux-form semi-Lagrangian advection.
//!
//! A cell's new content is the integral of the old profile between the departure points of its two faces.
//! The profile is linear in each cell, with the centred slope and no limiter, so the operator is linear,
//! conserves mass, is stable at any Courant number and is an exact shift at a whole one.

use crate::Result;
use crate::clock::snap;
use crate::space::field::Field;
use crate::space::grid::{Geometry, Grid};
use crate::team::Share;
use std::ops::Range;

/// The most substeps of one face's path through a varying flow.
const MOST_SUBSTEPS: f64 = 1000.0;

/// A rank's rows of a sparse matrix, and what the inflow adds. Cells count from its first, and `foreign` follow its last.
#[derive(Debug, Default)]
pub(super) struct Advection {
    ends: Vec<usize>,
    cells: Vec<u32>,
    weights: Vec<f64>,
    /// For each cell, the share of it that came from beyond an open end; empty if there is none.
    pub entered: Vec<f64>,
    /// The ascending cells of other ranks that it reads.
    pub foreign: Vec<usize>,
}

/// A place between the faces: a cell, which may lie beyond either end, and how far into it.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct CellPosition(i64, f64);

impl Advection {
    /// The step for the flow `factor × velocity` from the time `start` on.
    pub(super) fn new(
        (grid, share): (&Grid, &Share),
        velocity: &Field,
        factor: f64,
        start: f64,
        duration: f64,
    ) -> Result<Self> {
        let cells = grid.cells();
        let departure = |face: usize| {
            let shift = snap(-displacement(grid, velocity, factor, face, start, duration)).clamp(-1e15, 1e15);
            CellPosition(face as i64 + shift.floor() as i64, shift - shift.floor())
        };
        let first = departure(0);
        let last = if grid.period().is_some() {
            CellPosition(first.0 + cells as i64, first.1)
        } else {
            departure(cells)
        };
        let next = |from: CellPosition, face: usize| {
            // Paths cannot cross; hold to that against the integration's error.
            let to = if face == cells { last } else { departure(face) };
            if to < from {
                from
            } else if to > last && last >= from {
                last
            } else {
                to
            }
        };
        let numbers = |CellPosition(cell, into): CellPosition| vec![cell as f64, into];
        let mut advection = Self::default();
        share.relay(true, numbers(departure(share.own().start)), |from, _| {
            advection = Self::default();
            numbers(advection.add_rows(grid, share.own(), CellPosition(from[0] as i64, from[1]), next))
        })?;
        advection.count_from(share.own());
        Ok(advection)
    }

    /// `from` is the departure point of the first face, and `next` gives each from the one before. Returns the last.
    fn add_rows(
        &mut self,
        grid: &Grid,
        cells: Range<usize>,
        mut from: CellPosition,
        next: impl Fn(CellPosition, usize) -> CellPosition,
    ) -> CellPosition {
        let mut row = Vec::new();
        for (index, cell) in cells.clone().enumerate() {
            let to = next(from, cell + 1);
            let entered = integrate(grid, from, to, &mut row);
            if entered != 0.0 {
                self.entered.resize(cells.len(), 0.0);
                self.entered[index] = entered;
            }
            self.cells.extend(row.iter().map(|&(cell, _)| cell as u32));
            self.weights.extend(row.iter().map(|&(_, weight)| weight));
            self.ends.push(self.cells.len());
            from = to;
        }
        from
    }

    fn count_from(&mut self, own: Range<usize>) {
        self.foreign =
            self.cells.iter().map(|&cell| cell as usize).filter(|cell| !own.contains(cell)).collect();
        self.foreign.sort_unstable();
        self.foreign.dedup();
        for cell in &mut self.cells {
            let among_foreign = self.foreign.binary_search(&(*cell as usize));
            *cell =
                among_foreign.map_or_else(|_| *cell - own.start as u32, |index| (own.len() + index) as u32);
        }
    }

    /// The old cells and weights that make the new `cell`.
    #[inline(always)]
    pub(super) fn row(&self, cell: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let range = cell.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[cell];
        self.cells[range.clone()].iter().map(|&cell| cell as usize).zip(self.weights[range].iter().copied())
    }
}

/// How many cells the air that ends the step at `face` has travelled.
fn displacement(grid: &Grid, velocity: &Field, factor: f64, face: usize, start: f64, duration: f64) -> f64 {
    let on_globe = grid.geometry() == Geometry::Latitude;
    if on_globe && (face == 0 || face == grid.cells()) {
        return 0.0;
    }
    let arrival = grid.position(face as f64);
    let distance = match velocity {
        Field::Constant(speed) => factor * speed * duration,
        Field::Table(_) => {
            // The midpoint rule, backward, in substeps of about half a cell.
            let (low, high) = grid.bounds();
            let reach = (high - low) / grid.cells() as f64 / 2.0;
            let mut distance = 0.0;
            let mut left = duration;
            while left > 0.0 {
                let speed = factor * velocity.around(grid, arrival - distance, start + left, 0.0);
                let span = (reach / speed.abs()).clamp(duration / MOST_SUBSTEPS, duration / 2.0).min(left);
                let midpoint = arrival - distance - 0.5 * span * speed;
                distance += span * factor * velocity.around(grid, midpoint, start + left - 0.5 * span, span);
                left -= span;
            }
            distance
        }
    };
    if on_globe { face as f64 - grid.index(arrival - distance) } else { distance / grid.width() }
}

/// Sets `row` to the weights that integrate the profile from `from` to `to`, and returns the length of
/// the part that lies beyond the ends.
fn integrate(grid: &Grid, from: CellPosition, to: CellPosition, row: &mut Vec<(usize, f64)>) -> f64 {
    let cells = grid.cells() as i64;
    let ring = grid.period().is_some();
    let fold = |cell: i64| (if ring { cell.rem_euclid(cells) } else { cell.clamp(0, cells - 1) }) as usize;
    row.clear();
    let mut add = |cell: i64, weight: f64| {
        let cell = fold(cell);
        match row.iter_mut().rev().take(3).find(|(known, _)| *known == cell) {
            Some((_, known)) => *known += weight,
            None if weight != 0.0 => row.push((cell, weight)),
            None => {}
        }
    };
    let (first, last) = if ring { (from.0, to.0) } else { (from.0.max(0), to.0.min(cells - 1)) };
    let mut inside = 0.0;
    for cell in first..=last {
        let low = if cell == from.0 { from.1 } else { 0.0 };
        let high = if cell == to.0 { to.1 } else { 1.0 };
        let tilt = 0.25 * (high - low) * (high + low - 1.0);
        add(cell - 1, -tilt);
        add(cell, high - low);
        add(cell + 1, tilt);
        inside += high - low;
    }
    let reaches_out = !ring && (from.0 < 0 || to > CellPosition(cells, 0.0));
    if reaches_out { (to.0 - from.0) as f64 + (to.1 - from.1) - inside } else { 0.0 }
}
