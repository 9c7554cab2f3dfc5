//! The `[prior]` table.

use super::model::{Built, Estimable, ModelTable};
use crate::analysis::window::Lags;
use crate::config::parse_value;
use crate::config::values::Context;
use crate::error::suggest;
use crate::experiment::{Parameter, SourcePrior, StatePrior};
use crate::{Error, Result};
use serde::Deserialize;
use std::collections::BTreeMap;
use toml::Value;

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PriorTable {
    concentration: Option<StateTable>,
    state: Option<StateTable>,
    source: Option<SourceTable>,
    #[serde(default)]
    parameters: BTreeMap<String, ParameterTable>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct StateTable {
    mean: Option<Value>,
    sd: Option<f64>,
    #[serde(default)]
    correlation_length: f64,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SourceTable {
    mean: Option<Value>,
    sd: f64,
    #[serde(default)]
    correlation_length: f64,
    drift: Option<f64>,
    relaxation_time: Option<f64>,
    window: Option<usize>,
    #[serde(default)]
    scale_factors: bool,
    #[serde(default)]
    positive: bool,
    regions: Option<Value>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ParameterTable {
    mean: Option<f64>,
    sd: f64,
    #[serde(default)]
    drift: f64,
}

impl PriorTable {
    pub(super) fn lags(&self, lag: usize, steps: usize) -> Lags {
        let width = self.source.as_ref().and_then(|source| source.window).unwrap_or(1);
        Lags { lag: lag.min(steps), width: width.clamp(1, steps), steps }
    }

    pub(super) fn fields(
        &self,
        model: &ModelTable,
        context: &Context,
    ) -> Result<(StatePrior, Option<SourcePrior>)> {
        let missing = |key: &str| {
            Error::setting(key, "is missing; add it, as { mean = 0.0, sd = 1.0, correlation_length = 0.1 }")
        };
        if let Some((mean, sd)) = model.customary_start(context.grid) {
            for (key, given) in [
                ("prior.concentration", self.concentration.is_some()),
                ("prior.source", self.source.is_some()),
            ] {
                Error::unless(!given, key, "this model has one field, whose prior is `prior.state`")?;
            }
            let default = StateTable::default();
            let table = self.state.as_ref().unwrap_or(&default);
            let mean =
                table.mean.as_ref().map_or(Ok(mean), |mean| context.field("prior.state.mean", Some(mean)))?;
            return Ok((
                StatePrior {
                    mean,
                    sd: table.sd.unwrap_or(sd),
                    correlation_length: table.correlation_length,
                    climate: model.climate(),
                },
                None,
            ));
        }
        Error::unless(
            self.state.is_none(),
            "prior.state",
            "is for the Lorenz models; write `prior.concentration`",
        )?;
        let table = self.concentration.as_ref().ok_or_else(|| missing("prior.concentration"))?;
        let state = StatePrior {
            mean: context.field("prior.concentration.mean", table.mean.as_ref())?,
            sd: table.sd.ok_or_else(|| Error::setting("prior.concentration.sd", "is missing; add it"))?,
            correlation_length: table.correlation_length,
            climate: None,
        };
        Ok((state, Some(self.source.as_ref().ok_or_else(|| missing("prior.source"))?.read(context)?)))
    }

    /// `truth` is the model of a twin's truth.
    pub(super) fn parameters(&self, model: &Built, truth: Option<&Built>) -> Result<Vec<Parameter>> {
        let read = |(name, table): (&String, &ParameterTable)| {
            let key = format!("prior.parameters.{name}");
            let find = |model: &Built| model.parameters.iter().find(|known| known.name == name).copied();
            let Some(Estimable { value, positive, .. }) = find(model) else {
                let known = suggest(name, model.parameters.iter().map(|known| known.name));
                return Err(Error::setting(key, format!("this model has no such parameter; {known}")));
            };
            let mean = table
                .mean
                .or(value)
                .ok_or_else(|| Error::setting(format!("{key}.mean"), "is missing; add a first guess"))?;
            let truth = truth.and_then(find).and_then(|known| known.value);
            Ok(Parameter {
                name: name.clone(),
                key,
                mean,
                sd: table.sd,
                drift: table.drift,
                positive,
                home: None,
                truth,
            })
        };
        self.parameters.iter().map(read).collect()
    }
}

impl SourceTable {
    fn read(&self, context: &Context) -> Result<SourcePrior> {
        Ok(SourcePrior {
            mean: context.source_field("prior.source.mean", self.mean.as_ref())?,
            sd: self.sd,
            correlation_length: self.correlation_length,
            drift: self.drift,
            relaxation_time: self.relaxation_time,
            window: self.window.unwrap_or(1),
            scale_factors: self.scale_factors,
            positive: self.positive,
            regions: self
                .regions
                .as_ref()
                .map_or(Ok(Vec::new()), |regions| read_regions(regions, context))?,
        })
    }
}

/// Named stretches, or a number of regions with equally many cells.
fn read_regions(value: &Value, context: &Context) -> Result<Vec<(f64, f64)>> {
    let (key, grid) = ("prior.source.regions", context.grid);
    if value.is_integer() {
        let (count, cells): (usize, usize) = (parse_value(key, value.clone())?, grid.cells());
        Error::unless(
            (1..=cells).contains(&count),
            key,
            &format!("must be from 1 to the number of cells, {cells}"),
        )?;
        let edge = |index: usize| grid.position((index * cells / count) as f64);
        return Ok((0..count).map(|index| (edge(index), edge(index + 1))).collect());
    }
    let regions = context.regions(key, value)?;
    Error::unless(!regions.is_empty(), key, "is empty; name at least one, as { city = [0.2, 0.4] }")?;
    for (index, (name, from, to)) in regions.iter().enumerate() {
        let key = format!("{key}.{name}");
        context.check_stretch(&key, *from, *to)?;
        for &centre in grid.centres().iter().filter(|&&centre| grid.inside(centre, *from, *to)) {
            if let Some((other, ..)) =
                regions[..index].iter().find(|(_, from, to)| grid.inside(centre, *from, *to))
            {
                return Err(Error::setting(
                    key,
                    format!("shares the cell at {centre} with `{other}`; regions must not overlap"),
                ));
            }
        }
    }
    Ok(regions.into_iter().map(|(_, from, to)| (from, to)).collect())
}
