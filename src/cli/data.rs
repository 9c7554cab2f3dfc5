//! `enflux data`: the measurements that the shipped configs read.

use super::Session;
use crate::io::store::Staged;
use crate::{Error, Result};
use std::path::{Path, PathBuf};
use std::process::Command;

const SITES: [&str; 17] = [
    "alt", "asc", "azr", "brw", "cgo", "chr", "crz", "eic", "kum", "mhd", "mid", "mlo", "psa", "rpb", "smo",
    "spo", "zep",
];

/// NOAA has renamed this table; the configs know it by its earlier name.
const SF6: &str = "sf6/HATS_global_SF6.txt";

/// curl's status for an HTTP error, which concerns one file alone.
const NOT_SERVED: i32 = 22;

#[derive(Debug, clap::Args)]
pub(super) struct DataArgs {
    /// Copy from this folder, and download nothing: NOAA's files, or subfolders methane, sf6, stations and formats
    folder: Option<PathBuf>,
    /// Where the files go
    #[arg(short, long, value_name = "FOLDER", default_value = "data")]
    output: PathBuf,
}

pub(super) fn execute(args: &DataArgs, Session { console, .. }: &Session) -> Result<()> {
    let (verb, written) = match &args.folder {
        Some(folder) => ("Copied", copy(folder, &args.output)?),
        None => ("Downloaded", download(&args.output, |url| console.note(&format!("fetching {url}")))?),
    };
    let json = serde_json::json!({ "written": written.iter().map(|path| path.to_string_lossy()).collect::<Vec<_>>() });
    console.result(&json, || {
        format!(
            "{verb} {} into {}. Each file's header says how to cite it.",
            crate::report::numbers::several(written.len(), "file"),
            args.output.display()
        )
    })
}

/// A file gets its name only when it is whole.
fn store(path: PathBuf, content: &[u8]) -> Result<PathBuf> {
    let folder = path.parent().unwrap_or(Path::new(""));
    std::fs::create_dir_all(folder).map_err(|error| Error::output(folder, error))?;
    Staged::claim(&path, &[])?.write(content).map(|()| path)
}

fn files_in(folder: &Path) -> impl Iterator<Item = (String, PathBuf)> + use<> {
    let paths =
        std::fs::read_dir(folder).into_iter().flatten().flatten().filter(|entry| entry.path().is_file());
    paths.map(|entry| (entry.file_name().to_string_lossy().into_owned(), entry.path()))
}

fn copy(folder: &Path, output: &Path) -> Result<Vec<PathBuf>> {
    if !folder.is_dir() {
        return Err(Error::input(folder, "is not a folder; name the one that holds the files"));
    }
    let sorted = ["methane", "sf6", "stations", "formats"].into_iter().flat_map(|kind| {
        files_in(&folder.join(kind)).map(move |(name, path)| (format!("{kind}/{name}"), path))
    });
    let loose = files_in(folder).filter_map(|(name, path)| match name.as_str() {
        "HATS_global_SF6.txt" | "GML_global_SF6.txt" => Some((SF6.to_owned(), path)),
        _ if name.starts_with("ch4_") && (name.ends_with("_event.txt") || name == "ch4_annmean_gl.txt") => {
            Some((format!("methane/{name}"), path))
        }
        _ => None,
    });
    let files: Vec<(String, PathBuf)> = sorted.chain(loose).collect();
    if files.is_empty() {
        return Err(Error::input(
            folder,
            "holds no methane/, sf6/ or stations/, and no ch4_*_event.txt; name another folder",
        ));
    }
    let read = |path: &Path| std::fs::read(path).map_err(|error| Error::input(path, error.to_string()));
    files.iter().map(|(name, path)| store(output.join(name), &read(path)?)).collect()
}

/// Downloads the files that `output` lacks.
fn download(output: &Path, announce: impl Fn(&str)) -> Result<Vec<PathBuf>> {
    let server = std::env::var("ENFLUX_DATA_URL").unwrap_or_else(|_| "https://gml.noaa.gov".to_owned());
    let flasks = SITES.map(|site| format!("ch4_{site}_surface-flask_1_ccgg_event.txt"));
    let flasks = flasks.map(|name| {
        (format!("aftp/data/trace_gases/ch4/flask/surface/txt/{name}"), format!("methane/{name}"))
    });
    let others = [
        ("webdata/ccgg/trends/ch4/ch4_annmean_gl.txt", "methane/ch4_annmean_gl.txt"),
        ("aftp/data/hats/sf6/combined/GML_global_SF6.txt", SF6),
    ];
    let failure = |problem: String| {
        Error::External(format!("{problem}; run this again, or name a folder that holds the files").into())
    };
    let mut written = Vec::new();
    let mut lacking = Vec::new();
    for (remote, name) in flasks.iter().map(|(remote, name)| (&**remote, &**name)).chain(others) {
        let url = format!("{}/{remote}", server.trim_end_matches('/'));
        let path = output.join(name);
        if path.metadata().is_ok_and(|file| file.len() > 0) {
            continue;
        }
        announce(&url);
        let options = "--fail --silent --show-error --location --retry 2 --connect-timeout 20 --speed-limit 100 --speed-time 60 --";
        let fetched = Command::new("curl").args(options.split(' ')).arg(&url).output();
        let fetched = fetched
            .map_err(|error| failure(format!("downloading needs curl, which did not start ({error})")))?;
        match fetched.status.code() {
            // Every NOAA file starts with a comment; an error page or a sign-in page does not.
            Some(0) if fetched.stdout.starts_with(b"#") => written.push(store(path, &fetched.stdout)?),
            Some(0 | NOT_SERVED) => lacking.extend(remote.rsplit('/').next()),
            _ => {
                return Err(failure(format!(
                    "the download from {server} broke off ({})",
                    String::from_utf8_lossy(&fetched.stderr).trim()
                )));
            }
        }
    }
    if lacking.is_empty() {
        Ok(written)
    } else {
        Err(failure(format!("{server} did not serve: {}", lacking.join(" "))))
    }
}
