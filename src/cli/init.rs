//! `enflux init`: writes one of the shipped configs.

use super::Session;
use crate::error::suggest;
use crate::{Error, Result};
use std::io::{ErrorKind, Write};
use std::path::PathBuf;

/// Every file of configs/, by name, as build.rs lists them.
const SHIPPED: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/configs.rs"));

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// Which of the shipped configs to write
    #[arg(default_value = "twin")]
    name: String,
    /// Where to write it [default: NAME.toml]
    #[arg(short, long, value_name = "PATH")]
    output: Option<PathBuf>,
    /// List the shipped configs and write nothing
    #[arg(long)]
    list: bool,
}

fn configs() -> impl Iterator<Item = (&'static str, &'static str)> {
    SHIPPED.iter().filter_map(|&(file, text)| Some((file.strip_suffix(".toml")?, text)))
}

pub(super) fn execute(args: &Args, session: &Session) -> Result<()> {
    if args.list {
        let title = |text: &str| text.lines().next().unwrap_or("").trim_start_matches("# ").to_owned();
        let rows = configs().map(|(name, text)| vec![name.to_owned(), title(text)]);
        let json = serde_json::json!({ "configs": configs().map(|(name, _)| name).collect::<Vec<_>>() });
        return session.console.result(&json, || super::console::table(&["name", "shows"], 2, rows));
    }
    let wanted = args.name.trim_end_matches(".toml");
    let Some((name, text)) = configs().find(|&(name, _)| name == wanted) else {
        let known = suggest(wanted, configs().map(|(name, _)| name));
        return Err(Error::setting("NAME", format!("no config `{wanted}` is shipped; {known}")));
    };
    let path = args.output.clone().unwrap_or_else(|| format!("{name}.toml").into());
    // The small invented tables that a config reads go beside it.
    let tables =
        SHIPPED.iter().filter(|(file, _)| !file.ends_with(".toml") && text.contains(&format!("\"{file}\"")));
    let tables = tables.map(|&(file, content)| (path.with_file_name(file), content));
    let missing =
        tables.filter(|(path, content)| std::fs::read_to_string(path).ok().as_deref() != Some(content));
    let files: Vec<(PathBuf, &str)> = std::iter::once((path.clone(), text)).chain(missing).collect();
    let exists = |path: &PathBuf| {
        Error::input(path, "exists already and is left as it is; move it, or choose a place with -o")
    };
    if let Some((path, _)) = files.iter().find(|(path, _)| path.symlink_metadata().is_ok()) {
        return Err(exists(path));
    }
    for (path, content) in &files {
        let mut file = std::fs::File::create_new(path).map_err(|error| match error.kind() {
            ErrorKind::AlreadyExists => exists(path),
            _ => Error::input(path, format!("cannot be written: {error}; choose another place with -o")),
        })?;
        if let Err(error) = file.write_all(content.as_bytes()) {
            let _ = std::fs::remove_file(path);
            return Err(Error::output(path, error));
        }
    }
    let has = |table: &str| {
        text.lines().any(|line| line.trim_start_matches('[').starts_with(table) && line.starts_with('['))
    };
    let command = if has("data") {
        "stations"
    } else if has("network") {
        "network"
    } else {
        "run"
    };
    let written: Vec<_> = files.iter().map(|(path, _)| path.display().to_string()).collect();
    session.console.result(&serde_json::json!({ "written": written }), || {
        format!("Wrote {}. Next: enflux {command} {}", written.join(" and "), path.display())
    })
}
