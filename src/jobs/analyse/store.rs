//! Overwriting variables in a copy of a member's file. All else in the file stays as it is.
//!
//! NetCDF-4 is written as the HDF5 that it is, since the NetCDF library will not write to plain HDF5.

use super::catalogue::Catalogue;
use crate::{Error, Result};
use netcdf::types::{FloatType, IntType, NcVariableType};
use std::fs::File;
use std::io::Read;
use std::path::Path;

pub(super) const CHANGED: &str = "changed while it was being analysed; let the model finish first";

/// What to write to one variable.
pub(super) struct Change<'a> {
    pub name: &'a str,
    /// In the file's order, each exact in the variable's type.
    pub stored: Vec<f64>,
    /// New values for attributes that are there.
    pub attributes: Vec<(&'static str, FloatType, f64)>,
}

/// Refuses a variable whose numbers do not all pass through a double.
pub(super) fn check_type(catalogue: &Catalogue, name: &str) -> Result<()> {
    match catalogue.variable(name)?.vartype() {
        NcVariableType::Int(IntType::I64 | IntType::U64) => {
            Err(catalogue.dataset.error(format!("`{name}` holds 64-bit integers; write it as floats")))
        }
        _ => Ok(()),
    }
}

/// Refuses variables that cannot be compressed again, and those whose values lie in another file: writing to a
/// copy would write to that input.
pub(super) fn check_storage<'a>(path: &Path, names: impl Iterator<Item = &'a str>) -> Result<()> {
    if is_classic(path) {
        return Ok(());
    }
    let unreadable = |error| Error::input(path, format!("cannot be read as HDF5: {error}"));
    let file = hdf5::File::open(path).map_err(unreadable)?;
    for name in names {
        let dataset = find(&file, name).map_err(unreadable)?;
        let filters = dataset.dcpl().and_then(|storage| storage.get_filters()).map_err(unreadable)?;
        if let Some(filter) = filters.iter().find(|filter| !filter.encode_enabled()) {
            let problem = format!(
                "`{name}` needs the HDF5 filter {}, which is not installed; compress it with gzip, or put that \
                 filter in HDF5_PLUGIN_PATH",
                filter.id()
            );
            return Err(Error::input(path, problem));
        }
        let is_external = !dataset.dcpl().map_err(unreadable)?.external().is_empty();
        if is_external
            || dataset.layout() == hdf5::dataset::Layout::Virtual
            || dataset.filename() != file.filename()
        {
            let remedy = "store its values in the member's own file";
            return Err(Error::input(
                path,
                format!("`{name}` is a link, virtual or stored externally; {remedy}"),
            ));
        }
    }
    Ok(())
}

/// The error is the problem in words.
pub(super) fn overwrite(path: &Path, change: &Change) -> Result<(), String> {
    // The NetCDF library would take some relative paths for web addresses.
    let path = path.canonicalize().map_err(|error| error.to_string())?;
    let written = if is_classic(&path) {
        overwrite_classic(&path, change).map_err(|error| error.to_string())
    } else {
        overwrite_hdf5(&path, change).map_err(|error| error.to_string())
    };
    written.map_err(|problem| format!("`{}`: {problem}", change.name))
}

fn is_classic(path: &Path) -> bool {
    let mut magic = [0; 3];
    File::open(path).and_then(|mut file| file.read_exact(&mut magic)).is_ok() && &magic == b"CDF"
}

fn overwrite_classic(path: &Path, change: &Change) -> netcdf::Result<()> {
    let mut file = netcdf::append(path)?;
    let mut variable = file.variable_mut(change.name).ok_or(CHANGED)?;
    variable.put_values(&change.stored, ..)?;
    for &(name, float, value) in &change.attributes {
        match float {
            FloatType::F32 => variable.put_attribute(name, value as f32)?,
            FloatType::F64 => variable.put_attribute(name, value)?,
        };
    }
    file.close()
}

fn overwrite_hdf5(path: &Path, change: &Change) -> hdf5::Result<()> {
    let file = hdf5::File::open_rw(path)?;
    let dataset = find(&file, change.name)?;
    dataset.write_raw(&change.stored)?;
    for &(name, _, value) in &change.attributes {
        dataset.attr(name)?.write_raw(&[value])?;
    }
    // Closing a dataset writes its last chunks and cannot report a failure.
    file.flush()?;
    drop(dataset);
    file.close()
}

/// NetCDF-4 renames a variable that has the name of a dimension and is not its coordinate.
fn find(file: &hdf5::File, path: &str) -> hdf5::Result<hdf5::Dataset> {
    let (group, name) = path.rsplit_once('/').unwrap_or(("", path));
    let renamed = format!("{group}/_nc4_non_coord_{name}");
    file.dataset(if file.link_exists(&renamed) { &renamed } else { path })
}
