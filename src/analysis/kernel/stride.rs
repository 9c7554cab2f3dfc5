//! Transforms at every Nth cell alone, interpolated in between (Yang, Kalnay, Hunt and Bowler 2009).
//!
//! The cells that have their own are the *anchors*. They are numbered over the whole grid and analysed in packs by
//! that number, so no bit depends on how the grid is parted.

use super::formed::{Formed, Transforms};
use super::sweep::{self, Strip};
use super::{CELL_BLOCK, Locality, Neighbourhood, Paths, Task, Workspace};
use crate::Result;
use crate::ensemble::vectorised;
use crate::linalg::lanes::MOST_LANES;
use ndarray::{ArrayView2, ArrayViewMut2};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU8, Ordering};

/// Cells in rows and columns, on one face or on several, of which a part is being analysed.
#[derive(Clone, Copy)]
pub(crate) struct Lattice {
    /// Faces, rows and columns.
    pub shape: [usize; 3],
    /// The part's first cell.
    pub first: usize,
}

/// How many cells beyond a part the anchors that it needs may lie, on a line.
pub(crate) fn margin(stride: usize) -> usize {
    if stride > 1 { stride.saturating_mul(MOST_LANES + 1) } else { 0 }
}

struct Anchors<'a> {
    neighbourhood: &'a dyn Neighbourhood,
    lattice: Lattice,
    stride: usize,
    /// The anchors' rows and columns on a face. The last row and column of cells are among them.
    counts: [usize; 2],
}

impl Anchors<'_> {
    /// The anchors around a cell of the part, with their bilinear weights. The first is the lowest.
    fn around(&self, cell: usize) -> impl Iterator<Item = (usize, f64)> {
        let ([_, rows, columns], cell) = (self.lattice.shape, self.lattice.first + cell);
        let along = |index: usize, length: usize| {
            let before = index / self.stride;
            let width = self.stride.min(length - 1 - before * self.stride).max(1);
            let share = (index % self.stride) as f64 / width as f64;
            [(before, 1.0 - share), (before + 1, share)]
        };
        let (down, across, face) =
            (along(cell / columns % rows, rows), along(cell % columns, columns), cell / columns / rows);
        let corner = |[i, j]: [usize; 2]| {
            ((face * self.counts[0] + down[i].0) * self.counts[1] + across[j].0, down[i].1 * across[j].1)
        };
        [[0, 0], [0, 1], [1, 0], [1, 1]].map(corner).into_iter().filter(|&(_, weight)| weight > 0.0)
    }

    /// No later cell needs an anchor below this one.
    fn lowest_from(&self, cell: usize) -> usize {
        let own = self.around(cell).next().map_or(0, |(anchor, _)| anchor);
        if self.counts[0] == 1 { own } else { own - own % self.counts[1] }
    }
}

impl Neighbourhood for Anchors<'_> {
    fn near(&self, anchor: usize, found: &mut Vec<(usize, f64)>) {
        let ([faces, rows, columns], [down, across]) = (self.lattice.shape, self.counts);
        let (face, row, column) = (anchor / across / down, anchor / across % down, anchor % across);
        found.clear();
        if face < faces {
            let cell = (face * rows + (row * self.stride).min(rows - 1)) * columns
                + (column * self.stride).min(columns - 1);
            self.neighbourhood.near_in_lattice(cell, found);
        }
    }
}

#[derive(Default)]
pub(super) struct Pack {
    transforms: Transforms,
    /// A bit for each anchor where π fell back.
    fallbacks: AtomicU8,
}

