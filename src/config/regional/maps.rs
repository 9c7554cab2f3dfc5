//! Maps and regions, as a config names them.

use crate::clock::Clock;
use crate::config::values::number;
use crate::config::{Document, OneOrMany, parse_value};
use crate::io::grid::MapRequest;
use crate::io::kept::Kept;
use crate::jobs::regional::{BoundarySource, MapSource, RegionSource};
use crate::space::field::Outside;
use crate::{Error, Result};
use serde::Deserialize;
use std::path::PathBuf;
use std::sync::Arc;
use toml::Value;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct MapTable {
    #[serde(alias = "files")]
    file: OneOrMany<String>,
    variable: Option<String>,
    unit: Option<String>,
    factor: Option<f64>,
    outside: Option<Outside>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct MaskTable {
    file: String,
    variable: Option<String>,
    #[serde(default)]
    names: OneOrMany<String>,
}

/// What the tables are read against, and what they gather.
pub(super) struct Reader<'a> {
    document: &'a Document,
    pub clock: Clock,
    molar_mass: Option<f64>,
    pub kept: Arc<Kept>,
    /// The config and the files that it has named so far.
    pub inputs: Vec<PathBuf>,
    pub warnings: Vec<String>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(document: &'a Document, clock: Clock, molar_mass: Option<f64>) -> Self {
        let (kept, inputs) = (document.kept.clone().unwrap_or_default(), vec![document.path().to_owned()]);
        Self { document, clock, molar_mass, kept, inputs, warnings: Vec::new() }
    }

    pub(super) fn files(&mut self, key: &str, patterns: &[String]) -> Result<Vec<PathBuf>> {
        self.document.files(key, patterns).inspect(|files| self.inputs.extend_from_slice(files))
    }

    pub(super) fn map(&mut self, key: &str, value: &Value, is_flux: bool) -> Result<MapSource> {
        if let Some(constant) = number(value) {
            return Ok(MapSource::Constant(constant));
        }
        Error::unless(value.is_table(), key, "must be a number, or { file = \"name.nc\" }")?;
        let MapTable { file, variable, unit, factor, outside } = parse_value(key, value.clone())?;
        Error::unless(
            is_flux || unit.is_none(),
            &format!("{key}.unit"),
            "is for a flux, and this is a factor's sd; remove it",
        )?;
        Ok(MapSource::Files(MapRequest {
            key: key.to_owned(),
            files: self.files(&format!("{key}.file"), &file.0)?,
            variable,
            unit,
            factor: factor.unwrap_or(1.0),
            outside,
            is_flux,
            molar_mass: self.molar_mass,
        }))
    }

    /// The curtains that the table `key` names, with its keys `file`, `outside` and `period`.
    #[allow(dead_code)]
    pub(super) fn curtains(
        &mut self,
        key: &str,
        patterns: &[String],
        outside: Option<Outside>,
        period: Option<&Value>,
    ) -> Result<BoundarySource> {
        Error::unless(period.is_none(), &format!("{key}.period"), "is not for curtains; remove it")?;
        let files = self.files(&format!("{key}.file"), patterns)?;
        Ok(BoundarySource::Curtains { files, may_hold: outside == Some(Outside::Hold) })
    }

    pub(super) fn regions(&mut self, key: &str, value: &Value) -> Result<RegionSource> {
        let forms = "must be { file = \"mask.nc\" }, or boxes as { name = [south, north, west, east] }";
        let table =
            value.as_table().filter(|table| !table.is_empty()).ok_or_else(|| Error::setting(key, forms))?;
        if table.contains_key("file") {
            let MaskTable { file, variable, names } = parse_value(key, value.clone())?;
            let mut files = self.files(&format!("{key}.file"), &[file])?;
            Error::unless(files.len() == 1, &format!("{key}.file"), "matches several files; name one")?;
            return Ok(RegionSource::Mask {
                key: key.to_owned(),
                path: files.remove(0),
                variable,
                names: names.0,
            });
        }
        let named = |(name, edges): (&String, &Value)| {
            let edges: Option<Vec<f64>> =
                edges.as_array().and_then(|edges| edges.iter().map(number).collect());
            let edges = edges.and_then(|edges| <[f64; 4]>::try_from(edges).ok());
            let edges = edges.filter(|&[south, north, ..]| -90.0 <= south && south < north && north <= 90.0);
            Ok((
                name.clone(),
                edges.ok_or_else(|| {
                    Error::setting(format!("{key}.{name}"), "must be [south, north, west, east] in degrees")
                })?,
            ))
        };
        Ok(RegionSource::Boxes {
            key: key.to_owned(),
            boxes: table.iter().map(named).collect::<Result<_>>()?,
        })
    }
}
