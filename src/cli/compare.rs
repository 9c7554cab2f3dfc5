//! `enflux compare`.

use super::{Job, Session};
use crate::Result;
use crate::config::Document;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    job: Job,
}

pub(super) fn execute(_args: &Args, _session: &Session) -> Result<()> {
    todo!()
}

pub(super) fn check(_document: &Document, _session: &Session) -> Result<()> {
    todo!()
}
