//! Grids of latitude and longitude: areas, and regridding that keeps a total.

use super::{EARTH_RADIUS, wrap};
use crate::ensemble::Span;

/// Centres that differ by less than this share of a cell are the same, as in two files of single precision.
const SAME: f64 = 0.01;

/// Each axis has at least two centres, in ascending degrees. Cells are numbered row by row from the south-west.
#[derive(Clone, Debug)]
pub(crate) struct LatLon {
    pub latitudes: Vec<f64>,
    pub longitudes: Vec<f64>,
}

/// Halfway between the centres.
fn edges(centres: &[f64]) -> Vec<f64> {
    let last = centres.len() - 1;
    let inner = centres.windows(2).map(|pair| pair[0].midpoint(pair[1]));
    let ends = [1.5 * centres[0] - 0.5 * centres[1], 1.5 * centres[last] - 0.5 * centres[last - 1]];
    std::iter::once(ends[0]).chain(inner).chain([ends[1]]).collect()
}

fn sine(latitude: f64) -> f64 {
    latitude.clamp(-90.0, 90.0).to_radians().sin()
}

fn is_same(own: &[f64], other: &[f64]) -> bool {
    own.len() == other.len()
        && own.iter().zip(other).all(|(a, b)| wrap(a - b).abs() < SAME * (own[1] - own[0]))
}

/// Where `own` begins within `other`.
fn offset_in(own: &[f64], other: &[f64]) -> Option<usize> {
    other.windows(own.len()).position(|part| is_same(own, part))
}

/// For each cell between `edges`, the share of it that each of the `others` covers, as `measure` counts.
fn overlaps(edges: &[f64], others: &[f64], turns: &[f64], measure: fn(f64) -> f64) -> Vec<Vec<(usize, f64)>> {
    let of_cell = |cell: &[f64]| {
        let (low, high) = (cell[0], cell[1]);
        let mut shares = Vec::new();
        for (index, other, turn) in
            turns.iter().flat_map(|turn| others.windows(2).enumerate().map(move |(i, o)| (i, o, turn)))
        {
            let (from, to) = (low.max(other[0] + turn), high.min(other[1] + turn));
            // A sliver comes of rounded centres.
            if to - from > 1e-3 * (high - low).min(other[1] - other[0]) {
                shares.push((index, (measure(to) - measure(from)) / (measure(high) - measure(low))));
            }
        }
        shares
    };
    edges.windows(2).map(of_cell).collect()
}

impl LatLon {
    /// The cells meet halfway between these centres.
    pub(crate) fn new(latitudes: Vec<f64>, longitudes: Vec<f64>) -> Self {
        Self { latitudes, longitudes }
    }

    pub(crate) fn shape(&self) -> [usize; 2] {
        [self.latitudes.len(), self.longitudes.len()]
    }

    pub(crate) fn cells(&self) -> usize {
        self.latitudes.len() * self.longitudes.len()
    }

    /// Degrees north and east.
    pub(crate) fn centre(&self, cell: usize) -> [f64; 2] {
        [self.latitudes[cell / self.longitudes.len()], self.longitudes[cell % self.longitudes.len()]]
    }

    /// In m².
    pub(crate) fn areas(&self) -> Vec<f64> {
        let (north, east) = (edges(&self.latitudes), edges(&self.longitudes));
        let area = |row: &[f64], column: &[f64]| {
            (1e3 * EARTH_RADIUS).powi(2)
                * (column[1] - column[0]).to_radians()
                * (sine(row[1]) - sine(row[0]))
        };
        north.windows(2).flat_map(|row| east.windows(2).map(move |column| area(row, column))).collect()
    }

    /// The degrees from one longitude to the next, if they are all alike.
    pub(crate) fn spacing(&self) -> Option<f64> {
        let all = &self.longitudes;
        let step = (all[all.len() - 1] - all[0]) / (all.len() - 1) as f64;
        (0..all.len())
            .all(|index| (all[0] + index as f64 * step - all[index]).abs() < SAME * step)
            .then_some(step)
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        is_same(&self.latitudes, &other.latitudes) && is_same(&self.longitudes, &other.longitudes)
    }

    /// Each cell's number in `whole`, if this grid is a part of that.
    pub(crate) fn cells_in(&self, whole: &Self) -> Option<Vec<usize>> {
        let south = offset_in(&self.latitudes, &whole.latitudes)?;
        let west = offset_in(&self.longitudes, &whole.longitudes)?;
        let columns = self.longitudes.len();
        Some(
            (0..self.cells())
                .map(|cell| (south + cell / columns) * whole.longitudes.len() + west + cell % columns)
                .collect(),
        )
    }

    /// The share of each cell that lies within a box of south, north, west and east.
    pub(crate) fn shares_in(&self, [south, north, west, east]: [f64; 4]) -> Vec<f64> {
        let east = if east < west { east + 360.0 } else { east };
        let regridding = Regridding::between(self, &[south, north], &[west, east], 1);
        (0..self.cells()).map(|cell| regridding.coverage(cell)).collect()
    }

