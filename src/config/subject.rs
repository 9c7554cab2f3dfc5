//! The config of either kind of model, for the commands that take both.

use super::{Document, regional, run};
use crate::Result;
use crate::jobs::Subject;
use crate::team::Team;
use std::path::PathBuf;

pub(crate) struct Read {
    pub subject: Subject,
    /// The config and every file that it names.
    pub inputs: Vec<PathBuf>,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

/// Checks `document` for one process, and reads the files that it names.
pub(crate) fn read(document: &Document) -> Result<Read> {
    if regional::is_meant(document) {
        let regional::Regional { inversion, inputs, notes, warnings } = regional::read(document)?;
        return Ok(Read { subject: Subject::Inversion(Box::new(inversion)), inputs, notes, warnings });
    }
    let run::Run { settings, inputs, notes, warnings, .. } = run::read(document, &Team::solo())?;
    Ok(Read { subject: Subject::Cycle(Box::new(settings)), inputs, notes, warnings })
}
