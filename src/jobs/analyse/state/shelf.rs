//! Where one file's values of one variable wait between reading and writing: in memory, or in a scratch file.

use crate::{Error, Result};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError, RwLock};

/// Threads that write to one file take turns, so there are several.
const SCRATCH_FILES: usize = 16;

/// Values are converted this many at a time.
const BATCH: usize = 4096;

/// Nameless files, which go with this process however it ends.
pub(super) struct ScratchFiles {
    folder: PathBuf,
    /// The scratch files, each with the bytes that are taken.
    files: Vec<(Arc<File>, u64)>,
}

impl ScratchFiles {
    pub(super) fn new(folder: &Path) -> Result<Self> {
        let file = |_| tempfile::tempfile_in(folder).map(|file| (Arc::new(file), 0));
        let files = (0..SCRATCH_FILES).map(file).collect::<std::io::Result<_>>();
        Ok(Self { folder: folder.to_owned(), files: files.map_err(|error| Error::output(folder, error))? })
    }
}

enum Backing {
    Memory(RwLock<Vec<u8>>),
    Disk { file: Arc<File>, offset: u64, folder: PathBuf },
}

/// Values in the order of their rows; NaN where one is missing.
pub(super) struct Shelf {
    backing: Backing,
    /// Whether they are kept as the 32-bit floats that the file has.
    is_single: bool,
}

pub(super) fn width(is_single: bool) -> usize {
    if is_single { 4 } else { 8 }
}

impl Shelf {
    /// Shelves that are filled at the same time should differ in `turn`.
    pub(super) fn new(
        values: usize,
        is_single: bool,
        scratch: Option<&mut ScratchFiles>,
        turn: usize,
    ) -> Self {
        let bytes = values * width(is_single);
        let backing = match scratch {
            None => Backing::Memory(RwLock::new(vec![0; bytes])),
            Some(ScratchFiles { folder, files }) => {
                let (file, taken) = &mut files[turn % SCRATCH_FILES];
                let offset = std::mem::replace(taken, *taken + bytes as u64);
                Backing::Disk { file: file.clone(), offset, folder: folder.clone() }
            }
        };
        Self { backing, is_single }
    }

    /// What `value` is when it comes back.
    #[inline(always)]
    pub(super) fn rounded(&self, value: f64) -> f64 {
        if self.is_single { f64::from(value as f32) } else { value }
    }

    /// Fills `values` from the row `first` on.
    pub(super) fn get(&self, first: usize, values: &mut [f64]) -> Result<()> {
        let start = first * width(self.is_single);
        let length = values.len() * width(self.is_single);
        match &self.backing {
            Backing::Memory(bytes) => {
                self.decode(&bytes.read().unwrap_or_else(PoisonError::into_inner)[start..][..length], values);
            }
            Backing::Disk { file, offset, folder } => {
                let mut bytes = vec![0; length];
                file.read_exact_at(&mut bytes, offset + start as u64)
                    .map_err(|error| Error::output(folder, error))?;
                self.decode(&bytes, values);
            }
        }
        Ok(())
    }

    pub(super) fn put(&self, first: usize, values: &[f64]) -> Result<()> {
        let start = first * width(self.is_single);
        let length = values.len() * width(self.is_single);
        match &self.backing {
            Backing::Memory(bytes) => {
                self.encode(
                    values,
                    &mut bytes.write().unwrap_or_else(PoisonError::into_inner)[start..][..length],
                );
            }
            Backing::Disk { file, offset, folder } => {
                let mut bytes = vec![0; length];
                self.encode(values, &mut bytes);
                file.write_all_at(&bytes, offset + start as u64)
                    .map_err(|error| Error::output(folder, error))?;
            }
        }
        Ok(())
    }

    /// The values in these ascending `rows`, each counted from `first`.
    pub(super) fn pick(&self, first: usize, rows: &[usize]) -> Result<Vec<f64>> {
        let mut picked = Vec::with_capacity(rows.len());
        let mut window = Vec::new();
        for near in rows.chunk_by(|a, b| a / BATCH == b / BATCH) {
            window.resize(near[near.len() - 1] - near[0] + 1, 0.0);
            self.get(first + near[0], &mut window)?;
            picked.extend(near.iter().map(|row| window[row - near[0]]));
        }
        Ok(picked)
    }

    fn decode(&self, bytes: &[u8], values: &mut [f64]) {
        if self.is_single {
            values
                .iter_mut()
                .zip(bytes.as_chunks().0)
                .for_each(|(value, &one)| *value = f32::from_ne_bytes(one).into());
        } else {
            bytemuck::cast_slice_mut(values).copy_from_slice(bytes);
        }
    }

    fn encode(&self, values: &[f64], bytes: &mut [u8]) {
        if self.is_single {
            bytes
                .as_chunks_mut()
                .0
                .iter_mut()
                .zip(values)
                .for_each(|(one, &value)| *one = (value as f32).to_ne_bytes());
        } else {
            bytes.copy_from_slice(bytemuck::cast_slice(values));
        }
    }
}
