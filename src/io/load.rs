//! From files to a run's network of observations, in one unit.

use super::{ReadOptions, Series, conversion, read};
use crate::clock::Clock;
use crate::observation::{FileBlock, FileReport, Network};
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
    for path in &block.files {
        let mut series = read(path, options)?;
        let rows = series.records.len() + series.flagged + series.missing + series.invalid;
        series.unit = series.unit.take().or(block.unit.clone());
        convert(network, path, &mut series, unit)?;
        let before = observations.len();
        network.place(path, &series, block, (grid, clock), &mut names, &mut observations)?;
        let (usable, Series { format, unit, gas, .. }) = (observations.len() - before, series);
        network.files.push(FileReport { path: path.clone(), format, rows, usable, unit, gas });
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
            for record in &mut series.records {
                (record.value, record.error) = (record.value * factor, record.error * factor);
                record
                    .kernel
                    .iter_mut()
                    .flat_map(|kernel| &mut kernel.prior)
                    .for_each(|prior| *prior *= factor);
            }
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
