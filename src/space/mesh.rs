//! Grids with a latitude and a longitude for each cell: curvilinear, cubed-sphere and unstructured.

use super::axis::Stencil;
use super::polygon::{self, Corner, ROUNDING};
use super::surface::chord;
use super::{Domain, Point, SpatialIndex, Surface, wrap};
use std::sync::OnceLock;

/// Degrees within which two coordinates are the same. It covers rounding to single precision.
const SAME: f64 = 1e-4;

/// A triangle with a side of more cells than this spans a gap in the grid.
const LONGEST_SIDE: f64 = 2.0;

/// Cells further than this many degrees of longitude from a place are beside a pole.
const BESIDE_POLE: f64 = 60.0;

pub(crate) struct Mesh {
    /// Each cell's degrees north and east; NaN for a cell that has none.
    centres: Vec<[f64; 2]>,
    /// The rows and columns of each face, where cells that are neighbours by index are neighbours in fact.
    face: Option<[usize; 2]>,
    search: OnceLock<SpatialIndex>,
}

/// Four neighbouring cells, and where a place lies among them.
struct Quadrilateral {
    cells: [usize; 4],
    shares: [f64; 2],
    /// Along its rows and its columns: whether it is the face's first, and whether its last.
    edges: [[bool; 2]; 2],
}

impl Quadrilateral {
    /// The weights, if the place is inside, or beyond the face's edge by no more than `margin` cells.
    fn weights(&self, margin: f64) -> Option<Stencil> {
        let holds = |(share, [is_first, is_last]): (&f64, [bool; 2])| {
            let beyond = |is_edge: bool| ROUNDING + if is_edge { margin } else { 0.0 };
            (-beyond(is_first)..=1.0 + beyond(is_last)).contains(share)
        };
        let weights = polygon::bilinear(self.shares.map(|share| share.clamp(0.0, 1.0)));
        let weights = self.cells.into_iter().zip(weights).filter(|&(_, weight)| weight > 0.0);
        self.shares.iter().zip(self.edges).all(holds).then(|| weights.collect())
    }
}

impl Mesh {
    /// The rows and columns of each face, if it has faces and every cell has a place.
    pub(crate) fn whole_face(&self) -> Option<[usize; 2]> {
        self.face.filter(|_| self.centres.iter().all(|centre| !centre[0].is_nan()))
    }

    /// `centres` run through dimensions of these `lengths`, the last the fastest.
    pub(crate) fn new(centres: Vec<[f64; 2]>, lengths: &[usize]) -> Self {
        let whole =
            |centre: [f64; 2]| if (centre[0] + centre[1]).is_finite() { centre } else { [f64::NAN; 2] };
        let centres = centres.into_iter().map(whole).collect();
        Self { centres, face: lengths.last_chunk().copied(), search: OnceLock::new() }
    }

    pub(crate) fn centres(&self) -> &[[f64; 2]] {
        &self.centres
    }

    /// Whether it has these `centres`, but for rounding.
    pub(crate) fn matches(&self, centres: impl ExactSizeIterator<Item = [f64; 2]>) -> bool {
        let same = |(own, other): (&[f64; 2], [f64; 2])| {
            let is_near = (own[0] - other[0]).abs() < SAME && wrap(own[1] - other[1]).abs() < SAME;
            is_near || own[0].is_nan() && other[0].is_nan()
        };
        self.centres.len() == centres.len() && self.centres.iter().zip(centres).all(same)
    }

    /// The cells around `place` and their weights, each above zero; `None` if it is outside.
    ///
    /// Within a face they are bilinear. Across seams and poles, and on an unstructured grid, they are linear in
    /// a Delaunay triangle. Over the outer half of an outermost cell the field is constant outwards.
    pub(crate) fn weights(&self, place: [f64; 2]) -> Option<Stencil> {
        let point = Surface::Sphere.point(place);
        let nearest = self.nearest(point, 4);
        let &first = nearest.first()?;
        let apart = chord(&point, &self.centre_point(first));
        // A centre as a table gives it, rounded to some decimals.
        if apart < 1e-12 || apart < 3e-7 && apart < 1e-3 * self.spacing(first) {
            return Some(vec![(first, 1.0)]);
        }
        let around: Vec<_> = nearest.iter().flat_map(|&cell| self.quadrilaterals(cell, place)).collect();
        if let Some(weights) = around.iter().find_map(|one| one.weights(0.0)) {
            return Some(weights);
        }
        if nearest.iter().all(|&cell| apart > self.spacing(cell)) {
            return None;
        }
        let in_edge_cell = || match self.face {
            Some(_) => around.iter().find_map(|one| one.weights(0.5005)),
            None => (apart <= 0.5 * self.neighbour(first, 1)).then(|| vec![(first, 1.0)]),
        };
        [16, 128, 1024].into_iter().find_map(|count| self.triangle(place, count)).or_else(in_edge_cell)
    }

