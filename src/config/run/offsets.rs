//! A block's `bias` and `correlated` in the cycle: what its observations have in common besides the state.

use crate::config::observations::{BiasOwner, BiasTable, CorrelatedTable};
use crate::observation::Network;
use crate::prior::{Parameter, ParameterRole, TrueValue};
use crate::space::grid::Grid;
use crate::{Error, Result};

/// The cell that these stations report from, if there is just one.
fn only_cell(network: &Network, stations: &[usize], grid: &Grid) -> Option<usize> {
    let ends = stations.iter().flat_map(|&index| <[f64; 2]>::from(network.stations[index].extent));
    let mut cells = ends.map(|position| grid.cell_at(position));
    cells.next().filter(|&first| cells.all(|cell| cell == first))
}

/// A block that is in the network, and the parameters to which its offsets are added.
pub(super) struct BlockOffsets<'a> {
    pub block: usize,
    pub is_twin: bool,
    pub grid: &'a Grid,
    pub network: &'a mut Network,
    pub parameters: &'a mut Vec<Parameter>,
}

impl BlockOffsets<'_> {
    /// Gives the block, or each of its stations, a parameter.
    pub(super) fn register_bias(&mut self, table: &BiasTable, key: &str) -> Result<()> {
        let Self { block, is_twin, grid, ref mut network, ref mut parameters } = *self;
        let own = network.stations_of(block);
        let truths = table.truths(key, is_twin, network, block)?;
        let unstated = if is_twin { TrueValue::Given(0.0) } else { TrueValue::Unknown };
        let mut add = |name: String, cell: Option<usize>, offset: usize| {
            // Only the later of two equal names gets its block, where footprints mark both. Outputs hold these names.
            let is_taken = parameters.iter().any(|other| other.name == name);
            let name = if is_taken { format!("{name}:{block}") } else { name };
            let truth = truths.as_ref().map_or(unstated, |truths| truths[offset]);
            let bias = Parameter::new(name, key.to_owned(), ParameterRole::Bias, table.mean, table.sd);
            parameters.push(Parameter { drift: table.drift.unwrap_or(0.0), cell, truth, ..bias });
            Some(parameters.len() - 1)
        };
        if table.by == BiasOwner::Block {
            let cell = only_cell(network, &own, grid);
            network.blocks[block].bias = add(format!("bias:observations[{block}]"), cell, 0);
            return Ok(());
        }
        let unnamed = "this block has no stations; give it `positions`, or write \"block\"";
        Error::unless(!own.is_empty(), &format!("{key}.by"), unnamed)?;
        for (offset, station) in own.into_iter().enumerate() {
            let name = format!("bias:{}", network.stations[station].name);
            network.stations[station].bias = add(name, only_cell(network, &[station], grid), offset);
        }
        Ok(())
    }

    /// Gives each of the block's stations a parameter. A twin's observations have such errors too.
    pub(super) fn register_lasting_errors(&mut self, table: &CorrelatedTable, key: &str) -> Result<()> {
        let Self { block, is_twin, grid, ref mut network, ref mut parameters } = *self;
        let own = network.stations_of(block);
        let unnamed = "is an error of each station, and this block has none; give it `positions`, or files that name stations";
        Error::unless(!own.is_empty(), key, unnamed)?;
        for station in own {
            network.stations[station].lasting_error = Some(parameters.len());
            parameters.push(Parameter {
                cell: only_cell(network, &[station], grid),
                truth: if is_twin { TrueValue::Drawn } else { TrueValue::Unknown },
                ..Parameter::new(
                    String::new(),
                    key.to_owned(),
                    ParameterRole::LastingError(table.time),
                    0.0,
                    table.sd,
                )
            });
        }
        Ok(())
    }
}
