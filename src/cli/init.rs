//! `enflux init`: writes one of the shipped configs.

use super::Session;
use crate::config::shipped::Shipped;
use crate::{Error, Result};
use std::io::{ErrorKind, Write};
use std::path::PathBuf;

#[derive(Debug, clap::Args)]
pub(super) struct InitArgs {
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

pub(super) fn execute(args: &InitArgs, session: &Session) -> Result<()> {
    if args.list {
        let row = |config: Shipped| {
            [config.name, if config.needs_data() { "needs data" } else { "" }, config.title()]
                .map(str::to_owned)
                .into()
        };
        let names = |wanted: fn(&Shipped) -> bool| {
            Shipped::all().filter(wanted).map(|config| config.name).collect::<Vec<_>>()
        };
        let json = serde_json::json!({ "configs": names(|_| true), "needs_data": names(|config| config.needs_data()) });
        return session.console.result(&json, || {
            let table = super::console::table(&["name", "", "shows"], 3, Shipped::all().map(row));
            format!(
                "{table}\n`enflux data` fetches what is needed. The others work offline, on invented data."
            )
        });
    }
    let config = Shipped::named("NAME", &args.name)?;
    let path = args.output.clone().unwrap_or_else(|| format!("{}.toml", config.name).into());
    // As in a checkout, where the configs find real data beside their folder.
    let has_data = path.with_file_name("../data").is_dir();
    let contents = |config: Shipped| {
        if has_data { Ok((config.text.to_owned(), config.data()?)) } else { config.standing_alone() }
    };
    let (text, mut data) = contents(config)?;
    let mut steps: Vec<String> =
        config.needs_data().then(|| "enflux data".to_owned()).filter(|_| !has_data).into_iter().collect();
    if let Some(earlier) = config.follows() {
        let name = format!("{}.toml", earlier.name);
        steps.push(format!("enflux stations {}", path.with_file_name(&name).display()));
        if !has_data && !path.with_file_name(&name).exists() {
            let (text, files) = contents(earlier)?;
            data.extend([(name, text.into())].into_iter().chain(files));
        }
    }
    let command = text.parse().ok().and_then(|table| super::check::command_for(&table)).unwrap_or("run");
    steps.push(format!("enflux {command} {}", path.display()));
    let data = data.into_iter().map(|(file, content)| (path.with_file_name(file), content));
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
    let written: Vec<_> = files.iter().map(|(path, _)| path.display().to_string()).collect();
    session.console.result(&serde_json::json!({ "written": written }), || {
        format!("Wrote {}.\nNext: {}", written.join(", "), steps.join(", and then "))
    })
}
