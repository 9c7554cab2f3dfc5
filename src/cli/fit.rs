//! `enflux fit`.

use super::console::{count, table};
use super::{Session, Source, signals};
use crate::config::{self, fit::Fitting};
use crate::io::store::{Staged, with_suffix};
use crate::jobs::fit::{Fit, Found, Problem, Size};
use crate::team::Team;
use crate::{Error, Result};
use indicatif::ProgressStyle;
use serde_json::{Map, Value, json};
use std::path::{Path, PathBuf};
use std::time::Instant;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    source: Source,
    /// The config to write [default: the config's name with .fitted.toml, in the current folder]
    #[arg(short, long, value_name = "PATH")]
    output: Option<PathBuf>,
}

impl Args {
    /// Refuses, before any work, a name that could not be written or would cost another kind of file.
    fn claim(&self, inputs: &[PathBuf]) -> Result<Staged> {
        let stem = Path::new(self.source.config.file_stem().unwrap_or("config".as_ref()));
        let path = self.output.clone().unwrap_or_else(|| with_suffix(stem, ".fitted.toml"));
        let output = Staged::claim(&path, inputs)?;
        let is_free = path.extension().is_some_and(|end| end == "toml")
            || !path.metadata().is_ok_and(|existing| existing.len() > 0);
        let problem = format!("{} exists and is no config; choose a name that ends in .toml", path.display());
        Error::unless(is_free, "--output", &problem).map(|()| output)
    }
}

pub(super) fn execute(args: &Args, Session { console, .. }: &Session) -> Result<()> {
    let began = Instant::now();
    let stop = signals::stop_flag();
    let document = args.source.document()?;
    let run = config::run::read(&document, &Team::solo())?;
    run.notes.iter().for_each(|note| console.note(note));
    let fitting = Fitting::read(&document)?;
    let output = args.claim(&run.inputs)?;
    if run.settings.twin.is_some() {
        console.note(
            "this twin's observations are made once, with the config's own sizes; fit.start gives other first guesses",
        );
    }
    let read = |values: &[f64]| config::run::read(&fitting.with(values)?, &Team::solo());
    let style =
        ProgressStyle::with_template("{spinner} {elapsed}, {pos} runs of the filter; log-likelihood {msg}");
    let bar =
        console.progress(0, "runs").with_style(style.unwrap_or_else(|_| ProgressStyle::default_spinner()));
    let problem = Problem {
        settings: &run.settings,
        bytes: run.bytes,
        sizes: &fitting.sizes,
        with: &|values| Ok(read(values)?.settings),
        stop: &stop,
        watch: &|runs, log_likelihood| {
            bar.set_message(format!("{log_likelihood:.4}"));
            bar.set_position(runs as u64);
        },
    };
    let outcome = document.blaming(|| problem.solve());
    bar.finish_and_clear();
    let fit = outcome?;
    let values: Vec<f64> = fit.sizes.iter().map(|found| found.value).collect();
    output.write(fitting.text(&values, output.path())?.as_bytes())?;

    let sizes = || fitting.sizes.iter().zip(&fit.sizes);
    let mut warnings = run.warnings.clone();
    warnings.extend(read(&values)?.warnings.into_iter().filter(|warning| !run.warnings.contains(warning)));
    warnings.extend_from_slice(&fit.warnings);
    let by_key = |entry: &dyn Fn(&Size, &Found) -> Value| -> Map<String, Value> {
        sizes().map(|(size, found)| (size.key.clone(), entry(size, found))).collect()
    };
    let undetermined: Vec<&String> =
        sizes().filter(|(_, found)| !found.determined).map(|(size, _)| &size.key).collect();
    let seconds = began.elapsed().as_secs_f64();
    let json = json!({
        "scheme": fit.scheme,
        "observations": fit.observations,
        "before": by_key(&|size, _| json!(size.guess)),
        "fitted": by_key(&|_, found| json!(found.value)),
        "interval": by_key(&|_, found| json!(found.interval)),
        "undetermined": undetermined,
        "log_likelihood_before": fit.log_likelihood[0],
        "log_likelihood": fit.log_likelihood[1],
        "chi2": fit.chi2,
        "runs": fit.runs,
        "converged": fit.converged,
        "written": output.path().to_string_lossy(),
        "seconds": seconds,
        "warnings": warnings,
    });
    console.result(&json, || describe(&fit, &fitting.sizes, output.path(), seconds))?;
    warnings.iter().for_each(|warning| console.warn(warning));
    Ok(())
}

fn describe(fit: &Fit, sizes: &[Size], written: &Path, seconds: f64) -> String {
    let shown = |value: f64| match value.abs() {
        0.0 => "0".to_owned(),
        f64::INFINITY => format!("{}∞", if value < 0.0 { "-" } else { "" }),
        1e-4..1e7 => value.to_string(),
        _ => format!("{value:e}"),
    };
    let row = |(size, found): (&Size, &Found)| {
        let interval = found.interval.map(shown).join(" to ");
        let remark = if found.determined { "" } else { "not determined" };
        vec![size.key.clone(), shown(size.guess), shown(found.value), interval, remark.to_owned()]
    };
    let rows =
        table(&["key", "before", "after", "95 % interval", ""], 1, sizes.iter().zip(&fit.sizes).map(row));
    let mut remarks = String::new();
    if fit.sizes.iter().any(|found| !found.determined) {
        remarks += "The data do not determine the marked sizes. Set those from what you know, and leave them out of fit.keys.\n";
    }
    if fit.scheme != "kalman" {
        remarks += "An ensemble's likelihood is approximate: the drifts make up for its sampling error too, and the intervals are too narrow.\n";
    }
    let [before, after] = fit.log_likelihood;
    format!(
        "Fitted to {} observations by `{}`, in {} runs and {seconds:.1} s\n\n{rows}\n{remarks}Log-likelihood for each \
         observation: {before:.3} before, {after:.3} after\nWrote {path}. Next: enflux run {path}",
        count(fit.observations),
        fit.scheme,
        fit.runs,
        path = written.display()
    )
}
