//! A block's `bias` and `correlated`: what its observations have in common besides the state.

use super::observations::stations;
use crate::config::values::{Context, number};
use crate::observation::Network;
use crate::prior::{Parameter, Role, TrueValue};
use crate::{Error, Result};
use serde::Deserialize;
use toml::Value;

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(in crate::config) enum By {
    #[default]
    Block,
    Station,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct BiasTable {
    #[serde(default)]
    by: By,
    #[serde(default)]
    mean: f64,
    sd: f64,
    #[serde(default)]
    drift: f64,
    #[serde(rename = "true")]
    truth: Option<Value>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(in crate::config) struct CorrelatedTable {
    pub sd: f64,
    pub time: f64,
}

/// The stations of the last block.
fn own_stations(network: &Network) -> Vec<usize> {
    (0..network.stations.len())
        .filter(|&index| network.stations[index].block + 1 == network.blocks.len())
        .collect()
}

/// The cell that these stations report from, if there is just one.
fn only_cell(network: &Network, stations: &[usize], context: &Context) -> Option<usize> {
    let ends = stations.iter().flat_map(|&index| <[f64; 2]>::from(network.stations[index].extent));
    let mut cells = ends.map(|position| context.grid.cell_at(position));
    cells.next().filter(|&first| cells.all(|cell| cell == first))
}

impl BiasTable {
    /// Gives the last block, or each of its stations, a parameter.
    pub(super) fn register(
        &self,
        key: &str,
        twin: bool,
        network: &mut Network,
        parameters: &mut Vec<Parameter>,
        context: &Context,
    ) -> Result<()> {
        let block = network.blocks.len() - 1;
        let own = own_stations(network);
        let truths = self.truths(&format!("{key}.true"), twin, network)?;
        let mut add = |name: String, cell: Option<usize>, truth: TrueValue| {
            let is_taken = parameters.iter().any(|other| other.name == name);
            let name = if is_taken { format!("{name}:{block}") } else { name };
            let bias = Parameter::new(name, key.to_owned(), Role::Bias, self.mean, self.sd);
            parameters.push(Parameter { drift: self.drift, cell, truth, ..bias });
            Some(parameters.len() - 1)
        };
        if self.by == By::Block {
            let cell = only_cell(network, &own, context);
            network.blocks[block].bias =
                add(format!("bias:observations[{block}]"), cell, truths[network.stations.len()]);
            return Ok(());
        }
        let unnamed = "this block has no stations; give it `positions`, or write \"block\"";
        Error::unless(!own.is_empty(), &format!("{key}.by"), unnamed)?;
        for index in own {
            let name = format!("bias:{}", network.stations[index].name);
            network.stations[index].bias = add(name, only_cell(network, &[index], context), truths[index]);
        }
        Ok(())
    }

    /// The true bias of each of the network's stations, and last that of a whole block.
    fn truths(&self, key: &str, twin: bool, network: &Network) -> Result<Vec<TrueValue>> {
        Error::unless(twin || self.truth.is_none(), key, "is for a twin; remove it or add [truth]")?;
        let all = |truth: TrueValue| vec![truth; network.stations.len() + 1];
        match &self.truth {
            None => Ok(all(if twin { TrueValue::Given(0.0) } else { TrueValue::Unknown })),
            Some(Value::String(word)) if word == "prior" => Ok(all(TrueValue::Drawn)),
            Some(named @ Value::Table(_)) if self.by == By::Station => {
                let mut truths = all(TrueValue::Given(0.0));
                for (name, truth) in stations(key, named)? {
                    truths[network.station_named(key, network.blocks.len() - 1, &name)?] =
                        TrueValue::Given(truth);
                }
                Ok(truths)
            }
            Some(other) => number(other).map(|truth| all(TrueValue::Given(truth))).ok_or_else(|| {
                Error::setting(
                    key,
                    "must be a number, \"prior\", or with by = \"station\" a number for each name",
                )
            }),
        }
    }
}

impl CorrelatedTable {
    /// Gives each station of the last block a parameter. A twin's observations have such errors too.
    pub(super) fn register(
        &self,
        key: &str,
        twin: bool,
        network: &mut Network,
        parameters: &mut Vec<Parameter>,
        context: &Context,
    ) -> Result<()> {
        let own = own_stations(network);
        let unnamed = "is an error of each station, and this block has none; give it `positions`, or files that name stations";
        Error::unless(!own.is_empty(), key, unnamed)?;
        for index in own {
            network.stations[index].lasting_error = Some(parameters.len());
            parameters.push(Parameter {
                cell: only_cell(network, &[index], context),
                truth: if twin { TrueValue::Drawn } else { TrueValue::Unknown },
                ..Parameter::new(String::new(), key.to_owned(), Role::LastingError(self.time), 0.0, self.sd)
            });
        }
        Ok(())
    }
}
