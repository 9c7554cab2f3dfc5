//! From files to a run's network of observations, in one unit.

use super::{ReadOptions, Request, conversion, read};
use crate::clock::Clock;
use crate::observation::{FileBlock, FileReport, Network, Series};
use crate::space::grid::Grid;
use crate::{Error, Result};
use std::collections::HashMap;
use std::path::Path;

/// Reads the observations of the block that will be added next. `unit` is the run's, if it states one.
pub(crate) fn load(
    network: &mut Network,
    block: &FileBlock,
    options: &ReadOptions,
    unit: Option<&str>,
    grid: &Grid,
    clock: &Clock,
) -> Result<()> {
    let (mut observations, mut names) = (Vec::new(), HashMap::new());
    let request = Request::along_line(options);
    for path in &block.files {
        for mut series in read(path, &request, options)? {
            let path = series.path.clone();
            series.unit = series.unit.take().or(block.unit.clone());
            convert(network, &path, &mut series, unit)?;
            let before = observations.len();
            network.place(&path, &series, block, (grid, clock), &mut names, &mut observations)?;
            let (rows, usable) = (series.rows(), observations.len() - before);
            let Series { format, unit, gas, .. } = series;
            network.files.push(FileReport { path, format, rows, usable, unit, gas });
        }
    }
    network.admit(observations, names, block, grid);
    Ok(())
}

/// Brings a file's values to the run's unit, and refuses what cannot be mixed with the earlier files.
fn convert(network: &mut Network, path: &Path, series: &mut Series, unit: Option<&str>) -> Result<()> {
    let earlier_gas = network.files.iter().find_map(|file| Some((file.gas.as_ref()?, file.path.display())));
    if let (Some(gas), Some((other, first))) = (&series.gas, earlier_gas)
        && gas != other
    {
        return Err(Error::input(
            path,
            format!("holds {gas}, but {first} holds {other}; a run takes one gas"),
        ));
    }
    let Some(own) = series.unit.as_deref() else { return Ok(()) };
    let target = network.unit.get_or_insert_with(|| own.to_owned());
    let problem = match conversion(own, target).or((own == target).then_some(1.0)) {
        Some(factor) if factor == 1.0 || unit.is_some() => {
            series.scale(factor);
            return Ok(());
        }
        Some(_) => format!(
            "is in {own}, but an earlier file is in {target}; set `model.unit` to the unit of your priors and \
                 errors, and every file is converted to it"
        ),
        None => {
            format!("is in {own}, which does not convert to the run's {target}; leave it out or convert it")
        }
    };
    Err(Error::input(path, problem))
}
