//! The search for neighbours among points.

use super::{Point, Surface};
use rstar::RTree;
use rstar::primitives::GeomWithData;

/// Numbered points, in a spatial index.
pub(crate) struct Search {
    surface: Surface,
    tree: RTree<GeomWithData<Point, usize>>,
}

impl Search {
    /// Each point comes with its number, and is finite.
    pub(crate) fn new(surface: Surface, points: impl IntoIterator<Item = (usize, Point)>) -> Self {
        let entries = points.into_iter().map(|(number, point)| GeomWithData::new(point, number));
        Self { surface, tree: RTree::bulk_load(entries.collect()) }
    }

    /// The number and distance of each point within `radius`, or a hair beyond it, in no order.
    pub(crate) fn within(&self, centre: Point, radius: f64) -> impl Iterator<Item = (usize, f64)> {
        let chord = self.surface.chord_of(radius) * (1.0 + 1e-9);
        let found = self.tree.locate_within_distance(centre, chord.powi(2));
        found.map(move |entry| (entry.data, self.surface.distance(&centre, entry.geom())))
    }

    /// The number of every point and the chord to it, the nearest first.
    pub(crate) fn nearest(&self, centre: Point) -> impl Iterator<Item = (usize, f64)> {
        let found = self.tree.nearest_neighbor_iter_with_distance_2(centre);
        found.map(|(entry, square)| (entry.data, square.sqrt()))
    }
}
