//! Checkpoints: all that a run needs to go on from a step, in one HDF5 file that is replaced whole.

use super::{Joint, Staged, Store, Writers, open_stored, text_attribute};
use crate::diagnostics::Tally;
use crate::ensemble::{Ensemble, flat};
use crate::team::Share;
use crate::{Error, Result};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// What a result depends on, by name: each config key's value and each input's digest.
pub(crate) type Fingerprint = BTreeMap<String, String>;

/// The claim on a run's checkpoint file.
pub(crate) struct Checkpoint {
    file: Staged,
    config: String,
    fingerprint: Fingerprint,
}

impl Checkpoint {
    pub(crate) fn new(file: Staged, config: &str, fingerprint: &Fingerprint) -> Self {
        Self { file, config: config.to_owned(), fingerprint: fingerprint.clone() }
    }

    pub(crate) fn remove(&self) {
        self.file.discard();
        let _ = std::fs::remove_file(self.file.path());
    }

    /// Every rank calls this with its part of the arrays; the leading one has the `checkpoint`, at `path`.
    pub(crate) fn save(
        checkpoint: Option<&Self>,
        (writers, path): (&Writers, &Path),
        step: usize,
        tally: &Tally,
        arrays: Vec<(String, Option<Share>, &mut Ensemble)>,
    ) -> Result<()> {
        let write = || {
            let store = checkpoint.map(|checkpoint| checkpoint.begin(step, tally)).transpose()?;
            let mut file = Joint::new(writers, path, store)?;
            for (name, share, array) in arrays {
                file.lead(|store| {
                    store.bare(&name, &[share.as_ref().map_or(array.nrows(), Share::rows), array.ncols()])
                })?;
                match share {
                    Some(share) => file.write_part(&name, &[share.own().start], flat(array))?,
                    None => file.lead(|store| store.write_rows(&name, 0, flat(array)))?,
                }
            }
            file.settle()?;
            file.store.zip(checkpoint).map_or(Ok(()), |(store, checkpoint)| {
                store.close()?;
                checkpoint.file.commit()
            })
        };
        write().inspect_err(|_| checkpoint.iter().for_each(|checkpoint| checkpoint.file.discard()))
    }

    fn begin(&self, step: usize, tally: &Tally) -> Result<Store> {
        let store = Store::create(self.file.partial(), "checkpoint", &self.config)?;
        let failure = |error| Error::output(self.file.path(), error);
        let fingerprint = serde_json::to_string(&self.fingerprint).map_err(failure)?;
        store.annotate(&[
            ("fingerprint", &fingerprint),
            ("tally", &serde_json::to_string(tally).map_err(failure)?),
        ])?;
        store.set_whole("step", step as i64)?;
        Ok(store)
    }
}

/// A checkpoint that is being read.
pub(crate) struct Saved {
    path: PathBuf,
    file: hdf5::File,
    fingerprint: Fingerprint,
    pub step: usize,
    pub tally: Tally,
}

fn damaged(path: &Path) -> Error {
    Error::input(path, "is damaged or is no checkpoint; leave out --resume to start anew")
}

impl Saved {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let file = open_stored(path)?;
        let read = || {
            let step: u32 = file.attr("step").ok()?.read_scalar().ok()?;
            let fingerprint = serde_json::from_str(&text_attribute(&file, "fingerprint")?).ok()?;
            Some((step as usize, fingerprint, serde_json::from_str(&text_attribute(&file, "tally")?).ok()?))
        };
        let (step, fingerprint, tally) = read().ok_or_else(|| damaged(path))?;
        Ok(Self { path: path.to_owned(), file, fingerprint, step, tally })
    }

    /// Refuses to go on with another config or other input, and names what changed.
    pub(crate) fn require(&self, now: &Fingerprint) -> Result<()> {
        let names: std::collections::BTreeSet<&String> = self.fingerprint.keys().chain(now.keys()).collect();
        let change = |name: &String| {
            let [old, new] =
                [&self.fingerprint, now].map(|side| side.get(name).map_or("absent", String::as_str));
            (old != new).then(|| format!("{name} was {old:.60} and is now {new:.60}"))
        };
        let changes: Vec<String> = names.into_iter().filter_map(change).take(5).collect();
        let problem = format!(
            "the run has changed: {}. Undo that, or leave out --resume to start anew",
            changes.join("; ")
        );
        if changes.is_empty() { Ok(()) } else { Err(Error::input(&self.path, problem)) }
    }

    /// Overwrites `array` with the stored one, or with this rank's `share` of it.
    pub(crate) fn read(&self, name: &str, share: Option<&Share>, array: &mut Ensemble) -> Result<()> {
        let shape = array.dim();
        if array.is_empty() {
            return Ok(());
        }
        // Given up first, so that a run which just fits can also resume.
        *array = Ensemble::zeros((0, 0));
        let rows = share.map_or(0..shape.0, Share::own);
        let stored = self.file.dataset(name).and_then(|dataset| dataset.read_slice_2d(ndarray::s![rows, ..]));
        *array = stored.ok().filter(|stored| stored.dim() == shape).ok_or_else(|| damaged(&self.path))?;
        Ok(())
    }
}
