//! Links OpenBLAS, and lists configs/ for `enflux init`.

use std::{env, fs, io, path::Path, path::PathBuf, process::Command};

fn main() -> io::Result<()> {
    // For the test that debug assertions are on, which does not hold under `--release`.
    println!("cargo::rustc-env=PROFILE={}", env::var("PROFILE").unwrap_or_default());
    if env::var_os("CARGO_FEATURE_BUNDLED").is_some() {
        link_scipy_openblas()?;
    } else {
        link_openblas();
    }
    list_configs()
}

/// Takes the library that pkg-config names, else Homebrew's, which is off every search path, else the linker's.
fn link_openblas() {
    if pkg_config::probe_library("openblas").is_ok() {
        return;
    }
    if let Ok(brew) = Command::new("brew").args(["--prefix", "openblas"]).output()
        && brew.status.success()
    {
        println!("cargo::rustc-link-search=native={}/lib", String::from_utf8_lossy(&brew.stdout).trim());
    }
    println!("cargo::rustc-link-lib=openblas");
}

/// Links a copy, since pip removes the original with its build environment, and the next build may reuse this one.
fn link_scipy_openblas() -> io::Result<()> {
    let missing = || io::Error::other("the feature `bundled` is for the Python package; build that with pip");
    let library = PathBuf::from(env::var_os("ENFLUX_SCIPY_OPENBLAS").ok_or_else(missing)?);
    let folder = PathBuf::from(env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?);
    for entry in fs::read_dir(library)? {
        let entry = entry?;
        if entry.file_type()?.is_file() {
            fs::copy(entry.path(), folder.join(entry.file_name()))?;
        }
    }
    println!("cargo::rerun-if-env-changed=ENFLUX_SCIPY_OPENBLAS_VERSION");
    println!("cargo::rustc-link-search=native={}", folder.display());
    println!("cargo::rustc-link-lib=scipy_openblas");
    Ok(())
}

/// A new config thus needs no line of code.
fn list_configs() -> io::Result<()> {
    println!("cargo::rerun-if-changed=configs");
    let mut names = Vec::new();
    for entry in fs::read_dir("configs")? {
        names.push(entry?.file_name().to_string_lossy().into_owned());
    }
    names.retain(|name| name.ends_with(".toml") || name.ends_with(".csv"));
    names.sort();
    let entry = |name| {
        format!("({name:?}, include_str!(concat!(env!(\"CARGO_MANIFEST_DIR\"), \"/configs/\", {name:?}))),")
    };
    let folder = env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?;
    fs::write(
        Path::new(&folder).join("configs.rs"),
        format!("&[{}]", names.iter().map(entry).collect::<String>()),
    )
}
