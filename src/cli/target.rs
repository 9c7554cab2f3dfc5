//! The HDF5 file that a job is to write.

use crate::io::store::Staged;
use crate::{Error, Result};
use std::io::Read;
use std::path::PathBuf;

pub(crate) struct Target {
    pub path: PathBuf,
    /// Whether the page of plots will go beside it.
    pub report: bool,
    /// Whether to go on from what an earlier job into this file has left.
    pub resume: bool,
}

impl Target {
    /// Refuses, before any work, an output or a page that could not be written or would cost another file.
    pub(super) fn check_names(&self, inputs: &[PathBuf]) -> Result<()> {
        let path = &self.path;
        let refuse = |problem: String| Err(Error::setting("--output", problem));
        let _output = Staged::claim(path, inputs)?;
        let has_ending =
            |endings: &[&str]| path.extension().is_some_and(|end| endings.iter().any(|one| end == *one));
        let mut start = Vec::new();
        let _ = std::fs::File::open(path).and_then(|file| file.take(4).read_to_end(&mut start));
        if !(start.is_empty() || start == b"\x89HDF" || has_ending(&["h5", "hdf5", "nc"])) {
            return refuse(format!(
                "{} exists and is no HDF5 file; choose a name that ends in .h5",
                path.display()
            ));
        }
        if self.report && has_ending(&["html"]) {
            return refuse(
                "names the HDF5 file, and the page goes beside it; choose a name that ends in .h5".into(),
            );
        }
        self.report.then(|| Staged::claim(&path.with_extension("html"), inputs)).transpose().map(drop)
    }
}
