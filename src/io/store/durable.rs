//! Giving finished files their names, so that a power cut leaves each whole or absent.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

/// A file's present name, and the one that it is to have.
pub(crate) type Move = (PathBuf, PathBuf);

/// Waits until a file's content, or a folder's list of names, is on the disk.
pub(crate) fn sync(path: &Path) -> io::Result<()> {
    match File::open(path).and_then(|file| file.sync_all()) {
        // Some network file systems cannot sync a folder, and a folder may be writable without being readable.
        Err(error) if path.is_dir() && is_unsupported(&error) => Ok(()),
        outcome => outcome,
    }
}

fn is_unsupported(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported | ErrorKind::PermissionDenied)
}

/// The folder that lists `path`.
pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Syncs the files, renames them, and syncs their new folders. Only then may what they supersede be removed.
pub(crate) fn publish(moves: &[Move]) -> io::Result<()> {
    moves.iter().try_for_each(|(from, _)| sync(from))?;
    rename(moves)
}

/// Renames files that are on the disk already, and syncs their new folders.
pub(crate) fn rename(moves: &[Move]) -> io::Result<()> {
    moves.iter().try_for_each(|(from, to)| fs::rename(from, to))?;
    let folders: BTreeSet<&Path> = moves.iter().map(|(_, to)| folder_of(to)).collect();
    folders.into_iter().try_for_each(sync)
}

/// Makes `folder` and those above it, each with its name on the disk.
pub(crate) fn make_folder(folder: &Path) -> io::Result<()> {
    if folder.is_dir() {
        return Ok(());
    }
    make_folder(folder_of(folder))?;
    fs::create_dir_all(folder)?;
    sync(folder_of(folder))
}
