//! The library's way to a config.

use super::{Document, run};
use crate::Result;
use crate::library::Experiment;
use crate::team::Team;
use std::path::Path;

impl Experiment {
    /// The experiment of a config for `enflux run`, on a built-in model, after each `KEY=VALUE` of `set`.
    pub fn from_config(path: impl AsRef<Path>, set: &[&str]) -> Result<Self> {
        Ok(Self { settings: run::read(&Document::load(path.as_ref(), set)?, &Team::solo())?.settings })
    }
}
