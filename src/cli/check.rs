//! `enflux check`: validates a config of any command, and runs nothing.

use super::{Session, Source, analyse, compare, network, run, stations};
use crate::Result;

pub(super) fn execute(source: &Source, session: &Session) -> Result<()> {
    let document = source.document()?;
    let has = |table: &str| document.table().contains_key(table);
    if has("fit") && has("model") {
        crate::config::fit::Fitting::read(&document)?;
    }
    let check = if has("ensemble") {
        analyse::check
    } else if has("data") || has("estimate") {
        stations::check
    } else if has("network") {
        network::check
    } else if has("compare") {
        compare::check
    } else {
        run::check
    };
    check(&document, session)
}