    fn centre_point(&self, cell: usize) -> Point {
        Surface::Sphere.point(self.centres[cell])
    }

    fn search(&self) -> &SpatialIndex {
        self.search.get_or_init(|| SpatialIndex::of_cells(self))
    }

    /// The `count` cells nearest to `point`, the nearest first. Of cells that repeat each other, as at a seam, the first in the file leads.
    fn nearest(&self, point: Point, count: usize) -> Vec<usize> {
        let mut found: Vec<(usize, f64)> = self.search().nearest(point).take(count).collect();
        found.sort_by(|a, b| a.1.total_cmp(&b.1).then(a.0.cmp(&b.0)));
        found.into_iter().map(|(cell, _)| cell).collect()
    }

    /// The chord from `cell` to the last of its `count` nearest neighbours.
    fn neighbour(&self, cell: usize, count: usize) -> f64 {
        let others = self.search().nearest(self.centre_point(cell)).filter(|&(_, chord)| chord > 1e-9);
        others.take(count).last().map_or(0.0, |(_, chord)| chord)
    }

    /// The longest chord from `cell` to a cell beside it.
    fn spacing(&self, cell: usize) -> f64 {
        let Some([rows, columns]) = self.face else { return self.neighbour(cell, 6) };
        let row = cell / columns % rows;
        let column = cell % columns;
        let beside = [
            (row > 0).then(|| cell - columns),
            (row + 1 < rows).then(|| cell + columns),
            (column > 0).then(|| cell - 1),
            (column + 1 < columns).then(|| cell + 1),
        ];
        beside
            .into_iter()
            .flatten()
            .map(|other| chord(&self.centre_point(cell), &self.centre_point(other)))
            .fold(0.0, f64::max)
    }

    /// The quadrilaterals that have `cell` for a corner.
    fn quadrilaterals(&self, cell: usize, place: [f64; 2]) -> Vec<Quadrilateral> {
        let Some([rows, columns]) = self.face else { return Vec::new() };
        let row = cell / columns % rows;
        let column = cell % columns;
        let behind = |[up, left]: [usize; 2]| {
            let top = row.checked_sub(up).filter(|top| top + 1 < rows)?;
            let side = column.checked_sub(left).filter(|side| side + 1 < columns)?;
            let first = cell - up * columns - left;
            let cells = [first, first + 1, first + columns, first + columns + 1];
            let shares = polygon::shares(self.chart(place, &cells).try_into().ok()?)?;
            let edges = [[top == 0, top + 2 == rows], [side == 0, side + 2 == columns]];
            Some(Quadrilateral { cells, shares, edges })
        };
        [[0, 0], [0, 1], [1, 0], [1, 1]].into_iter().filter_map(behind).collect()
    }

    /// The weights within the Delaunay triangle of the `count` nearest cells that holds `place`.
    fn triangle(&self, place: [f64; 2], count: usize) -> Option<Stencil> {
        let cells = self.nearest(Surface::Sphere.point(place), count);
        let found = polygon::delaunay(&self.chart(place, &cells))?;
        let weights: Stencil = found.into_iter().map(|(corner, weight)| (cells[corner], weight)).collect();
        let corners = || weights.iter().map(|&(cell, _)| cell);
        let longest = LONGEST_SIDE * corners().map(|cell| self.spacing(cell)).fold(0.0, f64::max);
        let is_small = corners()
            .all(|a| corners().all(|b| chord(&self.centre_point(a), &self.centre_point(b)) <= longest));
        is_small.then_some(weights)
    }

