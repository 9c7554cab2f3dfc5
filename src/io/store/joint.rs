//! An HDF5 file of which each rank writes its own part.
//!
//! Only the leading rank opens it through HDF5. Its datasets have their space from the start, so the others can put
//! their numbers straight at the right addresses. Where that is not safe, they take turns to hand them to the leader.

use super::file::Extent;
use super::{NumberKind, Staged, Store, with_suffix};
use crate::team::{Share, Team, machine};
use crate::{Error, Result};
use std::collections::HashMap;
use std::fs::File;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

/// The `statfs` types of Lustre and GPFS, where machines may write side by side to one file. NFS may lose such writes.
const PARALLEL: [i64; 2] = [0x0bd0_0bd0, 0x4750_4653];

/// How many numbers are converted, filled in or handed over together at a time.
const PIECE: usize = 1 << 17;

/// The ranks that write the files of one folder.
pub(crate) struct Writers {
    pub team: Team,
    /// Whether each rank writes its own part of the file.
    pub are_direct: bool,
}

impl Writers {
    pub(crate) fn solo() -> Self {
        Self { team: Team::solo(), are_direct: false }
    }

    /// The writers of an `output` that the leading rank has claimed.
    pub(crate) fn of(team: &Team, output: &Path) -> Result<Self> {
        if team.size == 1 {
            return Ok(Self::solo());
        }
        team.wait()?;
        let seen = team.join_text(&identity(&Staged::lock_of(output)).unwrap_or_default())?;
        let are_direct = seen.iter().all(|one| !one.is_empty() && *one == seen[0]);
        Ok(Self { team: team.clone(), are_direct })
    }
}

/// A text that is the same only for processes which see one file at `path`, and see each other's writes to it.
fn identity(path: &Path) -> Option<String> {
    let file = File::options().write(true).open(path).ok()?;
    let metadata = file.metadata().ok()?;
    let system = rustix::fs::fstatfs(&file).ok()?.f_type;
    let place = match PARALLEL.iter().any(|&parallel| i128::from(parallel) == i128::from(system)) {
        true => format!("{system} {}", metadata.ctime()),
        false => format!("{} {}", machine::identity()?, metadata.dev()),
    };
    Some(format!("{place} {}", metadata.ino()))
}

/// All ranks make the same calls in the same order.
pub(crate) struct Joint {
    pub team: Team,
    /// Only the leading rank has the store.
    pub store: Option<Store>,
    path: PathBuf,
    direct: Option<File>,
    extents: HashMap<String, Option<Extent>>,
}

impl Joint {
    /// The partial file of `output`, which is the leading rank's `store`.
    pub(crate) fn new(writers: &Writers, output: &Path, store: Option<Store>) -> Result<Self> {
        let team = writers.team.clone();
        let path = with_suffix(output, ".partial");
        team.wait()?;
        let direct = writers.are_direct.then(|| File::options().write(true).open(&path)).transpose();
        let direct = direct.map_err(|error| Error::output(&path, error))?;
        Ok(Self { team, store, path, direct, extents: HashMap::new() })
    }

    /// Does `work` on the leading rank alone.
    pub(super) fn lead(&self, work: impl FnOnce(&Store) -> Result<()>) -> Result<()> {
        self.store.as_ref().map_or(Ok(()), work)
    }

    /// Learns where a dataset lies, if the ranks can write it themselves.
    fn locate(&mut self, name: &str) -> Result<()> {
        if self.direct.is_none() || self.extents.contains_key(name) {
            return Ok(());
        }
        let mut told = Vec::new();
        if let Some(Extent { address, kind, shape }) =
            self.store.as_ref().map(|store| store.extent(name)).transpose()?.flatten()
        {
            told.extend([address as f64, f64::from(kind == NumberKind::Real)]);
            told.extend(shape.iter().map(|&length| length as f64));
        }
        let extent = self.team.join(told)?.split_first_chunk().map(|(&[address, is_real], shape)| Extent {
            address: address as u64,
            kind: if is_real == 1.0 { NumberKind::Real } else { NumberKind::Whole },
            shape: shape.iter().map(|&length| length as usize).collect(),
        });
        self.extents.insert(name.to_owned(), extent);
        Ok(())
    }

