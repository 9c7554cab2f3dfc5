//! What every kind of grid can say of its cells.

use super::{Point, Surface};

/// Numbered cells on a surface: a line, latitude by longitude, a mesh, or points that lie anywhere.
///
/// The search for neighbours ([`super::SpatialIndex`]) and regions ([`super::Regions`]) need no more than this.
pub(crate) trait Domain: Sync {
    /// The number of cells.
    fn cells(&self) -> usize;

    /// The surface along which distances between cells are measured.
    fn surface(&self) -> Surface;

    /// The centre of `cell` on that surface; `None` for a cell that has no place, as over a mesh's land.
    fn point(&self, cell: usize) -> Option<Point>;

    /// For each axis of a flat domain, the length after which it closes on itself, or infinity. Points lie between 0
    /// and that length. It may be empty if no axis closes.
    fn periods(&self) -> &[f64] {
        &[]
    }
}
