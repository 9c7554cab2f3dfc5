//! Which observations weigh on each row, and how much.

use super::Setup;
use super::observations::{ComparedRow, Observed};
use super::prepare::vertical_unit;
use super::setup::BlockSetup;
use super::state::Round;
use super::survey::StateVariable;
use crate::analysis::{Lattice, Localisation, Neighbourhood, Zone};
use crate::io::grid::{LevelUnit, Levels, VariableShape};
use crate::parallel::*;
use crate::space::{Domain, Point, SpatialIndex, Surface};
use std::ops::Range;

/// Observations by their index in the evidence, each with its taper.
type TaperedObservations = Vec<(usize, f64)>;

/// The observations that are assimilated, ready to be searched.
pub(super) struct ObservationIndex<'a> {
    setup: &'a Setup,
    surface: Surface,
    /// For each block, its indices in the evidence and its points.
    blocks: Vec<(Range<usize>, SpatialIndex)>,
    /// The height of each observation, on the scale of the vertical radius; NaN where it has no level.
    heights: Vec<f64>,
    unit: Option<&'a LevelUnit>,
}

impl<'a> ObservationIndex<'a> {
    pub(super) fn new(setup: &'a Setup, variables: &'a [StateVariable], observed: &[Observed]) -> Self {
        let shape = &variables[0].shape;
        let surface = shape.surface(setup.period);
        let roles = shape.roles();
        let mut blocks = Vec::new();
        let mut heights = Vec::new();
        for block in observed {
            let first = heights.len();
            heights.extend(block.used().map(|one| one.height));
            let searched = block.used().filter(|_| setup.filter.localisation.is_some());
            let points = searched.map(|one: &ComparedRow| surface.point(one.horizontal(&roles)));
            blocks.push((first..heights.len(), SpatialIndex::new(surface, (first..).zip(points))));
        }
        Self { setup, surface, blocks, heights, unit: vertical_unit(setup, variables) }
    }

    pub(super) fn reach(&'a self, variable: &'a StateVariable) -> VariableNeighbours<'a> {
        let levels =
            variable.levels.as_ref().zip(self.unit).filter(|(levels, unit)| levels.unit.is_like(unit));
        let blocks = self.setup.blocks.iter().map(|block| block.may_change(&variable.name)).collect();
        let domain = VariableCells { shape: &variable.shape, surface: self.surface };
        VariableNeighbours { network: self, variable, domain, cells: variable.shape.cells(), blocks, levels }
    }
}

/// The horizontal cells of a variable, on the surface that the observations lie on.
struct VariableCells<'a> {
    shape: &'a VariableShape,
    surface: Surface,
}

impl Domain for VariableCells<'_> {
    fn cells(&self) -> usize {
        self.shape.cells()
    }

    fn surface(&self) -> Surface {
        self.surface
    }

    fn point(&self, cell: usize) -> Option<Point> {
        let centre = self.shape.centre(cell);
        (!centre[0].is_nan()).then(|| self.surface.point(centre))
    }
}

/// The observations as one variable sees them.
pub(super) struct VariableNeighbours<'a> {
    network: &'a ObservationIndex<'a>,
    variable: &'a StateVariable,
    domain: VariableCells<'a>,
    cells: usize,
    /// Whether each block may change it.
    blocks: Vec<bool>,
    /// The variable's levels and the unit of the vertical radius, if it is localised vertically.
    levels: Option<(&'a Levels, &'a LevelUnit)>,
}

