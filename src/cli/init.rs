//! `enflux init`: writes one of the shipped configs.

use super::Session;
use crate::config::shipped::Shipped;
use crate::{Error, Result};
use std::io::{ErrorKind, Write};
use std::path::PathBuf;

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

pub(super) fn execute(args: &Args, session: &Session) -> Result<()> {
    if args.list {
        let rows = Shipped::all().map(|config| vec![config.name.to_owned(), config.title().to_owned()]);
        let json =
            serde_json::json!({ "configs": Shipped::all().map(|config| config.name).collect::<Vec<_>>() });
        return session.console.result(&json, || super::console::table(&["name", "shows"], 2, rows));
    }
    let config @ Shipped { name, text } = Shipped::named("NAME", &args.name)?;
    let path = args.output.clone().unwrap_or_else(|| format!("{name}.toml").into());
    let data = config.data()?.into_iter().map(|(file, content)| (path.with_file_name(file), content));
    let missing = data.filter(|(path, content)| std::fs::read(path).ok().as_ref() != Some(content));
    let files: Vec<(PathBuf, Vec<u8>)> =
        std::iter::once((path.clone(), text.into())).chain(missing).collect();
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
        if let Err(error) = file.write_all(content) {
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
        format!("Wrote {}. Next: enflux {command} {}", written.join(", "), path.display())
    })
}
