//! The output folder. Members are written to a hidden folder inside it, and moved out when all are whole.

use crate::io::store::Staged;
use crate::{Error, Result};
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

/// The names, inside the folder, of the members that are being written and of those that they replace.
const NEW: &str = ".analysis.new";
const OLD: &str = ".analysis.old";

pub(super) struct Folder {
    path: PathBuf,
    /// This run made it, and removes it again if it stays empty.
    is_made: bool,
    lock: Option<Staged>,
}

impl Folder {
    /// Claims `path` for the analysis of `members`, unless that would replace one of them or of `others`.
    pub(super) fn claim(path: &Path, members: &[PathBuf], others: &[PathBuf]) -> Result<Self> {
        let refuse = |problem: String| Error::setting("--output", format!("{} {problem}", path.display()));
        let unwritable = |error: io::Error| {
            refuse(format!("cannot be written: {error}; name a folder that you may write to"))
        };
        let mut folder = Self { path: path.to_owned(), is_made: !path.exists(), lock: None };
        fs::create_dir_all(path).map_err(unwritable)?;
        let real = path.canonicalize().map_err(unwritable)?;
        let names: Vec<_> = members.iter().map(|member| member.file_name()).collect();
        let is_replaced = |file: &Path| {
            let parent = std::path::absolute(file).ok().and_then(|file| file.parent()?.canonicalize().ok());
            parent.as_ref() == Some(&real) && names.contains(&file.file_name())
        };
        for input in members.iter().chain(others) {
            // An input may be a link into the folder.
            if is_replaced(input) || input.canonicalize().is_ok_and(|file| is_replaced(&file)) {
                let input = input.display();
                return Err(refuse(format!(
                    "holds the input {input}, which would be overwritten; name another folder"
                )));
            }
        }
        if let Some(target) =
            members.iter().map(|member| folder.target(member)).find(|target| target.is_dir())
        {
            return Err(refuse(format!("has a folder where {} belongs; move it away", target.display())));
        }
        folder.lock = Some(Staged::claim(&path.join(".analysis"), &[])?);
        folder.restore().and_then(|()| fs::create_dir(path.join(NEW))).map_err(unwritable)?;
        Ok(folder)
    }

    /// Where to write the analysis of `member` meanwhile.
    pub(super) fn staged(&self, member: &Path) -> PathBuf {
        self.path.join(NEW).join(member.file_name().unwrap_or_default())
    }

    pub(super) fn target(&self, member: &Path) -> PathBuf {
        self.path.join(member.file_name().unwrap_or_default())
    }

    /// Moves all earlier members out before any new one goes in, so that the two sets are never mixed.
    pub(super) fn commit(&self, members: &[PathBuf]) -> Result<()> {
        let old = self.path.join(OLD);
        let earlier: Vec<&PathBuf> =
            members.iter().filter(|member| self.target(member).symlink_metadata().is_ok()).collect();
        let mut arrived = Vec::new();
        let mut swap = || {
            if !earlier.is_empty() {
                // A power cut must not cost both the earlier result and the new one.
                members.iter().try_for_each(|member| File::open(self.staged(member))?.sync_all())?;
            }
            fs::create_dir(&old)?;
            for member in &earlier {
                fs::rename(self.target(member), old.join(member.file_name().unwrap_or_default()))?;
            }
            for member in members {
                fs::rename(self.staged(member), self.target(member))?;
                arrived.push(self.target(member));
            }
            // In one step, after which `restore` brings nothing back.
            fs::rename(&old, self.path.join(NEW))
        };
        swap().map_err(|error| {
            arrived.iter().for_each(|target| drop(fs::remove_file(target)));
            Error::output(&self.path, error)
        })
    }

    /// The files that look like members and are none, such as those of an earlier, larger ensemble.
    pub(super) fn strangers(&self, members: &[PathBuf]) -> Vec<PathBuf> {
        let pattern = |path: &Path| {
            path.file_name().unwrap_or_default().to_string_lossy().replace(char::is_numeric, "")
        };
        let targets: Vec<PathBuf> = members.iter().map(|member| self.target(member)).collect();
        let files = fs::read_dir(&self.path).into_iter().flatten().flatten().map(|entry| entry.path());
        let mut found: Vec<PathBuf> =
            files.filter(|file| pattern(file) == pattern(&targets[0]) && !targets.contains(file)).collect();
        found.sort();
        found
    }

    /// Brings back the members that a failed or killed commit moved out, and removes what was staged.
    fn restore(&self) -> io::Result<()> {
        let (old, new) = (self.path.join(OLD), self.path.join(NEW));
        if old.exists() {
            for entry in fs::read_dir(&old)?.collect::<io::Result<Vec<_>>>()? {
                fs::rename(entry.path(), self.path.join(entry.file_name()))?;
            }
            fs::remove_dir(old)?;
        }
        if new.exists() { fs::remove_dir_all(new) } else { Ok(()) }
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        if let Some(_lock) = self.lock.take() {
            let _ = self.restore();
        }
        if self.is_made {
            let _ = fs::remove_dir(&self.path);
        }
    }
}
