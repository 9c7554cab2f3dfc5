//! `enflux report`.

use super::Session;
use crate::io::store::Staged;
use crate::report::{self, Report};
use crate::{Error, Result};
use serde_json::json;
use std::path::{Path, PathBuf};

#[derive(Debug, clap::Args)]
pub(super) struct ReportArgs {
    /// The output of run, compare, stations or network, whole or .partial; or the --diagnostics of analyse
    file: PathBuf,
    /// The page to write [default: FILE with .html, beside it]
    #[arg(short, long, value_name = "PATH")]
    output: Option<PathBuf>,
}

pub(super) fn execute(args: &ReportArgs, Session { console, .. }: &Session) -> Result<()> {
    let path = args.output.clone().unwrap_or_else(|| args.file.with_extension("html"));
    let Report { html, command, figures, complete } = write(&args.file, &path)?;
    if !complete {
        console.warn(&format!(
            "{} is from a job that did not finish; the page shows what it holds",
            args.file.display()
        ));
    }
    let summary = json!({
        "output": path.to_string_lossy(),
        "command": command,
        "complete": complete,
        "figures": figures,
        "bytes": html.len(),
    });
    console.result(&summary, || {
        format!("Wrote {} with {figures} figure{}", path.display(), if figures == 1 { "" } else { "s" })
    })
}

/// Writes the page of the finished `output` beside it, for `--report`.
pub(super) fn beside(output: &Path) -> Result<PathBuf> {
    let path = output.with_extension("html");
    write(output, &path)?;
    Ok(path)
}

fn write(file: &Path, path: &Path) -> Result<Report> {
    let report = report::draw(file)?;
    save(&report.html, path, &[file.to_owned()]).map(|()| report)
}

pub(crate) fn save(html: &str, path: &Path, inputs: &[PathBuf]) -> Result<()> {
    let staged = Staged::claim(path, inputs)?;
    // A slip such as `-o twin.toml` must not cost a config or another result.
    let is_page = path
        .extension()
        .is_some_and(|end| end.eq_ignore_ascii_case("html") || end.eq_ignore_ascii_case("htm"));
    let is_free = path.metadata().map_or(true, |existing| existing.len() == 0);
    let problem = format!("{} exists and is not a page; choose a name that ends in .html", path.display());
    Error::unless(is_page || is_free, "--output", &problem)?;
    staged.write(html.as_bytes())
}
