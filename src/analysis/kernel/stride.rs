//! Transforms at every Nth cell alone, interpolated in between (Yang, Kalnay, Hunt and Bowler 2009).
//!
//! The cells that have their own are the *anchors*. They are numbered over the whole grid and analysed in packs by
//! that number, so no bit depends on how the grid is parted.

use super::formed::{Formed, Identity};
use super::sweep::{self, Strip};
use super::{CELL_BLOCK, Locality, Neighbourhood, Task, Workspace};
use crate::Result;
use crate::linalg::lanes::MOST_LANES;
use ndarray::ArrayViewMut2;
use pulp::{Simd, WithSimd};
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
    transforms: [Formed; MOST_LANES],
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
                |space, strip| {
                    let is_reached = &is_reached[strip.first - run.start..];
                    let (anchors, held, current) = (&anchors, &held, self.current);
                    Ok(self.terms.arch.dispatch(TransformInterpolation {
                        anchors,
                        held,
                        is_reached,
                        current,
                        space,
                        strip,
                    }))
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
        let mut identity = std::mem::take(&mut space.identity);
        let current = identity.join(&mut strip, self.method, MOST_LANES, widths);
        Task {
            method: self.method,
            terms: self.terms,
            locality: Locality::Listed(anchors),
            current,
            paths: self.paths,
            fallback: &fallback,
        }
        .analyse_strip(space, strip, true)?;
        self.terms.arch.dispatch(TransformReadout(&identity, transforms));
        space.identity = identity;
        Ok(0)
    }
}

struct TransformReadout<'a>(&'a Identity, &'a mut [Formed]);

impl WithSimd for TransformReadout<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        for (lane, formed) in self.1.iter_mut().enumerate() {
            self.0.read(simd, lane, formed);
        }
    }
}

/// Updates each row of a strip by the mean of its anchors' transforms.
struct TransformInterpolation<'a, 'b> {
    anchors: &'a Anchors<'a>,
    held: &'a BTreeMap<usize, Pack>,
    /// From the strip's first row on.
    is_reached: &'a [bool],
    current: usize,
    space: &'a mut Workspace,
    strip: Strip<'b>,
}

impl WithSimd for TransformInterpolation<'_, '_> {
    /// In how many cells π fell back in any anchor.
    type Output = usize;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> usize {
        let Self { anchors, held, is_reached, current, space, mut strip } = self;
        let (mut corners, mut pi_fallbacks) = (Vec::new(), 0);
        for row in (0..MOST_LANES.min(is_reached.len())).filter(|&row| is_reached[row]) {
            let mut fell_back = false;
            corners.clear();
            for (anchor, weight) in anchors.around(strip.first + row) {
                let (pack, lane) = (&held[&(anchor / MOST_LANES)], anchor % MOST_LANES);
                corners.push((&pack.transforms[lane], weight));
                fell_back |= pack.fallbacks.load(Ordering::Relaxed) >> lane & 1 == 1;
            }
            pi_fallbacks += usize::from(fell_back);
            let formed = match corners[..] {
                [(anchor, _)] => anchor,
                _ => {
                    space.formed.mix(simd, &corners);
                    &space.formed
                }
            };
            formed.apply(simd, &mut strip, row, [0, current], &mut space.tile);
        }
        pi_fallbacks
    }
}
