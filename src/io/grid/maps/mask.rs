//! Regions from a map of whole numbers, which index a list of names.

use crate::Result;
use crate::io::ReadOptions;
use crate::io::cf::Dataset;
use crate::io::grid::AxisRole;
use crate::io::grid::fills::Unpacker;
use crate::io::grid::planes::{MapVariable, SlotDimension};
use crate::space::Regions;
use crate::space::lat_lon::LatLon;
use std::collections::BTreeSet;
use std::path::Path;

/// The regions that have a cell in `grid`, by ascending number. A cell whose number is missing or negative is in none.
pub(crate) fn read_regions(path: &Path, options: &ReadOptions, grid: &LatLon) -> Result<Regions> {
    let dataset = Dataset::open(path)?;
    // A mask has the footprints' cells or is refused, so no caution about its bounds matters.
    let planes = MapVariable::find(&dataset, options, &["country", "basis", "region"], &mut Vec::new())?;
    let name = planes.field.name();
    let cells = grid.cells_in(&planes.grid).ok_or_else(|| {
        dataset.error(format!(
            "`{name}` has {}, but the footprints have {grid}; draw the regions on their grid",
            planes.grid
        ))
    })?;
    if planes.field.along(AxisRole::Time).is_some_and(|time| time.length != 1) {
        return Err(
            dataset.error(format!("`{name}` has several times, but regions cannot change; select one"))
        );
    }
    let mut whole = [(0, vec![f64::NAN; planes.grid.cells()])];
    planes.read(
        &mut whole,
        SlotDimension::HoursBack,
        &Unpacker::of_field(&planes.field.variable, options),
    )?;
    let numbers: Vec<f64> = cells.iter().map(|&cell| whole[0].1[cell]).collect();
    let present = || numbers.iter().filter(|&&number| number >= 0.0);
    if let Some(share) = present().find(|number| number.fract() != 0.0) {
        return Err(
            dataset.error(format!("`{name}` holds {share}; each cell needs the whole number of its region"))
        );
    }
    let names = dataset.variable("name").map(|names| dataset.words(&names)).transpose()?;
    let along =
        dataset.variable("name").and_then(|names| dataset.variable(&names.dimensions().first()?.name()));
    let codes = along.filter(crate::io::cf::is_numeric).map(|codes| dataset.numbers(&codes)).transpose()?;
    let entry = |number: usize| {
        codes.as_ref().map_or(Some(number), |codes| codes.iter().position(|&code| code == number as f64))
    };
    let mut regions = Regions::default();
    for number in present().map(|&number| number as usize).collect::<BTreeSet<_>>() {
        let label = match names.as_ref().map(|names| names.get(entry(number)?)) {
            None => number.to_string(),
            Some(Some(label)) if regions.names.contains(label) || label.is_empty() => {
                format!("{label} {number}").trim().to_owned()
            }
            Some(Some(label)) => label.clone(),
            Some(None) => {
                return Err(dataset.error(format!(
                    "`{name}` holds {number}, but `name` has no such entry; it counts from 0, unless its dimension has a coordinate"
                )));
            }
        };
        regions.add(label, &numbers.iter().map(|&own| f64::from(own == number as f64)).collect::<Vec<_>>());
    }
    match regions.names.is_empty() {
        true => Err(dataset.error(format!("`{name}` has no region within the footprints' {grid}"))),
        false => Ok(regions),
    }
}
