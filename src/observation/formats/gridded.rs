//! Fields that vary in space and time.

use super::ReadOptions;
use crate::Result;
use std::path::Path;

/// A quantity on a rectangle of times and positions.
#[derive(Clone, Debug)]
pub(crate) struct Gridded {
    /// Ascending; empty where it does not vary in time.
    pub times: Vec<f64>,
    /// Ascending; empty where it does not vary in space.
    pub positions: Vec<f64>,
    /// Times × positions (1 for an empty axis), all finite.
    pub values: ndarray::Array2<f64>,
    pub unit: Option<String>,
}

/// Reads a source, velocity or diffusivity from a table or from NetCDF. `variable` names its column or
/// variable; without it the file must hold just one candidate.
pub(crate) fn read_gridded(path: &Path, variable: Option<&str>, options: &ReadOptions) -> Result<Gridded> {
    todo!()
}
