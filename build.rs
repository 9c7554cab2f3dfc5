//! Links the system's OpenBLAS, and lists configs/ for `enflux init`.

use std::{env, fs, io, path::Path, process::Command};

fn main() -> io::Result<()> {
    // For the test that debug assertions are on, which does not hold under `--release`.
    println!("cargo::rustc-env=PROFILE={}", env::var("PROFILE").unwrap_or_default());
    link_openblas();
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