impl VariableNeighbours<'_> {
    /// Whether each row has its own analysis, and not each cell.
    pub(super) fn is_vertical(&self) -> bool {
        self.levels.is_some()
    }

    /// Whether the same analyses serve both variables.
    pub(super) fn is_like(&self, other: &Self) -> bool {
        let levels = |reach: &Self| {
            reach.levels.map(|(levels, _)| (levels.source.clone(), reach.variable.shape.describe()))
        };
        self.blocks == other.blocks
            && levels(self) == levels(other)
            && self.variable.shape.shares_cells_with(&other.variable.shape)
    }

    fn sources(&self) -> impl Iterator<Item = (&BlockSetup, &(Range<usize>, SpatialIndex))> {
        let all = self.network.setup.blocks.iter().zip(&self.network.blocks);
        all.zip(&self.blocks).filter(|(_, may_change)| **may_change).map(|(source, _)| source)
    }

    /// Without localisation: what this many rows see, unless that is every observation.
    pub(super) fn zone(&self, rows: usize) -> Option<Zone> {
        let near = self.sources().flat_map(|(_, (indices, _))| indices.clone()).map(|index| (index, 1.0));
        self.blocks.contains(&false).then(|| Zone { cells: 0..rows, near: near.collect() })
    }

    /// The observations that weigh on `cell`, each with its horizontal taper, in no order.
    fn around(&self, cell: usize, localisation: Localisation) -> impl Iterator<Item = (usize, f64)> {
        self.sources().flat_map(move |(block, (_, index))| {
            let radius = block.radius.unwrap_or(localisation.radius);
            let within = index.around(&self.domain, cell, radius);
            let weighed =
                within.map(move |(index, distance)| (index, localisation.taper.weight(distance, radius)));
            weighed.filter(|&(_, weight)| weight > 0.0)
        })
    }

    /// The height of `row` on the scale of the vertical radius; NaN if it has none.
    fn height(&self, row: usize) -> f64 {
        self.levels.map_or(f64::NAN, |(levels, unit)| levels.unit.height(levels.at(row), unit))
    }

    /// The vertical taper of the observation `index` at `height`.
    fn vertical(&self, index: usize, height: f64, localisation: Localisation) -> f64 {
        let distance = (self.network.heights[index] - height).abs();
        let radius = self.network.setup.vertical.filter(|_| !distance.is_nan());
        radius.map_or(1.0, |radius| localisation.taper.weight(distance, radius))
    }

    /// Whether any observation weighs on the variable's `row`.
    pub(super) fn reaches(&self, row: usize) -> bool {
        let Some(localisation) = self.network.setup.filter.localisation else {
            return self.sources().any(|(_, (indices, _))| !indices.is_empty());
        };
        let height = self.height(row);
        let mut around = self.around(row % self.cells, localisation);
        around.any(|(index, weight)| weight * self.vertical(index, height, localisation) > 0.0)
    }

    /// The neighbours within the part of `rank`. `is_active` says which of its cells, or under vertical localisation its
    /// rows, have anything to update. A cell's neighbours are kept for all its levels if they are at most `kept`.
    pub(super) fn of_part<'b>(
        &'b self,
        round: &'b Round,
        rank: usize,
        is_active: Vec<bool>,
        kept: usize,
    ) -> Option<PartNeighbours<'b>> {
        let localisation = self.network.setup.filter.localisation?;
        let list = |cell: usize| {
            let mut found: TaperedObservations = self.around(cell, localisation).take(kept + 1).collect();
            found.sort_unstable_by_key(|&(index, _)| index);
            (found.len() <= kept).then(|| found.into_boxed_slice())
        };
        let listed = if self.is_vertical() { round.parts[rank].clone() } else { 0..0 };
        Some(PartNeighbours {
            reach: self,
            localisation,
            round,
            rank,
            is_active,
            lists: listed.into_par_iter().map(list).collect(),
        })
    }
}

/// A cell's observations and their weights, found once for all its rows.
type CellNeighbours = Box<[(usize, f64)]>;

/// The observations near each cell, or each row, of a part.
pub(super) struct PartNeighbours<'a> {
    reach: &'a VariableNeighbours<'a>,
    localisation: Localisation,
    round: &'a Round,
    rank: usize,
    is_active: Vec<bool>,
    lists: Vec<Option<CellNeighbours>>,
}

impl PartNeighbours<'_> {
    fn row(&self, index: usize) -> Option<usize> {
        self.round.row(self.rank, index).filter(|_| self.is_active[index])
    }
}

impl Neighbourhood for PartNeighbours<'_> {
    fn near(&self, index: usize, found: &mut TaperedObservations) {
        found.clear();
        let Some(row) = self.row(index) else { return };
        match self.lists.get(index % self.round.width(self.rank)) {
            Some(Some(list)) => found.extend_from_slice(list),
            _ => {
                self.reach
                    .around(row % self.reach.cells, self.localisation)
                    .for_each(|entry| found.push(entry));
                found.sort_unstable_by_key(|&(index, _)| index);
            }
        }
        if self.reach.is_vertical() {
            let height = self.reach.height(row);
            found.retain_mut(|(index, weight)| {
                *weight *= self.reach.vertical(*index, height, self.localisation);
                *weight > 0.0
            });
        }
    }

    fn lattice(&self) -> Option<Lattice> {
        Some(Lattice {
            shape: self.reach.variable.shape.lattice()?,
            first: self.round.parts[self.rank].start,
        })
    }

    fn near_in_lattice(&self, cell: usize, found: &mut TaperedObservations) {
        found.clear();
        found.extend(self.reach.around(cell, self.localisation));
        found.sort_unstable_by_key(|&(index, _)| index);
    }

    fn reaches(&self, index: usize) -> bool {
        self.row(index).is_some_and(|row| self.reach.reaches(row))
    }
}