    /// From `other` to this grid.
    pub(crate) fn regridding(&self, other: &Self) -> Regridding {
        let mut regridding = Regridding::between(
            self,
            &edges(&other.latitudes),
            &edges(&other.longitudes),
            other.longitudes.len(),
        );
        for (shares, own, others) in [
            (&mut regridding.north, &self.latitudes, &other.latitudes),
            (&mut regridding.east, &self.longitudes, &other.longitudes),
        ] {
            if let Some(first) = offset_in(own, others) {
                *shares = (0..own.len()).map(|index| vec![(first + index, 1.0)]).collect();
            }
        }
        regridding
    }
}

impl std::fmt::Display for LatLon {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let ([rows, columns], [south, west], [north, east]) =
            (self.shape(), self.centre(0), self.centre(self.cells() - 1));
        write!(out, "{rows} × {columns} cells, from {south:.3} to {north:.3}°N and {west:.3} to {east:.3}°E")
    }
}

/// Each cell takes the mean over its area of the cells that overlap it, so every total of a flux is kept.
pub(crate) struct Regridding {
    north: Vec<Vec<(usize, f64)>>,
    east: Vec<Vec<(usize, f64)>>,
    /// Of the other grid.
    columns: usize,
}

impl Regridding {
    fn between(grid: &LatLon, north: &[f64], east: &[f64], columns: usize) -> Self {
        let is_repeated =
            east.len() > 2 && (east[east.len() - 2] - east[0] - 360.0).abs() < SAME * (east[1] - east[0]);
        let east = &east[..east.len() - usize::from(is_repeated)];
        let mut east =
            overlaps(&edges(&grid.longitudes), east, &[-720.0, -360.0, 0.0, 360.0, 720.0], |east| east);
        // A last column that does not repeat the first may still overlap it.
        for shares in &mut east {
            let whole = shares.iter().map(|(_, share)| share).sum::<f64>();
            shares.iter_mut().filter(|_| whole > 1.001).for_each(|(_, share)| *share /= whole);
        }
        Self { north: overlaps(&edges(&grid.latitudes), north, &[0.0], sine), east, columns }
    }

    /// The other grid's cells under `cell`, each with the share that it covers.
    pub(crate) fn under(&self, cell: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let (north, east) = (&self.north[cell / self.east.len()], &self.east[cell % self.east.len()]);
        north.iter().flat_map(move |(row, a)| {
            east.iter().map(move |(column, b)| (row * self.columns + column, a * b))
        })
    }

    pub(crate) fn coverage(&self, cell: usize) -> f64 {
        self.under(cell).map(|(_, share)| share).sum()
    }
}

/// Named sets of a grid's cells, each with the share of every cell that it has.
#[derive(Clone, Debug, Default)]
pub(crate) struct Regions {
    pub names: Vec<String>,
    pub shares: Vec<Span>,
}

impl Regions {
    /// Returns false, and adds nothing, if the region has no cell.
    pub(crate) fn add(&mut self, name: String, shares: &[f64]) -> bool {
        let inside = |share: &f64| *share > 0.0;
        let Some((first, last)) = shares.iter().position(inside).zip(shares.iter().rposition(inside)) else {
            return false;
        };
        self.names.push(name);
        self.shares.push(Span { first, weights: shares[first..=last].to_vec() });
        true
    }

    /// For each of the `cells`, the first region that has over half of it.
    pub(crate) fn of_cells(&self, cells: usize) -> Vec<Option<usize>> {
        let mut owners = vec![None; cells];
        for (region, span) in self.shares.iter().enumerate() {
            span.cells()
                .filter(|&(_, share)| share > 0.5)
                .for_each(|(cell, _)| _ = owners[cell].get_or_insert(region));
        }
        owners
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn global(rows: usize, columns: usize, west: f64) -> LatLon {
        let centres = |count: usize, first: f64, span: f64| {
            (0..count).map(|at| first + (at as f64 + 0.5) * span / count as f64).collect()
        };
        LatLon { latitudes: centres(rows, -90.0, 180.0), longitudes: centres(columns, west, 360.0) }
    }

    #[test]
    fn regridding_across_the_seam_keeps_the_globes_area_and_total() {
        let (fine, coarse) = (global(17, 23, 0.0), global(7, 10, -180.0));
        let sphere = 4.0 * std::f64::consts::PI * 6.371e6 * 6.371e6;
        assert!((coarse.areas().iter().sum::<f64>() / sphere - 1.0).abs() < 1e-12);
        let (flux, regridding) = (|cell: usize| (cell % 13) as f64, coarse.regridding(&fine));
        let before: f64 = fine.areas().iter().enumerate().map(|(cell, area)| area * flux(cell)).sum();
        let mean =
            |cell: usize| regridding.under(cell).map(|(other, share)| share * flux(other)).sum::<f64>();
        let after: f64 = coarse.areas().iter().enumerate().map(|(cell, area)| area * mean(cell)).sum();
        assert!((after / before - 1.0).abs() < 1e-12);
    }
}
