//! Python with numpy, xarray, netCDF4, h5py, h5netcdf and scipy, named by `ENFLUX_PYTHON`.

use super::{Folder, skip, stderr};
use std::path::{Path, PathBuf};
use std::process::Command;

pub struct Python(PathBuf);

impl Python {
    /// `None`, after saying that the test is skipped, if there is no interpreter.
    pub fn find() -> Option<Self> {
        let Some(program) = std::env::var_os("ENFLUX_PYTHON").map(PathBuf::from) else {
            skip("set ENFLUX_PYTHON to a Python with numpy, xarray, netCDF4, h5py, h5netcdf and scipy");
            return None;
        };
        // Not canonicalised: a virtual environment's interpreter is a link out of it.
        let is_path = program.components().count() > 1;
        Some(Self(if is_path { std::path::absolute(program).unwrap() } else { program }))
    }

    /// What a script prints; it must succeed. `script` is relative to the crate's root, and runs in `folder`.
    pub fn script(&self, folder: &Folder, script: &str, arguments: &[&str]) -> String {
        let script = Path::new(env!("CARGO_MANIFEST_DIR")).join(script);
        finish(self.command(folder).arg(script).args(arguments))
    }

    /// What some lines of Python print; they must succeed.
    pub fn code(&self, folder: &Folder, code: &str) -> String {
        finish(self.command(folder).args(["-c", code]))
    }

    /// The interpreter in `folder`, with the program under test in `ENFLUX`.
    pub fn command(&self, folder: &Folder) -> Command {
        let mut command = Command::new(&self.0);
        command.current_dir(folder.path("")).env("ENFLUX", env!("CARGO_BIN_EXE_enflux"));
        command.env("OPENBLAS_NUM_THREADS", "1");
        // Bytecode must not land in the checkout. scripts/test gives it a folder of its own.
        if std::env::var_os("PYTHONPYCACHEPREFIX").is_none() {
            command.env("PYTHONDONTWRITEBYTECODE", "1");
        }
        command
    }
}

fn finish(command: &mut Command) -> String {
    let output = command.output().expect("ENFLUX_PYTHON names a program");
    let printed = String::from_utf8_lossy(&output.stdout).into_owned();
    assert!(output.status.success(), "{printed}{}", stderr(&output));
    printed
}
