//! The `point_source` tables under `[prior]` and `[truth]`.

use crate::config::parse_value;
use crate::config::values::{Context, instant, number};
use crate::cycle::{PointQuantity, PointSource};
use crate::prior::{Bounds, Distribution, Parameter, ParameterRole, TrueValue};
use crate::{Error, Result};
use serde::Deserialize;
use toml::Value;

const NAMES: [&str; 4] = ["position", "start", "end", "rate"];

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PointTable {
    position: Option<Value>,
    start: Option<Value>,
    end: Option<Value>,
    rate: Option<Value>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct UnknownTable {
    mean: Option<Value>,
    sd: Option<f64>,
    min: Option<Value>,
    max: Option<Value>,
}

/// The bounds under the table `key`, which come as a pair.
pub(super) fn bounds(key: &str, min: Option<f64>, max: Option<f64>) -> Result<Option<Bounds>> {
    match (min, max) {
        (Some(min), Some(max)) => Bounds::new(key, min, max).map(Some),
        (None, None) => Ok(None),
        (None, _) => Err(Error::setting(format!("{key}.min"), "is missing; bounds come as a pair")),
        (_, None) => Err(Error::setting(format!("{key}.max"), "is missing; bounds come as a pair")),
    }
}

/// A prior's mean and sd. With bounds alone it is even between them.
pub(super) fn moments(
    key: &str,
    mean: Option<f64>,
    sd: Option<f64>,
    bounds: Option<Bounds>,
) -> Result<(f64, f64)> {
    match (mean, sd, bounds) {
        (Some(mean), Some(sd), _) => Ok((mean, sd)),
        (None, None, Some(bounds)) => Ok(bounds.uniform()),
        (_, None, _) => {
            Err(Error::setting(format!("{key}.sd"), "is missing; add it, or give only `min` and `max`"))
        }
        (None, ..) => Err(Error::setting(format!("{key}.mean"), "is missing; add a first guess")),
    }
}

/// A value of the quantity `name`, under the setting `key`.
fn value_of(name: &str, key: &str, value: &Value, context: &Context) -> Result<f64> {
    if matches!(name, "start" | "end") {
        return instant(key, value, context.clock);
    }
    let value = number(value).ok_or_else(|| Error::setting(key, "must be a number"))?;
    Error::unless_finite(key, value)?;
    match name {
        "position" => context.grid.require(key, value).map(|_| value),
        _ => Error::if_negative(key, value).map(|()| value),
    }
}

fn unknown(name: &str, key: &str, table: &Value, context: &Context) -> Result<Parameter> {
    let UnknownTable { mean, sd, min, max } = parse_value(key, table.clone())?;
    let read = |part: &str, value: Option<Value>| {
        value.map(|value| value_of(name, &format!("{key}.{part}"), &value, context)).transpose()
    };
    let bounds = bounds(key, read("min", min)?, read("max", max)?)?;
    let (mean, sd) = moments(key, read("mean", mean)?, sd, bounds)?;
    let parameter = Parameter::new(format!("point_{name}"), key.to_owned(), ParameterRole::Model, mean, sd);
    match bounds {
        Some(bounds) => parameter.within(bounds),
        None if name == "rate" => Ok(Parameter { distribution: Distribution::LogNormal, ..parameter }),
        None => Ok(parameter),
    }
}

impl PointTable {
    /// Each quantity's name, key and value, where `table` is this table's parent.
    fn entries(&self, table: &str) -> impl Iterator<Item = (&'static str, String, Option<&Value>)> {
        let values = [&self.position, &self.start, &self.end, &self.rate];
        NAMES
            .into_iter()
            .zip(values)
            .map(move |(name, value)| (name, format!("{table}.point_source.{name}"), value.as_ref()))
    }

    /// Adds its unknowns to `parameters`. `unit` is the source in one cell whose total is 1.
    pub(super) fn prior(
        &self,
        unit: f64,
        parameters: &mut Vec<Parameter>,
        context: &Context,
    ) -> Result<PointSource> {
        let mut quantities = Vec::new();
        for (name, key, value) in self.entries("prior") {
            quantities.push(match value {
                Some(table @ Value::Table(_)) => {
                    parameters.push(unknown(name, &key, table, context)?);
                    PointQuantity::Unknown(parameters.len() - 1)
                }
                Some(value) => PointQuantity::Known(value_of(name, &key, value, context)?),
                None => unstated(name, &key, "is missing; add a value, or { min, max }, or { mean, sd }")?,
            });
        }
        assemble("prior", &quantities, unit)
    }

    /// A twin's point source. What it does not state is as the `prior` has it, and any unknown of that is drawn.
    pub(super) fn truth(
        &self,
        prior: Option<&PointSource>,
        unit: f64,
        parameters: &mut [Parameter],
        context: &Context,
    ) -> Result<PointSource> {
        let priors = prior.map(|prior| [prior.position, prior.start, prior.end, prior.rate]);
        let mut quantities = Vec::new();
        for (index, (name, key, value)) in self.entries("truth").enumerate() {
            let given = value.map(|value| value_of(name, &key, value, context)).transpose()?;
            let prior = priors.map(|priors| priors[index]);
            if let Some(PointQuantity::Unknown(parameter)) = prior {
                parameters[parameter].truth = given.map_or(TrueValue::Drawn, TrueValue::Given);
            }
            let stated = given.map(PointQuantity::Known).or(prior);
            quantities.push(stated.map_or_else(|| unstated(name, &key, "is missing; add it"), Ok)?);
        }
        assemble("truth", &quantities, unit)
    }
}

/// With no start or no end, it emits from before the run or until after it.
fn unstated(name: &str, key: &str, problem: &str) -> Result<PointQuantity> {
    match name {
        "start" => Ok(PointQuantity::Known(f64::NEG_INFINITY)),
        "end" => Ok(PointQuantity::Known(f64::INFINITY)),
        _ => Err(Error::setting(key, problem)),
    }
}

fn assemble(table: &str, quantities: &[PointQuantity], unit: f64) -> Result<PointSource> {
    let [position, start, end, rate] = quantities.try_into().expect("one for each name");
    let reversed =
        matches!((start, end), (PointQuantity::Known(start), PointQuantity::Known(end)) if end <= start);
    Error::unless(!reversed, &format!("{table}.point_source.end"), "must come after `start`")?;
    Ok(PointSource { position, start, end, rate, unit })
}
