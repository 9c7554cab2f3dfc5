//! `enflux run`: a problem into its HDF5 file.

mod cycle;
mod inversion;
mod inversion_file;

pub(crate) use cycle::began_in_format_1;

use super::Watcher;
use crate::Result;
use crate::diagnostics::Summary;
use crate::io::store::Fingerprint;
use crate::problem::Problem;
use crate::team::Team;
use std::path::{Path, PathBuf};
use std::time::Instant;

/// Where a run goes, and what it came from.
pub(crate) struct RunDestination<'a> {
    pub path: &'a Path,
    /// The config's text.
    pub config: String,
    pub inputs: &'a [PathBuf],
    /// Tells this config and its files from any others. It reads them all, so only a checkpoint calls for it.
    pub fingerprint: &'a dyn Fn() -> Result<Fingerprint>,
    pub resume: bool,
    /// The cautions that came of reading the config and its files.
    pub warnings: Vec<String>,
    /// When that reading began.
    pub began: Instant,
}

/// A problem whose results have a layout in a file.
pub(crate) trait Storable: Problem {
    /// About the size of the file, in bytes.
    fn file_size(&self) -> f64;

    /// Runs to the end, unless `watcher` stops it. A rank that had no part in the run gets nothing.
    fn run_to_file(
        &self,
        team: &Team,
        destination: &RunDestination,
        watcher: &dyn Watcher,
    ) -> Result<Option<Summary>>;
}
