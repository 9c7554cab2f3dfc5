//! The observations near each cell, through a spatial index.
//!
//! Places become points in three dimensions, on a sphere or a circle where the grid closes on itself. The
//! straight line between two points then grows with their distance, and no seam or pole is special.

use super::layout::Dimension;
use super::role::Role;
use super::table::Place;
use crate::analysis::{Localisation, Neighbourhood, Taper};
use rstar::RTree;
use rstar::primitives::GeomWithData;
use std::f64::consts::{FRAC_PI_2, TAU};

/// The Earth's mean radius, km.
const EARTH: f64 = 6371.0;

type Point = [f64; 3];

#[derive(Clone, Copy, Debug)]
pub(super) enum Space {
    Sphere,
    /// With its circumference.
    Ring(f64),
    /// A line or a plane.
    Flat,
}

impl Space {
    /// The space of these horizontal dimensions; `period` is the config's.
    pub(super) fn of(horizontal: &[&Dimension], period: Option<f64>) -> Self {
        match (&horizontal.iter().filter_map(|dimension| dimension.role).collect::<Vec<_>>()[..], period) {
            ([Role::Latitude, Role::Longitude], _) => Self::Sphere,
            ([Role::Longitude], _) => Self::Ring(360.0),
            ([Role::Position], Some(period)) => Self::Ring(period),
            _ => Self::Flat,
        }
    }

    /// `coordinates` are those of the horizontal dimensions, and 0 where there is no second.
    fn point(self, [first, second]: [f64; 2]) -> Point {
        match self {
            Self::Sphere => {
                let (north, east) = (first.to_radians(), second.to_radians());
                [north.cos() * east.cos(), north.cos() * east.sin(), north.sin()]
            }
            Self::Ring(period) => [(TAU * first / period).cos(), (TAU * first / period).sin(), 0.0],
            Self::Flat => [first, second, 0.0],
        }
    }

    /// The radius of the sphere or the circle, whose points are kept on one of radius 1.
    fn curve(self) -> Option<f64> {
        match self {
            Self::Sphere => Some(EARTH),
            Self::Ring(period) => Some(period / TAU),
            Self::Flat => None,
        }
    }

    fn distance(self, a: &Point, b: &Point) -> f64 {
        let chord = a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt();
        self.curve().map_or(chord, |curve| 2.0 * curve * (0.5 * chord).min(1.0).asin())
    }

    /// A little more than the chord of `distance`.
    fn chord(self, distance: f64) -> f64 {
        let exact =
            self.curve().map_or(distance, |curve| 2.0 * (0.5 * distance / curve).min(FRAC_PI_2).sin());
        exact * (1.0 + 1e-9)
    }
}

pub(super) struct Neighbours {
    space: Space,
    /// `None` for a cell that has nothing to update.
    cells: Vec<Option<Point>>,
    observations: RTree<GeomWithData<Point, usize>>,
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
            GeomWithData::new(point(&|axis| axis.role.map_or(0.0, |role| place[role as usize])), index)
        };
        let observations = RTree::bulk_load(places.iter().enumerate().map(entry).collect());
        Self { space, cells, observations, radius, taper }
    }

    /// Whether any observation has a weight above zero at `cell`.
    pub(super) fn reach(&self, cell: usize) -> bool {
        self.weighed(cell).next().is_some()
    }

    fn weighed(&self, cell: usize) -> impl Iterator<Item = (usize, f64)> {
        self.cells[cell].iter().flat_map(|centre| {
            let within =
                self.observations.locate_within_distance(*centre, self.space.chord(self.radius).powi(2));
            let weight = |point| self.taper.weight(self.space.distance(centre, point), self.radius);
            within.map(move |entry| (entry.data, weight(entry.geom()))).filter(|&(_, weight)| weight > 0.0)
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
