//! One analysis of another model's ensemble, files in and files out.

mod catalogue;
mod folder;
mod layout;
mod members;
mod neighbours;
mod observations;
mod operator;
mod packing;
mod prepare;
mod role;
mod store;
mod summary;
mod table;
mod update;
mod write;

pub(crate) use catalogue::Named;
pub(crate) use members::Treatment;
pub(crate) use summary::{Counts, Description, Plan, Summary};

use crate::Result;
use crate::analysis::Filter;
use crate::ensemble;
use crate::io::ReadOptions;
use folder::Folder;
use prepare::{Prepared, prepare};
use std::path::{Path, PathBuf};
use std::time::Instant;
use summary::{BlockSummary, Seconds, VariableSummary};

/// A checked config.
pub(crate) struct Job {
    pub config: PathBuf,
    /// At least two, each with a file name of its own.
    pub members: Vec<PathBuf>,
    /// Each once, and the smoothed ones last.
    pub variables: Vec<(String, Treatment)>,
    pub coordinates: Named,
    /// The length of a 1-D grid that closes on itself.
    pub period: Option<f64>,
    /// Whether to store the limit of a variable's valid range in place of an analysis beyond it.
    pub clip: bool,
    pub blocks: Vec<Block>,
    /// Its scheme updates an ensemble.
    pub filter: Filter,
    pub seed: u64,
}

/// One `[[observations]]` table.
pub(crate) struct Block {
    pub files: Vec<PathBuf>,
    pub options: ReadOptions,
    pub prediction: Prediction,
    /// The representation error, added in quadrature to each row's own.
    pub error: f64,
    /// For tables that have none.
    pub level: Option<f64>,
    /// The quality flags of the rows to use; empty if the tables have none.
    pub good_flags: Vec<glob::Pattern>,
}

/// Where the members' predictions of the observations come from.
pub(crate) enum Prediction {
    /// This one of the job's variables, interpolated.
    Interpolated(String),
    /// A variable in each member's file, with a value for each row of the tables.
    Variable(String),
    /// A column for each member in the tables.
    Columns,
}

/// Whoever runs a job.
pub(crate) trait Watcher {
    fn note(&self, note: &str);
    fn warn(&self, warning: &str);
    /// Asked before each member is written, and before they all get their names.
    fn should_stop(&self) -> bool;
}

impl Job {
    fn written(&self) -> impl Iterator<Item = &str> {
        let written = self.variables.iter().filter(|(_, treatment)| *treatment != Treatment::Observed);
        written.map(|(name, _)| name.as_str())
    }

    fn tables(&self) -> impl Iterator<Item = &PathBuf> {
        self.blocks.iter().flat_map(|block| &block.files)
    }

    /// Refuses all that [`Self::run`] would refuse before it loads the ensemble.
    pub(crate) fn check(&self, watcher: &dyn Watcher) -> Result<Plan> {
        let Prepared { variables, blocks, bytes } = prepare(self, watcher)?;
        Ok(Plan {
            scheme: self.filter.name(),
            members: self.members.len(),
            files: self.members.iter().chain(self.tables()).map(|path| path.display().to_string()).collect(),
            variables: variables.iter().map(|variable| Description::of(self, variable)).collect(),
            observations: Counts::of(&blocks),
            memory_bytes: bytes,
        })
    }

    /// Writes each analysed member under its own name in `output`: all of them, or none.
    pub(crate) fn run(&self, output: &Path, watcher: &dyn Watcher) -> Result<Summary> {
        let start = Instant::now();
        let inputs: Vec<PathBuf> =
            self.members.iter().chain(self.tables()).chain([&self.config]).cloned().collect();
        let names = self.members.iter().filter_map(|member| member.file_name()).map(PathBuf::from);
        let folder = Folder::claim(output, names.collect(), &inputs)?;
        let sizes = self.members.iter().filter_map(|member| member.metadata().ok());
        folder.require_room(sizes.map(|file| file.len() as f64).sum(), "make room, or write elsewhere")?;
        let Prepared { variables, mut blocks, .. } = prepare(self, watcher)?;
        let mut fields = members::load(self, variables)?;
        blocks.iter_mut().for_each(|block| block.mask(&fields));
        let forecast: Vec<_> = fields.iter().map(|field| ensemble::moments(&field.values)).collect();
        let read = start.elapsed().as_secs_f64();

        let outcome = update::analyse(self, &mut fields, &blocks)?;
        let analysed = start.elapsed().as_secs_f64();

        let fittings = write::members(self, &fields, output, watcher)?;
        folder.commit()?;
        if let Some(first) = folder.stranger() {
            watcher.warn(&format!(
                "{} is no member of this analysis; remove what an earlier one left",
                first.display()
            ));
        }

        let variables = fields.iter().zip(&forecast).zip(fittings);
        let variables =
            variables.map(|((field, before), fitting)| VariableSummary::of(self, field, before, fitting));
        let fits = self.blocks.iter().zip(&blocks).zip(&outcome.forecasts);
        let fits =
            fits.map(|((block, seen), forecast)| BlockSummary::of(self, block, seen, forecast, &fields));
        let (variables, fits): (Vec<_>, Vec<_>) = (variables.collect(), fits.collect());
        let total = start.elapsed().as_secs_f64();
        Ok(Summary {
            scheme: self.filter.name(),
            members: self.members.len(),
            output: output.display().to_string(),
            variables,
            observations: Counts::of(&blocks),
            chi2: summary::chi2(&fits),
            blocks: fits,
            pi_fallbacks: outcome.pi_fallbacks,
            seconds: Seconds { reading: read, analysis: analysed - read, output: total - analysed, total },
        })
    }
}
