//! From files to a run's network of observations, in one unit.

use super::{ReadOptions, Request, conversion, kept};
use crate::clock::Clock;
use crate::observation::{FileBlock, FileReport, Network, Series};
use crate::space::grid::Grid;
use crate::{Error, Result};
use std::collections::HashMap;
use std::path::Path;

/// Reads the observations of the block that will be added next.
pub(crate) fn load(
    network: &mut Network,
    block: &FileBlock,
    options: &ReadOptions,
    grid: &Grid,
    clock: &Clock,
) -> Result<()> {
    let request = Request::along_line(options);
    let mut observations = Vec::new();
    let mut names = HashMap::new();
    let mut position_key = Fallback::default();
    read_in_unit(network, block, (&request, options), clock, |network, series| {
        position_key.note_positions(series, block);
        let before = observations.len();
        network.place(&series.path, series, block, (grid, clock), &mut names, &mut observations)?;
        Ok(observations.len() - before)
    })?;
    network.warnings.extend(position_key.warning(&options.key_of("position")));
    network.admit(observations, names, block, grid);
    Ok(())
}

/// Reads a block's files as `request` says, in the run's unit. `take` gets each series, and says how many of its rows
/// are usable.
pub(crate) fn read_in_unit(
    network: &mut Network,
    block: &FileBlock,
    (request, options): (&Request, &ReadOptions),
    clock: &Clock,
    mut take: impl FnMut(&mut Network, &Series) -> Result<usize>,
) -> Result<()> {
    let (mut unit_key, unit) = (Fallback::default(), network.stated_unit.clone());
    for path in &block.files {
        for mut series in kept::series(path, request, options)? {
            unit_key.note_unit(&series, block);
            let path = series.path.clone();
            series.unit = series.unit.take().or(block.unit.clone());
            let preview = series.preview(|time| clock.label(clock.import(time)));
            convert(network, &path, &mut series, unit.as_deref())?;
            network.counts.read += series.rows();
            network.counts.skipped += series.skipped;
            network.notes.extend_from_slice(&series.notes);
            network.warnings.extend_from_slice(&series.warnings);
            let (usable, rows) = (take(network, &series)?, series.rows());
            let Series { format, unit, gas, .. } = series;
            network.files.push(FileReport { path, format, rows, usable, unit, gas, preview });
        }
    }
    network.warnings.extend(unit_key.warning(&options.key_of("unit")));
    Ok(())
}

/// What became of a key that serves only the files which do not say for themselves.
#[derive(Default)]
struct Fallback {
    is_used: bool,
    /// The first file that says otherwise, and what it says.
    overruled: Option<String>,
}

impl Fallback {
    fn note_positions(&mut self, series: &Series, block: &FileBlock) {
        for record in series.records.iter().filter(|_| block.placement.is_some()) {
            match (record.point.along_line(), block.placed(series.station(record))) {
                (None, _) => self.is_used = true,
                // The key may be the same position, rounded.
                (Some(own), Some(given))
                    if (own - given).abs() > 0.005 * own.abs() && self.overruled.is_none() =>
                {
                    self.overruled = Some(format!("{} has its own, such as {own}", series.path.display()));
                }
                _ => {}
            }
        }
    }

    fn note_unit(&mut self, series: &Series, block: &FileBlock) {
        match (&series.unit, &block.unit) {
            (None, _) => self.is_used = true,
            (Some(own), Some(given)) if conversion(own, given) != Some(1.0) => {
                self.overruled.get_or_insert_with(|| format!("{} has its own, {own}", series.path.display()));
            }
            _ => {}
        }
    }

    fn warning(self, key: &str) -> Option<String> {
        let file = self.overruled.filter(|_| !self.is_used)?;
        Some(format!("`{key}` is not used: it is for files that state none, and {file}"))
    }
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
