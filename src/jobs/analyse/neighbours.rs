//! The observations near each cell.

use super::layout::Dimension;
use super::role::Role;
use super::table::Place;
use crate::analysis::{Localisation, Neighbourhood, Taper};
pub(super) use crate::space::Surface as Space;
use crate::space::{Point, Search};

/// The surface of these horizontal dimensions; `period` is the config's.
pub(super) fn surface(horizontal: &[&Dimension], period: Option<f64>) -> Space {
    match (&horizontal.iter().filter_map(|dimension| dimension.role).collect::<Vec<_>>()[..], period) {
        ([Role::Latitude, Role::Longitude], _) => Space::Sphere,
        ([Role::Longitude], _) => Space::Ring(360.0),
        ([Role::Position], Some(period)) => Space::Ring(period),
        _ => Space::Flat,
    }
}

pub(super) struct Neighbours {
    /// `None` for a cell that has nothing to update.
    cells: Vec<Option<Point>>,
    observations: Search,
    radius: f64,
    taper: Taper,
}

impl Neighbours {
    /// There are one or two `horizontal` dimensions, and `is_active` has an entry for each of their cells.
    pub(super) fn new(
        space: Space,
        horizontal: &[&Dimension],
        is_active: &[bool],
        places: &[Place],
        Localisation { radius, taper }: Localisation,
    ) -> Self {
        let point = |coordinate: &dyn Fn(&Dimension) -> f64| {
            space
                .point([0, 1].map(|axis| horizontal.get(axis).map_or(0.0, |dimension| coordinate(dimension))))
        };
        let centre = |cell: usize| point(&|axis| axis.coordinates[cell / axis.stride % axis.length]);
        let cells = is_active.iter().enumerate().map(|(cell, active)| active.then(|| centre(cell))).collect();
        let entry = |(index, place): (usize, &Place)| {
            (index, point(&|axis| axis.role.map_or(0.0, |role| place[role as usize])))
        };
        let observations = Search::new(space, places.iter().enumerate().map(entry));
        Self { cells, observations, radius, taper }
    }

    /// Whether any observation has a weight above zero at `cell`.
    pub(super) fn reach(&self, cell: usize) -> bool {
        self.weighed(cell).next().is_some()
    }

    fn weighed(&self, cell: usize) -> impl Iterator<Item = (usize, f64)> {
        self.cells[cell].iter().flat_map(|centre| {
            let within = self.observations.within(*centre, self.radius);
            let weighed = within.map(|(index, distance)| (index, self.taper.weight(distance, self.radius)));
            weighed.filter(|&(_, weight)| weight > 0.0)
        })
    }
}

impl Neighbourhood for Neighbours {
    fn near(&self, cell: usize, found: &mut Vec<(usize, f64)>) {
        found.clear();
        self.weighed(cell).for_each(|entry| found.push(entry));
        found.sort_unstable_by_key(|&(index, _)| index);
    }
}
