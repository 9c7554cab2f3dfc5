//! The config of `enflux stations`.

mod data;
mod estimate;
pub(super) mod places;

use super::Document;
use crate::Result;
use crate::jobs::stations::{DataSelection, Study};
use places::Places;
use std::path::PathBuf;

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct StudyTables {
    data: data::Data,
    #[serde(default)]
    estimate: estimate::EstimateTable,
}

pub(crate) struct StationsConfig {
    pub sources: DataSelection,
    pub study: Study,
    /// The config and every file that it names.
    pub inputs: Vec<PathBuf>,
}

pub(crate) fn read(document: &Document) -> Result<StationsConfig> {
    let StudyTables { data, mut estimate } = document.parse()?;
    let mut places = Places::new(document);
    let targets = places.targets("estimate.targets", estimate.targets.take())?;
    let variable = data.variable(&targets)?;
    let study = estimate.study(targets, &variable, data.error(&variable)?)?;
    let sources = data.sources(document, &mut places, variable)?;
    Ok(StationsConfig { inputs: [places.inputs, sources.files.clone()].concat(), sources, study })
}
