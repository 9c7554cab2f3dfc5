//! `enflux report`.

use super::Session;
use crate::Result;

#[derive(Debug, clap::Args)]
pub(super) struct Args {}

pub(super) fn execute(_args: &Args, _session: &Session) -> Result<()> {
    todo!()
}

/// Writes the page of the finished `output` beside it, for `--report`.
pub(super) fn beside(_output: &std::path::Path, _session: &Session) -> Result<std::path::PathBuf> {
    todo!()
}
