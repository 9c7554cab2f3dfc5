//! The search for neighbours among points.

use super::{Domain, Point, Surface};
use rstar::RTree;
use rstar::primitives::GeomWithData;

/// Numbered points, arranged so that those near a place are found quickly.
pub(crate) struct SpatialIndex {
    surface: Surface,
    tree: RTree<GeomWithData<Point, usize>>,
}

impl SpatialIndex {
    /// Each point comes with its number, and is finite.
    pub(crate) fn new(surface: Surface, points: impl IntoIterator<Item = (usize, Point)>) -> Self {
        let entries = points.into_iter().map(|(number, point)| GeomWithData::new(point, number));
        Self { surface, tree: RTree::bulk_load(entries.collect()) }
    }

    /// The index of those cells of `domain` that have a place.
    pub(crate) fn of_cells(domain: &dyn Domain) -> Self {
        Self::new(domain.surface(), (0..domain.cells()).filter_map(|cell| Some((cell, domain.point(cell)?))))
    }

    /// The points [within](Self::within) `radius` of a cell of `domain`. Where an axis closes within twice the radius,
    /// a point may come once for each way to it.
    pub(crate) fn around(
        &self,
        domain: &dyn Domain,
        cell: usize,
        radius: f64,
    ) -> impl Iterator<Item = (usize, f64)> {
        // Across a seam the search goes on from the cell's image, one period away.
        let mut images = [[0.0; 3]; 8];
        let mut count = 0;
        if let Some(centre) = domain.point(cell) {
            images[0] = centre;
            count = 1;
            for (axis, &period) in
                domain.periods().iter().enumerate().filter(|(_, period)| period.is_finite())
            {
                let own = centre[axis];
                let (to_seam, shift) =
                    if own < period / 2.0 { (own, period) } else { (period - own, -period) };
                if to_seam < radius {
                    images.copy_within(..count, count);
                    images[count..2 * count].iter_mut().for_each(|image| image[axis] += shift);
                    count *= 2;
                }
            }
        }
        images.into_iter().take(count).flat_map(move |image| self.within(image, radius))
    }

    /// Sets `found` to the points [around](Self::around) a cell, by ascending number, each at its shortest distance.
    pub(crate) fn neighbours(
        &self,
        domain: &dyn Domain,
        cell: usize,
        radius: f64,
        found: &mut Vec<(usize, f64)>,
    ) {
        found.clear();
        self.around(domain, cell, radius).for_each(|neighbour| found.push(neighbour));
        found.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        found.dedup_by_key(|(number, _)| *number);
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
