//! The library's way to a config.

use super::{Document, problem};
use crate::Result;
use crate::library::Experiment;
use std::path::Path;

impl Experiment {
    /// The experiment of a config for `enflux run`, on a built-in model, after each `KEY=VALUE` of `set`.
    pub fn from_config(path: impl AsRef<Path>, set: &[&str]) -> Result<Self> {
        Ok(Self { settings: problem::read_cycle(&Document::load(path.as_ref(), set)?)? })
    }
}