impl Task<'_, '_> {
    /// As [`Task::analyse`], where `neighbourhood` is the task's locality.
    pub(in crate::analysis) fn analyse_strided(
        &self,
        spaces: &mut Vec<Workspace>,
        (fields, witnesses): (&mut [ArrayViewMut2<f64>], &mut [ArrayViewMut2<f64>]),
        (neighbourhood, lattice): (&dyn Neighbourhood, Lattice),
        stride: usize,
    ) -> Result<usize> {
        let (cells, members) = fields[0].dim();
        let counts = [lattice.shape[1], lattice.shape[2]].map(|length| (length - 1).div_ceil(stride) + 1);
        let anchors = Anchors { neighbourhood, lattice, stride, counts };
        let widths = [members, witnesses.first().map_or(0, |field| field.ncols())];
        let workers = sweep::workers(cells * members * members * (fields.len() + members));
        let mut spare = std::mem::take(&mut sweep::first(spaces, workers)[0].spare);
        let (mut held, mut pi_fallbacks) = (BTreeMap::<usize, Pack>::new(), 0);
        let mut strips = sweep::strips(fields, witnesses, sweep::runs(cells, MOST_LANES));
        for run in sweep::runs(cells, 2 * workers * CELL_BLOCK * workers.min(4)) {
            let kept = held.split_off(&(anchors.lowest_from(run.start) / MOST_LANES));
            spare.extend(std::mem::replace(&mut held, kept).into_values());
            let is_reached: Vec<bool> = run.clone().map(|cell| neighbourhood.reaches(cell)).collect();
            let needed =
                run.clone().filter(|cell| is_reached[cell - run.start]).flat_map(|cell| anchors.around(cell));
            let mut new = BTreeMap::new();
            for number in
                needed.map(|(anchor, _)| anchor / MOST_LANES).filter(|number| !held.contains_key(number))
            {
                new.entry(number).or_insert_with(|| spare.pop().unwrap_or_default());
            }
            sweep::share(&mut spaces[..workers], new.iter_mut(), |space, (number, pack)| {
                self.form(space, &anchors, (*number, pack), widths)
            })?;
            held.append(&mut new);
            pi_fallbacks += sweep::share(
                &mut spaces[..workers],
                strips.by_ref().take(run.len().div_ceil(MOST_LANES)),
                |space, mut strip| {
                    let rows = (strip.first..run.end)
                        .take(MOST_LANES)
                        .enumerate()
                        .filter(|(_, cell)| is_reached[cell - run.start]);
                    let interpolate = |(row, cell)| {
                        let corners = anchors.around(cell).map(|(anchor, weight)| {
                            (&held[&(anchor / MOST_LANES)], anchor % MOST_LANES, weight)
                        });
                        usize::from(self.interpolate(space, corners, (&mut strip, row), widths))
                    };
                    Ok(rows.map(interpolate).sum())
                },
            )?;
        }
        spaces[0].spare = spare.into_iter().chain(held.into_values()).collect();
        Ok(pi_fallbacks)
    }

    fn form(
        &self,
        space: &mut Workspace,
        anchors: &Anchors,
        (number, pack): (usize, &mut Pack),
        widths: [usize; 2],
    ) -> Result<usize> {
        let Pack { transforms, fallbacks } = pack;
        *fallbacks.get_mut() = 0;
        let fallback = |near: &[(usize, f64)], strip: &mut Strip, row: usize, current: usize| {
            let fell_back = (self.fallback)(near, strip, row, current)?;
            fallbacks.fetch_or(u8::from(fell_back) << row, Ordering::Relaxed);
            Ok(fell_back)
        };
        let mut strip = Strip { first: number * MOST_LANES, fields: Vec::new(), witnesses: Vec::new() };
        let current = transforms.join(&mut strip, self.method, widths);
        let paths = Paths { formed: Some(false), ..self.paths };
        Task {
            method: self.method,
            terms: self.terms,
            locality: Locality::Listed(anchors),
            current,
            paths,
            fallback: &fallback,
        }
        .analyse_strip(space, strip)?;
        transforms.finish(widths[0]);
        Ok(0)
    }

    /// Updates a row by the mean of some anchors' transforms. Returns whether π fell back in any.
    fn interpolate<'p>(
        &self,
        space: &mut Workspace,
        corners: impl Iterator<Item = (&'p Pack, usize, f64)>,
        (strip, row): (&mut Strip, usize),
        [members, count]: [usize; 2],
    ) -> bool {
        let mixed = space.mixed.numbers(members * (members + count));
        let (change, witnesses) = mixed.split_at_mut(members * members);
        let (mut stretch, mut fell_back) = (1.0, false);
        for (corner, (pack, lane, weight)) in corners.enumerate() {
            let sums = [(&mut *change, members), (&mut *witnesses, count)];
            vectorised(
                #[inline(always)]
                || pack.transforms.add_to(lane, weight, sums, corner == 0),
            );
            stretch += weight * (pack.transforms.of(lane, members).stretch - 1.0);
            fell_back |= pack.fallbacks.load(Ordering::Relaxed) >> lane & 1 == 1;
        }
        let [change, witnesses] = [(&*change, members), (&*witnesses, count)]
            .map(|(all, width)| ArrayView2::from_shape((members, width), all).expect("the sizes agree"));
        Formed { change, witnesses, stretch }.apply(
            self.terms,
            strip,
            row,
            [0, self.current],
            &mut space.tiles,
        );
        fell_back
    }
}