    /// The cells in a plane with `place` at its origin: that of latitude and longitude, or beside a pole the
    /// stereographic one.
    fn chart(&self, [north, east]: [f64; 2], cells: &[usize]) -> Vec<Corner> {
        let (sin, cos) = north.to_radians().sin_cos();
        let turned = || cells.iter().map(|&cell| [self.centres[cell][0], wrap(self.centres[cell][1] - east)]);
        if turned().all(|centre| centre[1].abs() < BESIDE_POLE) {
            return turned().map(|centre| [centre[1] * cos, centre[0] - north]).collect();
        }
        let project =
            |[x, y, z]: Point| [y, z * cos - x * sin].map(|along| along / (1.0 + x * cos + z * sin));
        turned().map(|centre| project(Surface::Sphere.point(centre))).collect()
    }
}

impl Domain for Mesh {
    fn cells(&self) -> usize {
        self.centres.len()
    }

    fn surface(&self) -> Surface {
        Surface::Sphere
    }

    fn point(&self, cell: usize) -> Option<Point> {
        (!self.centres[cell][0].is_nan()).then(|| self.centre_point(cell))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::rngs::Xoshiro256PlusPlus;
    use rand::{RngExt, SeedableRng};

    fn anywhere(random: &mut Xoshiro256PlusPlus) -> [f64; 2] {
        [random.random_range(-1.0..1.0f64).asin().to_degrees(), random.random_range(-180.0..180.0)]
    }

    /// Where the weights put a place, in degrees north and east of where it is.
    fn miss(mesh: &Mesh, place: [f64; 2], weights: &Stencil) -> f64 {
        let off = |axis: usize| -> f64 {
            weights.iter().map(|&(cell, weight)| weight * wrap(mesh.centres[cell][axis] - place[axis])).sum()
        };
        off(0).hypot(off(1))
    }

    #[test]
    fn a_globe_has_no_outside_and_a_linear_field_is_exact_away_from_the_poles() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let regular: Vec<_> =
            (0..36 * 72).map(|cell| [(cell / 72) as f64 * 5.0 - 87.5, (cell % 72) as f64 * 5.0]).collect();
        let turn = |&centre: &[f64; 2]| crate::space::projection::unrotate(centre, [40.0, -170.0]);
        let spiral =
            |cell: i32| [(f64::from(cell) / 1500.0 - 0.9997).asin().to_degrees(), f64::from(cell) * 137.508];
        for mesh in [
            Mesh::new(regular.iter().map(turn).collect(), &[36, 72]),
            Mesh::new(regular, &[36, 72]),
            Mesh::new((0..3000).map(spiral).collect(), &[3000]),
        ] {
            let special = [[90.0, 0.0], [-89.0, 33.0], [10.0, -2.0], [40.0, -170.0], [39.0, -169.0]];
            for place in (0..2000).map(|_| anywhere(&mut random)).chain(special) {
                let weights = mesh.weights(place).unwrap_or_else(|| panic!("{place:?} is outside"));
                assert!((weights.iter().map(|found| found.1).sum::<f64>() - 1.0).abs() < 1e-9);
                assert!(weights.iter().all(|found| found.1 > 0.0));
                assert!(place[0].abs() > 70.0 || miss(&mesh, place, &weights) < 1e-9, "{place:?}");
            }
            assert_eq!(mesh.weights(mesh.centres[1234]), Some(vec![(1234, 1.0)]));
        }
    }

    #[test]
    fn a_region_ends_half_a_cell_beyond_its_centres_and_a_hole_in_it_is_outside() {
        let centres = || (0..400).map(|cell| [f64::from(cell / 20), f64::from(cell % 20) + 170.0]);
        let is_land =
            |centre: &[f64; 2]| (6.0..14.0).contains(&centre[0]) && (176.0..184.0).contains(&centre[1]);
        let blanked = centres().map(|centre| if is_land(&centre) { [f64::NAN; 2] } else { centre });
        let sea: Vec<_> = centres().filter(|centre| !is_land(centre)).collect();
        for mesh in [Mesh::new(blanked.collect(), &[20, 20]), Mesh::new(sea, &[336])] {
            assert_eq!(mesh.weights([-0.4, 170.0]), Some(vec![(0, 1.0)]));
            assert!(miss(&mesh, [2.3, -179.6], &mesh.weights([2.3, -179.6]).unwrap()) < 1e-9);
            for outside in [[-0.6, 175.0], [5.0, 169.4], [9.5, 179.5], [-10.0, 0.0]] {
                assert_eq!(mesh.weights(outside), None, "{outside:?}");
            }
        }
    }
}
