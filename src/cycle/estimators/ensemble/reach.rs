//! Which of a step's observations weigh on what has no cell of its own: a region of the source, or a parameter.
//!
//! Such an unknown takes one analysis, with the largest taper that each observation has in any of the cells that it
//! acts on. To average the cells' own analyses would dilute it with those that learn nothing.

use super::nearby::{Sighting, positions};
use super::pooling;
use crate::analysis::{Line, Zone};
use crate::cycle::Settings;
use crate::ensemble::Ensemble;
use crate::prior::Role;
use ndarray::{Axis, s};
use std::ops::Range;

/// A parameter that is seen by many observations is analysed in at most this many of their cells.
const MOST_COPIES: usize = 256;

/// The index and the taper of some observations.
type Near = Vec<(usize, f64)>;

/// Observations count among the step's used ones, until [`Reach::renumber`].
pub(super) struct Reach {
    /// This rank's cells of the source's regions.
    pub zones: Vec<Zone>,
    /// For each row of the parameters' analysis, the ascending parameter that it is a copy of.
    pub copied: Vec<usize>,
    /// Under localisation, each of those rows' observations.
    pub near_copies: Vec<Near>,
}

impl Reach {
    /// Whether there is any such unknown. `regions` has the cells of each region.
    pub(super) fn is_needed(settings: &Settings, regions: &[Vec<usize>]) -> bool {
        !regions.is_empty() || settings.parameters.iter().any(|parameter| parameter.estimate)
    }

    /// `used` ascends by position, and is that of all ranks where this is needed. `own` are this rank's cells.
    pub(super) fn new(
        settings: &Settings,
        used: &[Sighting],
        regions: &[Vec<usize>],
        own: Range<usize>,
    ) -> Self {
        let grid = settings.grid();
        let estimated = (0..settings.parameters.len()).filter(|&index| settings.parameters[index].estimate);
        let mut reach = Self { zones: Vec::new(), copied: Vec::new(), near_copies: Vec::new() };
        if !Self::is_needed(settings, regions) {
            return reach;
        }
        let positions = positions(used);
        let Some(line) = settings.filter.line(grid.centres(), &positions, grid.period()) else {
            return Self { copied: estimated.collect(), ..reach };
        };
        for cells in regions.iter().filter(|cells| cells.iter().any(|cell| own.contains(cell))) {
            let near = line.near_any(cells);
            for run in cells.chunk_by(|a, b| a + 1 == *b) {
                let first = run[0].clamp(own.start, own.end) - own.start;
                let last = (run[0] + run.len()).clamp(own.start, own.end) - own.start;
                reach.zones.extend((first < last).then(|| Zone { cells: first..last, near: near.clone() }));
            }
        }
        reach.zones.sort_by_key(|zone| zone.cells.start);

        let mut observed: Vec<usize> = Vec::new();
        let mut entered = vec![Vec::new(); settings.parameters.len()];
        for observation in used {
            let cell = grid.cell_at(observation.position);
            observed.push(cell);
            observation
                .parameters
                .iter()
                .flatten()
                .for_each(|&parameter| entered[parameter as usize].push(cell));
        }
        for index in estimated {
            let parameter = &settings.parameters[index];
            let mut cells = match (parameter.cell, parameter.role) {
                (Some(cell), _) => vec![cell],
                (None, Role::Model | Role::Inflow) => observed.clone(),
                (None, _) => std::mem::take(&mut entered[index]),
            };
            cells.sort_unstable();
            cells.dedup();
            reach.near_copies.extend(match settings.format_1 {
                true => pooling::copies(line, parameter, grid.cells()),
                false => copies(line, &cells, settings.filter.members),
            });
            reach.copied.resize(reach.near_copies.len(), index);
        }
        reach
    }

    /// The rows of the parameters' analysis.
    pub(super) fn copies_of(&self, departures: &Ensemble) -> Ensemble {
        departures.select(Axis(0), &self.copied).as_standard_layout().into_owned()
    }

    /// Sets each parameter to the mean of its `copies`.
    pub(super) fn read_copies(&self, copies: &Ensemble, departures: &mut Ensemble) {
        let mut first = 0;
        for run in self.copied.chunk_by(|a, b| a == b) {
            let sum = copies.slice(s![first..first + run.len(), ..]).sum_axis(Axis(0));
            departures.row_mut(run[0]).assign(&(sum / run.len() as f64));
            first += run.len();
        }
    }

    /// The observations that any zone or parameter needs, in no order.
    pub(super) fn needed(&self) -> impl Iterator<Item = usize> + '_ {
        let lists = self.zones.iter().map(|zone| &zone.near).chain(&self.near_copies);
        lists.flatten().map(|&(index, _)| index)
    }

    /// Counts the observations among the ascending `numbers` alone.
    pub(super) fn renumber(&mut self, numbers: &[usize]) {
        let lists = self.zones.iter_mut().map(|zone| &mut zone.near).chain(&mut self.near_copies);
        lists.flatten().for_each(|(index, _)| *index = numbers.partition_point(|number| number < index));
    }
}

/// The observations of each analysis of a parameter that acts on `cells`; it takes the mean of these analyses.
///
/// There is one, unless that would have so many observations that chance correlations use up the members' spread.
/// Then each cell makes its own, which is slower to learn but cannot collapse.
fn copies(line: Line, cells: &[usize], members: usize) -> Vec<Near> {
    let joint = line.near_any(cells);
    if cells.len() <= 1 || 2 * joint.len() < members {
        return vec![joint];
    }
    cells.iter().step_by(cells.len().div_ceil(MOST_COPIES)).map(|&cell| line.near_any(&[cell])).collect()
}
