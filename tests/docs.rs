//! The manual is true: its commands run, its links lead somewhere, and its tables of keys are the program's.

mod defaults;
mod keys;
pub mod kinds;
mod reference;

use crate::common::{self, Folder};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// CI itself runs the first two, tests/run/data.rs the third, and the fourth takes measurements.
const RUN_ELSEWHERE: [&str; 4] = ["scripts/test", "pip install", "enflux data", "scripts/bench"];

fn files(pattern: &str) -> impl Iterator<Item = (PathBuf, String)> + use<> {
    let paths =
        glob::glob(&format!("{}/{pattern}", glob::Pattern::escape(ROOT))).unwrap().map(Result::unwrap);
    paths.map(|path| (path.clone(), std::fs::read_to_string(path).unwrap()))
}

fn pages() -> Vec<(PathBuf, String)> {
    files("*.md").chain(files("docs/*.md")).collect()
}

/// A stand-in for a checkout that has been built: the tests' own binary, and a `cargo` that does nothing.
fn checkout(data: &Path) -> Folder {
    let folder = Folder::new();
    for (path, text) in files("configs/*") {
        folder.write(&format!("work/configs/{}", path.file_name().unwrap().display()), text);
    }
    std::fs::create_dir_all(folder.path("target/release")).unwrap();
    let links = [
        (data.to_owned(), "data"),
        (data.to_owned(), "work/data"),
        (Path::new(ROOT).join("scripts"), "work/scripts"),
        (Path::new(ROOT).join("examples"), "work/examples"),
        (env!("CARGO_BIN_EXE_enflux").into(), "target/release/enflux"),
        ("/bin/true".into(), "target/release/cargo"),
    ];
    links.into_iter().for_each(|(target, name)| symlink(target, folder.path(name)).unwrap());
    folder
}

#[test]
fn every_command_shown_runs() {
    let (Some(data), Some(_)) = (common::data(), common::python::Python::find()) else { return };
    let python = PathBuf::from(std::env::var_os("ENFLUX_PYTHON").unwrap());
    let mut count = 0;
    for (page, text) in pages() {
        let blocks = text.split("```sh\n").skip(1).map(|block| block.split("```").next().unwrap());
        let runs_here = |line: &&str| {
            !RUN_ELSEWHERE.iter().any(|script| line.contains(script))
                && (cfg!(feature = "mpi") || !line.contains("--mpi"))
        };
        let lines: Vec<&str> = blocks.flat_map(str::lines).filter(runs_here).collect();
        let folder = checkout(&data);
        let path = format!(
            "{}:{}:{}",
            folder.path("target/release").display(),
            python.parent().unwrap().display(),
            std::env::var("PATH").unwrap()
        );
        let mut shell = Command::new("bash");
        shell
            .args(["-euxc", &lines.join("\n")])
            .current_dir(folder.path("work"))
            .env("PATH", path)
            .env("CARGO_TARGET_DIR", folder.path("target"));
        let output = shell
            .envs([
                ("OMPI_MCA_pml", "ob1"),
                ("OMPI_MCA_btl", "self,vader"),
                ("OMPI_MCA_mpi_yield_when_idle", "1"),
            ])
            .output()
            .unwrap();
        assert!(output.status.success(), "{}: {}", page.display(), common::stderr(&output));
        count += lines.len();
    }
    assert!(count > 20);
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    for (page, text) in pages() {
        let links = text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
        for link in links.filter(|link| !link.starts_with("http")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let slug = |line: &str| {
                line.trim_start_matches(['#', ' '])
                    .to_lowercase()
                    .replace(' ', "-")
                    .replace(['`', '\'', ',', '.', '?', ':', '[', ']'], "")
            };
            let has_heading = || {
                std::fs::read_to_string(&target)
                    .unwrap()
                    .lines()
                    .any(|line| line.starts_with('#') && slug(line) == anchor)
            };
            assert!(target.exists() && (anchor.is_empty() || has_heading()), "{}: {link}", page.display());
        }
    }
}
