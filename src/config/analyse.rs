//! The config of `enflux analyse`.

use super::document::parse_value;
use super::filter::FilterTable;
use super::{Document, Flag, OneOrMany, with_read_keys};
use crate::analysis::FilterKey;
use crate::error::suggest;
use crate::io::ReadOptions;
use crate::jobs::analyse::{Block, Choice, Named, Prediction, Role, Setup, Treatment};
use crate::{Error, Result};
use serde::Deserialize;
use std::collections::BTreeMap;
use toml::Value;

/// The keys under `[filter]` that belong to a cycle of enflux's own.
pub(crate) const UNUSED: [FilterKey; 7] = {
    use FilterKey::*;
    [Members, Witnesses, Lag, SmoothConcentration, AdaptiveInflation, Mode, Covariance]
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Root {
    seed: Option<u64>,
    ensemble: EnsembleTable,
    observations: Vec<ObservationTable>,
    #[serde(default)]
    filter: FilterTable,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct EnsembleTable {
    files: OneOrMany<String>,
    variables: OneOrMany<String>,
    #[serde(default)]
    earlier: OneOrMany<String>,
    #[serde(default)]
    coordinates: toml::Table,
    grid: Option<String>,
    mask: Option<Value>,
    levels: Option<Value>,
    member_dimension: Option<String>,
    period: Option<f64>,
    #[serde(default)]
    clip: bool,
}

with_read_keys! {
    struct ObservationTable {
        files: OneOrMany<String>,
        variable: Option<String>,
        predicted: Option<String>,
        #[serde(default)]
        predicted_columns: bool,
        #[serde(default)]
        error: f64,
        level: Option<f64>,
        latitude: Option<f64>,
        longitude: Option<f64>,
        position: Option<f64>,
        y: Option<f64>,
        #[serde(default)]
        good_flags: OneOrMany<Flag>,
        error_factor: Option<f64>,
        background_only: Option<bool>,
        gate: Option<f64>,
        radius: Option<f64>,
        updates: Option<OneOrMany<String>>,
        superob: Option<f64>,
    }
}

/// The setup, and notes for the user.
pub(crate) fn read(document: &Document) -> Result<(Setup, Vec<String>)> {
    let problem =
        "is missing; `enflux analyse` needs the members' files there (is this a config for `enflux run`?)";
    Error::unless(document.table().contains_key("ensemble"), "ensemble", problem)?;
    let (shared, vertical) = split_vertical(document)?;
    let Root { seed, ensemble, observations, filter } = shared.parse()?;
    let (filter, note) = filter.read(&UNUSED, &document.supplied)?;
    let mut notes: Vec<String> = note.into_iter().collect();
    let problem = format!(
        "`{}` analyses no ensemble; choose from: letkf, etkf, enkf, pi, denkf, ensrf, enkf-n",
        filter.name()
    );
    Error::unless(filter.algorithm.cycles(), "filter.scheme", &problem)?;
    let problem = format!(
        "`{}` must run the model again, which `enflux analyse` cannot; choose `letkf`",
        filter.name()
    );
    Error::unless(!filter.algorithm.iterates(), "filter.scheme", &problem)?;
    ensemble.period.iter().try_for_each(|&period| Error::unless_positive("ensemble.period", period))?;
    Error::unless(!observations.is_empty(), "observations", "is empty; add an [[observations]] table")?;

    let mut variables = ensemble.variables()?;
    let block = |(index, table): (usize, &ObservationTable)| {
        table.read(&format!("observations[{index}]"), document, &variables)
    };
    let blocks = observations.iter().enumerate().map(block).collect::<Result<Vec<_>>>()?;
    for block in &blocks {
        let problem =
            "takes the place of `filter.localisation.radius`; set that too, with a scheme that localises";
        Error::unless(
            block.radius.is_none() || filter.localisation.is_some(),
            &block.options.key_of("radius"),
            problem,
        )?;
        if let Prediction::Interpolated(name) = &block.prediction
            && variables.iter().all(|(listed, _)| listed != name)
        {
            notes.push(format!("`{name}` is observed but not in `ensemble.variables`, so it is not updated"));
            variables.push((name.clone(), Treatment::Observed));
        }
    }
    variables.sort_by_key(|&(_, treatment)| treatment == Treatment::Smoothed);
    let grid =
        ensemble.grid.map(|grid| document.files("ensemble.grid", &[grid])).transpose()?.unwrap_or_default();
    Error::unless(grid.len() < 2, "ensemble.grid", "matches several files; name one")?;
    let (coordinates, own_coordinates) = coordinates(ensemble.coordinates, &variables)?;
    let setup = Setup {
        config: document.path().to_owned(),
        files: document.files("ensemble.files", &ensemble.files.0)?,
        member_dimension: ensemble.member_dimension,
        grid: grid.into_iter().next(),
        coordinates,
        own_coordinates,
        mask: choice("ensemble.mask", ensemble.mask, &variables)?,
        levels: choice("ensemble.levels", ensemble.levels, &variables)?,
        variables,
        period: ensemble.period,
        clip: ensemble.clip,
        blocks,
        vertical: vertical.filter(|_| filter.localisation.is_some()),
        filter,
        seed: seed.unwrap_or(1),
    };
    Ok((setup, notes))
}

/// The config without the one key under `[filter]` that no other command has, and that key's value.
pub(crate) fn split_vertical(document: &Document) -> Result<(Document, Option<f64>)> {
    const KEY: &str = "filter.localisation.vertical";
    let mut shared = document.clone();
    let value = document.table().get("filter").and_then(|filter| filter.get("localisation")?.get("vertical"));
    let Some(value) = value else { return Ok((shared, None)) };
    let radius = parse_value(KEY, value.clone())?;
    Error::unless_positive(KEY, radius)?;
    shared.set(KEY, None)?;
    Ok((shared, Some(radius)))
}

/// The coordinates that are named for all `variables`, and those in a table under a variable's name.
fn coordinates(
    table: toml::Table,
    variables: &[(String, Treatment)],
) -> Result<(Named, BTreeMap<String, Named>)> {
    const KEY: &str = "ensemble.coordinates";
    let named = |key: &str, value: Value| -> Result<Named> {
        Ok(parse_value::<Named>(key, value)?.into_iter().map(|(role, name)| (role, path(&name))).collect())
    };
    let (own, common): (toml::Table, toml::Table) =
        table.into_iter().partition(|(_, value)| value.is_table());
    let entry = |(name, value): (String, Value)| {
        Ok((listed(KEY, &name, variables)?, named(&format!("{KEY}.{name}"), value)?))
    };
    Ok((named(KEY, common.into())?, own.into_iter().map(entry).collect::<Result<_>>()?))
}

/// A name, a list of names, or a table with one for each of some `variables`.
fn choice(key: &str, value: Option<Value>, variables: &[(String, Treatment)]) -> Result<Choice> {
    let Some(value) = value else { return Ok(Choice::ByFit(Vec::new())) };
    if !value.is_table() {
        let names: OneOrMany<String> = parse_value(key, value)?;
        return Ok(Choice::ByFit(names.0.iter().map(|name| path(name)).collect()));
    }
    let table: BTreeMap<String, String> = parse_value(key, value)?;
    let entry = |(variable, name): (&String, &String)| Ok((listed(key, variable, variables)?, path(name)));
    table.iter().map(entry).collect::<Result<_>>().map(Choice::ByVariable)
}

/// `name`, if it is among `variables`.
fn listed(key: &str, name: &str, variables: &[(String, Treatment)]) -> Result<String> {
    let (name, known) = (path(name), || variables.iter().map(|(name, _)| name.as_str()));
    let problem = format!("`{name}` is not among the ensemble's variables; {}", suggest(&name, known()));
    Error::unless(known().any(|known| known == name), key, &problem).map(|()| name)
}

/// A variable's path in a file, which HDF5's tools write with a leading slash.
fn path(name: &str) -> String {
    name.trim_start_matches('/').to_owned()
}

impl EnsembleTable {
    fn variables(&self) -> Result<Vec<(String, Treatment)>> {
        Error::unless(
            !self.variables.0.is_empty(),
            "ensemble.variables",
            "is empty; name what is to be updated",
        )?;
        let mut variables: Vec<(String, Treatment)> = Vec::new();
        for (key, names, treatment) in [
            ("ensemble.variables", &self.variables, Treatment::Analysed),
            ("ensemble.earlier", &self.earlier, Treatment::Smoothed),
        ] {
            for name in names.0.iter().map(|name| path(name)) {
                let is_new = variables.iter().all(|(listed, _)| *listed != name);
                Error::unless(is_new, key, &format!("`{name}` is listed twice; list it once"))?;
                variables.push((name, treatment));
            }
        }
        Ok(variables)
    }
}

impl ObservationTable {
    fn place(&self, key: &str) -> Result<BTreeMap<Role, f64>> {
        let mut place = BTreeMap::new();
        for (role, number, limit) in [
            (Role::Latitude, self.latitude, 90.0),
            (Role::Longitude, self.longitude, 360.0),
            (Role::Position, self.position, f64::INFINITY),
            (Role::Y, self.y, f64::INFINITY),
        ] {
            let (Some(number), key) = (number, format!("{key}.{}", role.name())) else { continue };
            Error::unless_finite(&key, number)?;
            Error::unless(number.abs() <= limit, &key, &format!("must be from -{limit} to {limit} degrees"))?;
            place.insert(role, number);
        }
        Ok(place)
    }

    fn read(&self, key: &str, document: &Document, variables: &[(String, Treatment)]) -> Result<Block> {
        Error::if_negative(&format!("{key}.error"), self.error)?;
        let prediction = match (&self.variable, &self.predicted, self.predicted_columns, variables) {
            (Some(name), None, false, _) | (None, None, false, [(name, _)]) => {
                Prediction::Interpolated(path(name))
            }
            (None, Some(name), false, _) => Prediction::Variable(path(name)),
            (None, None, true, _) => Prediction::Columns,
            (None, None, false, _) => {
                let problem = "is missing; name the variable that is observed, or give `predicted` values";
                return Err(Error::setting(format!("{key}.variable"), problem));
            }
            _ => {
                return Err(Error::setting(
                    key,
                    "takes only one of `variable`, `predicted` and `predicted_columns`",
                ));
            }
        };
        let sizes = [
            ("gate", self.gate),
            ("radius", self.radius),
            ("superob", self.superob),
            ("error_factor", self.error_factor),
        ];
        sizes.iter().try_for_each(|(name, size)| {
            Error::unless_positive(&format!("{key}.{name}"), size.unwrap_or(1.0))
        })?;
        let updates = |names: &OneOrMany<String>| {
            names.0.iter().map(|name| listed(&format!("{key}.updates"), name, variables)).collect()
        };
        let options = ReadOptions {
            error_factor: self.error_factor,
            background_only: self.background_only,
            ..self.read_options(key)
        };
        Ok(Block {
            files: document.files(&format!("{key}.files"), &self.files.0)?,
            options: options.accepting(&self.good_flags.0)?,
            prediction,
            error: self.error,
            level: self.level,
            place: self.place(key)?,
            gate: self.gate,
            radius: self.radius,
            updates: self.updates.as_ref().map(updates).transpose()?,
            superob: self.superob,
        })
    }
}