    /// Writes `values` from the `first` number of a dataset on.
    fn put(&self, file: &File, extent: &Extent, first: usize, values: &[f64]) -> Result<()> {
        let at = |first: usize, size: usize| extent.address + first as u64 * size as u64;
        let written = match extent.kind {
            NumberKind::Real => file.write_all_at(bytemuck::cast_slice(values), at(first, size_of::<f64>())),
            NumberKind::Whole => {
                values.chunks(PIECE).zip((first..).step_by(PIECE)).try_for_each(|(values, first)| {
                    let whole: Vec<i32> = values.iter().map(|&value| value as i32).collect();
                    file.write_all_at(bytemuck::cast_slice(&whole), at(first, size_of::<i32>()))
                })
            }
        };
        written.map_err(|error| self.failure(&error))
    }

    fn failure(&self, error: &std::io::Error) -> Error {
        Error::output(&self.path, format!("{error}; make room, write elsewhere or store less"))
    }

    /// As [`Store::write_within`], with each rank's own `start` and `values`.
    pub(super) fn write_part(&mut self, name: &str, start: &[usize], values: &[f64]) -> Result<()> {
        self.locate(name)?;
        if let (Some(file), Some(Some(extent))) = (&self.direct, self.extents.get(name)) {
            let indices = extent.shape.iter().zip(start.iter().chain(std::iter::repeat(&0)));
            return self.put(
                file,
                extent,
                indices.fold(0, |first, (length, index)| first * length + index),
                values,
            );
        }
        self.lead(|store| store.write_within(name, start, values))?;
        self.hand_over(name, start, values)
    }

    /// Lets the leading rank write the others' parts: all at once if they are small, and else one after another.
    fn hand_over(&self, name: &str, start: &[usize], values: &[f64]) -> Result<()> {
        let Team { rank, size, .. } = self.team;
        let together = if Share::of_counts(&self.team, values.len())?.rows() <= PIECE { size } else { 1 };
        for first in (1..size).step_by(together) {
            let mut outgoing = vec![Vec::new(); size];
            if (first..first + together).contains(&rank) {
                outgoing[0] = start.iter().map(|&index| index as f64).chain(values.iter().copied()).collect();
            }
            for message in self.team.exchange(outgoing)?.iter().filter(|message| !message.is_empty()) {
                let (start, values) = message.split_at(start.len());
                let start: Vec<usize> = start.iter().map(|&index| index as usize).collect();
                self.lead(|store| store.write_within(name, &start, values))?;
            }
        }
        Ok(())
    }

    /// Fills the datasets that the leading rank `names` with the mark of what is missing, each rank an equal part.
    pub(super) fn fill(&mut self, names: &[String]) -> Result<()> {
        for name in self.team.join_text(&names.join(" "))?[0].split_whitespace() {
            self.locate(name)?;
            let (Some(file), Some(Some(extent))) = (&self.direct, self.extents.get(name)) else { continue };
            let own = Share::even(&self.team, extent.shape.iter().product(), 1).own();
            let missing =
                vec![if extent.kind == NumberKind::Real { f64::NAN } else { -1.0 }; own.len().min(PIECE)];
            for first in own.clone().step_by(PIECE) {
                self.put(file, extent, first, &missing[..PIECE.min(own.end - first)])?;
            }
        }
        self.team.wait()
    }

    /// Waits until what the ranks wrote for themselves is on the disk.
    pub(super) fn settle(&self) -> Result<()> {
        self.direct.iter().try_for_each(File::sync_data).map_err(|error| self.failure(&error))?;
        self.team.wait()
    }
}
