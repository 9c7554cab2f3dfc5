//! The config of `enflux analyse`.

use super::filter::FilterTable;
use super::{Document, OneOrMany, with_read_keys};
use crate::analysis::FilterKey;
use crate::jobs::analyse::{Block, Job, Named, Prediction, Treatment};
use crate::{Error, Result};
use serde::Deserialize;
use std::path::PathBuf;

/// The keys under `[filter]` that belong to a cycle of enflux's own.
const UNUSED: [FilterKey; 7] = {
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
    coordinates: Named,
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
        #[serde(default)]
        good_flags: OneOrMany<String>,
    }
}

/// The job, and notes for the user.
pub(crate) fn read(document: &Document) -> Result<(Job, Vec<String>)> {
    let problem =
        "is missing; `enflux analyse` needs the members' files there (is this a config for `enflux run`?)";
    Error::unless(document.table().contains_key("ensemble"), "ensemble", problem)?;
    let Root { seed, ensemble, observations, filter } = document.parse()?;
    let (filter, note) = filter.read(&UNUSED)?;
    let mut notes: Vec<String> = note.into_iter().collect();
    let problem = format!(
        "`{}` analyses no ensemble; choose from: letkf, etkf, enkf, pi, denkf, ensrf, enkf-n",
        filter.name()
    );
    Error::unless(filter.algorithm.cycles(), "filter.scheme", &problem)?;
    ensemble.period.iter().try_for_each(|&period| Error::unless_positive("ensemble.period", period))?;
    Error::unless(!observations.is_empty(), "observations", "is empty; add an [[observations]] table")?;

    let mut variables = ensemble.variables()?;
    let block = |(index, table): (usize, &ObservationTable)| {
        table.read(&format!("observations[{index}]"), document, &variables)
    };
    let blocks = observations.iter().enumerate().map(block).collect::<Result<Vec<_>>>()?;
    for block in &blocks {
        if let Prediction::Interpolated(name) = &block.prediction
            && variables.iter().all(|(listed, _)| listed != name)
        {
            notes.push(format!("`{name}` is observed but not in `ensemble.variables`, so it is not updated"));
            variables.push((name.clone(), Treatment::Observed));
        }
    }
    variables.sort_by_key(|&(_, treatment)| treatment == Treatment::Smoothed);
    let job = Job {
        config: document.path().to_owned(),
        members: ensemble.members(document)?,
        variables,
        coordinates: ensemble.coordinates.into_iter().map(|(role, name)| (role, path(&name))).collect(),
        period: ensemble.period,
        clip: ensemble.clip,
        blocks,
        filter,
        seed: seed.unwrap_or(1),
    };
    Ok((job, notes))
}

/// A variable's path in a file, which HDF5's tools write with a leading slash.
fn path(name: &str) -> String {
    name.trim_start_matches('/').to_owned()
}

impl EnsembleTable {
    /// By name, with member_9 before member_10, so that a member keeps its random draws when more are added.
    fn members(&self, document: &Document) -> Result<Vec<PathBuf>> {
        const KEY: &str = "ensemble.files";
        let mut members = document.files(KEY, &self.files.0)?;
        members.sort_by_cached_key(|path| path.file_name().map(|name| (name.len(), name.to_owned())));
        if let Some([a, b]) = members.windows(2).find(|pair| pair[0].file_name() == pair[1].file_name()) {
            let (a, b) = (a.display(), b.display());
            let problem =
                format!("{a} and {b} have one file name, and would be one file in the output; rename them");
            return Err(Error::setting(KEY, problem));
        }
        let problem = format!("names only {}; an ensemble needs at least 2 members", members[0].display());
        Error::unless(members.len() >= 2, KEY, &problem).map(|()| members)
    }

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
        let pattern = |flag: &String| {
            let refuse = |why| Error::setting(format!("{key}.good_flags"), format!("`{flag}`: {why}"));
            glob::Pattern::new(flag).map_err(|error| refuse(error.msg))
        };
        let good_flags = self.good_flags.0.iter().map(pattern).collect::<Result<_>>()?;
        let files = document.files(&format!("{key}.files"), &self.files.0)?;
        Ok(Block {
            files,
            options: self.read_options(key),
            prediction,
            error: self.error,
            level: self.level,
            good_flags,
        })
    }
}
