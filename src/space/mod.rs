//! Where things are: points, distances, grids, and fields and noise on them.

mod correlated;
pub(crate) mod field;
pub(crate) mod grid;

pub(crate) use correlated::Correlated;
