//! The `[[observations]]` blocks.

use super::offsets::{BiasTable, CorrelatedTable};
use crate::config::values::{Context, number};
use crate::config::{Flag, OneOrMany, parse_value, with_read_keys};
use crate::io::ReadOptions;
use crate::observation::{Block, FileBlock, KernelShape, Network, Operator, Placement, Schedule, Sites};
use crate::prior::{Parameter, Role};
use crate::{Error, Result};
use serde::Deserialize;
use std::sync::Arc;
use toml::Value;

with_read_keys! {
    struct BlockTable {
        #[serde(alias = "file")]
        files: Option<OneOrMany<String>>,
        every: Option<Every>,
        positions: Option<Value>,
        error: Option<f64>,
        #[serde(default)]
        average: bool,
        position: Option<Value>,
        unit: Option<String>,
        #[serde(default)]
        good_flags: OneOrMany<Flag>,
        background_only: Option<bool>,
        error_factor: Option<f64>,
        gate: Option<f64>,
        #[serde(default)]
        relative_error: f64,
        #[serde(default)]
        withhold: OneOrMany<String>,
        kernel: Option<KernelShape>,
        operator: Option<String>,
        bias: Option<BiasTable>,
        correlated: Option<CorrelatedTable>,
    }
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Every {
    cells: Option<usize>,
    steps: Option<usize>,
}

/// Reads every block, and appends their biases, lasting errors and sums of means to `parameters`. `unit` is the run's, if it states one.
pub(super) fn read(
    blocks: Option<Value>,
    unit: Option<&str>,
    twin: bool,
    parameters: &mut Vec<Parameter>,
    context: &Context,
) -> Result<Network> {
    let blocks = match blocks {
        Some(Value::Array(blocks)) => blocks,
        one => Vec::from_iter(one),
    };
    let mut network = Network::in_unit(unit);
    for (index, value) in blocks.into_iter().enumerate() {
        let key = format!("observations[{index}]");
        let table: BlockTable = parse_value(&key, value)?;
        Error::if_negative(&format!("{key}.error"), table.error.unwrap_or(0.0))?;
        Error::unless_positive(&format!("{key}.gate"), table.gate.unwrap_or(1.0))?;
        Error::if_negative(&format!("{key}.relative_error"), table.relative_error)?;
        table.kernel.iter().try_for_each(|kernel| kernel.check(&format!("{key}.kernel")))?;
        let schedule = match &table.files {
            Some(files) => table.load(&key, &files.0, unit, &mut network, context).map(|()| None)?,
            None => Some(table.schedule(&key, twin, &mut network, context)?),
        };
        let operator = table.operator(&key, &network, context)?;
        network.blocks.push(Block {
            gate: table.gate,
            relative_error: table.relative_error,
            operator,
            schedule,
            ..Block::default()
        });
        network.withhold(&format!("{key}.withhold"), &table.withhold.0)?;
        if let Some(bias) = &table.bias {
            bias.register(&format!("{key}.bias"), twin, &mut network, parameters, context)?;
        }
        if let Some(correlated) = &table.correlated {
            correlated.register(&format!("{key}.correlated"), twin, &mut network, parameters, context)?;
        }
    }
    network.finish(context.grid, context.clock);
    for cell in network.assign_sums(parameters.len(), context.grid) {
        let sum = Parameter::new(String::new(), "observations".to_owned(), Role::PeriodMean, 0.0, 0.0);
        parameters.push(Parameter { cell: Some(cell), ..sum });
    }
    Ok(network)
}

impl BlockTable {
    /// `network` has this block's observations, but not yet the block.
    fn operator(&self, key: &str, network: &Network, context: &Context) -> Result<Option<Arc<dyn Operator>>> {
        let (Some(name), key) = (&self.operator, format!("{key}.operator")) else { return Ok(None) };
        let has_kernels = self.kernel.is_some() || network.has_kernels(network.blocks.len());
        let problem = "takes the place of the averaging kernels that this block has; remove one or the other";
        Error::unless(!has_kernels, &key, problem)?;
        Ok(Some(context.document.supplied.function(&key, name)?.operator()))
    }

    fn load(
        &self,
        key: &str,
        patterns: &[String],
        unit: Option<&str>,
        network: &mut Network,
        context: &Context,
    ) -> Result<()> {
        for (name, given) in [("every", self.every.is_some()), ("positions", self.positions.is_some())] {
            let problem = "is for a twin's made-up observations; a block with `files` takes `position`";
            Error::unless(!given, &format!("{key}.{name}"), problem)?;
        }
        let placement = self.position.as_ref().map(|value| match number(value) {
            Some(position) => Ok(Placement::All(position)),
            None => parse_value(&format!("{key}.position"), value.clone()).map(Placement::ByStation),
        });
        let options = ReadOptions {
            value_unit: self.unit.as_deref().or(unit).map(str::to_owned),
            background_only: self.background_only,
            error_factor: self.error_factor,
            ..context.complete(self.read_options(key)).accepting(&self.good_flags.0)?
        };
        Error::unless_positive(&options.key_of("error_factor"), self.error_factor.unwrap_or(1.0))?;
        let block = FileBlock {
            key: key.to_owned(),
            files: context.document.files(&format!("{key}.files"), patterns)?,
            error: self.error.unwrap_or(0.0),
            average: self.average,
            placement: placement.transpose()?,
            unit: self.unit.clone(),
            kernel: self.kernel.clone(),
        };
        context.inputs.borrow_mut().extend(block.files.iter().cloned());
        crate::io::load(network, &block, &options, context.grid, context.clock)
    }

    fn schedule(&self, key: &str, twin: bool, network: &mut Network, context: &Context) -> Result<Schedule> {
        let of = |name: &str| format!("{key}.{name}");
        Error::unless(
            twin,
            &of("files"),
            "is missing; name the files to read, or add [truth] for a twin experiment",
        )?;
        Error::unless(
            self.every.is_some() || self.positions.is_some(),
            key,
            "needs `files`, `every` or `positions`",
        )?;
        Error::unless(
            self.position.is_none(),
            &of("position"),
            "is for files; a twin's stations are `positions`",
        )?;
        for (name, given) in [
            ("good_flags", !self.good_flags.0.is_empty()),
            ("background_only", self.background_only.is_some()),
            ("error_factor", self.error_factor.is_some()),
        ] {
            Error::unless(!given, &of(name), "is for files; remove it from a twin's made-up observations")?;
        }
        let error = self
            .error
            .ok_or_else(|| Error::setting(of("error"), "is missing; add the standard deviation"))?;

        let Every { cells, steps } = self.every.unwrap_or_default();

        let sites = match &self.positions {
            None => Sites::EveryNthCell(cells.unwrap_or(1)),
            Some(positions) => {
                Error::unless(
                    cells.is_none(),
                    &of("every.cells"),
                    "and `positions` both say where; remove one",
                )?;
                let stations = stations(&of("positions"), positions)?;
                network.add_stations(&of("positions"), stations, context.grid)?
            }
        };
        Ok(Schedule { kernel: self.kernel.clone(), ..Schedule::new(key, sites, steps.unwrap_or(1), error)? })
    }
}

/// Positions by name, or a list of them, each of which is then its own name.
pub(super) fn stations(key: &str, positions: &Value) -> Result<Vec<(String, f64)>> {
    if let Value::Table(named) = positions {
        let station = |(name, value): (&String, &Value)| {
            Ok((name.clone(), parse_value(&format!("{key}.{name}"), value.clone())?))
        };
        return named.iter().map(station).collect();
    }
    let positions: Vec<f64> = parse_value(key, positions.clone())?;
    Ok(positions.into_iter().map(|position| (position.to_string(), position)).collect())
}
