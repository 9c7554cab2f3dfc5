//! `enflux run`.

mod prior;
mod summary;

use super::console::{count, table};
use super::{Job, Session, Target, Terminal, report};
use crate::Result;
use crate::clock::Clock;
use crate::config::{self, Document};
use crate::diagnostics::{Summary, Total, Totals};
use crate::experiment::Settings;
use crate::io::store::{Cell, Staged, write_csv};
use crate::jobs::run::{Destination, began_in_format_1, run_to_file};
use crate::jobs::{Progress, Watcher};
use crate::team::{Team, machine};
use serde_json::json;
use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::time::Instant;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    job: Job,
    /// Go on from the output's checkpoint, if it has one
    #[arg(long)]
    resume: bool,
}

/// A run that has been stored.
pub(crate) struct Finished {
    summary: Summary,
    settings: Settings,
    written: Vec<PathBuf>,
}

impl Finished {
    pub(crate) fn warnings(&self) -> &[String] {
        &self.summary.warnings
    }
}

pub(super) fn execute(args: &Args, Session { console, team }: &Session) -> Result<()> {
    let target = args.job.target(args.resume);
    let Finished { summary, settings, mut written } =
        to_file(args.job.source.document()?, &target, team, &Terminal::new(*console))?;
    if target.report && team.leads() {
        written.push(report::beside(&target.path)?);
    }
    console.result(&summary, || summary::describe(&summary, &settings, &written))?;
    summary.warnings.iter().for_each(|warning| console.warn(warning));
    Ok(())
}

/// Runs the config into the target, with any totals beside it.
pub(crate) fn to_file(
    mut document: Document,
    target: &Target,
    team: &Team,
    watcher: &dyn Watcher,
) -> Result<Finished> {
    let began = Instant::now();
    let path = &target.path;
    let is_format_1 = target.resume && began_in_format_1(path);
    document.samples_fields = is_format_1;
    let config::run::Run { settings, inputs, notes, warnings, .. } = config::run::read(&document, team)?;
    notes.iter().for_each(|note| watcher.note(note));
    let settings = if is_format_1 { settings.in_format_1() } else { settings };
    team.leads().then(|| target.check_names(&inputs)).transpose()?;
    let totals = settings.totals.as_ref().filter(|_| team.leads());
    let csv = totals.map(|_| Staged::claim_beside(path, "totals.csv", &inputs)).transpose()?;
    let fingerprint = document.fingerprint(&inputs, &["output.checkpoint_every"])?;
    let destination = Destination {
        path,
        config: document.to_toml(),
        inputs: &inputs,
        fingerprint,
        resume: target.resume,
        warnings,
    };
    let (stop, reading) = (watcher.stop_flag(), began.elapsed());
    let watch = |step: usize| {
        watcher.progress(Progress::of(step, settings.clock.steps, "steps"));
        stop.load(Ordering::Relaxed)
    };
    let mut summary = run_to_file(&settings, team, &destination, |note| watcher.note(note), watch)?;
    summary.seconds.total += reading.as_secs_f64();
    let mut written = vec![path.clone()];
    if let (Some(csv), Some(totals)) = (&csv, totals) {
        write_totals(csv, totals, &summary, &settings.clock)?;
        written.push(csv.path().to_owned());
    }
    Ok(Finished { summary, settings, written })
}

fn write_totals(csv: &Staged, totals: &Totals, summary: &Summary, clock: &Clock) -> Result<()> {
    let label = |time| clock.date(time).map_or_else(|| clock.label(time), |date| date.to_string());
    let numbers = summary.totals.first().map_or(0, |total| total.numbers().len());
    let header = [
        &["region", "period", "start", "end"],
        &Total::COLUMNS[..numbers],
        &["unit"],
        &Total::FURTHER_COLUMNS,
    ]
    .concat();
    let periods = totals.periods.iter().flat_map(|period| std::iter::repeat_n(period, totals.names.len()));
    let rows = summary.totals.iter().zip(periods).map(|(total, period)| {
        let texts = [total.region.clone(), total.period.clone(), label(period.from), label(period.to)]
            .map(Cell::Text);
        let unit = Cell::Text(totals.unit.clone().unwrap_or_default());
        texts
            .into_iter()
            .chain(total.numbers().into_iter().map(Cell::Number))
            .chain([unit])
            .chain(total.further_numbers().map(Cell::Number))
            .collect()
    });
    write_csv(csv, &header, rows)
}

pub(super) fn check(document: &Document, Session { console, team }: &Session) -> Result<()> {
    let config::run::Run { settings, inputs, notes, mut warnings, bytes } =
        config::run::read(document, team)?;
    notes.iter().for_each(|note| console.note(note));
    let (network, stored) = (&settings.network, settings.stored_bytes());
    if network.counts.used == 0 {
        warnings.push("no observation would be used, so the result would be the prior".to_owned());
    }
    warnings.iter().for_each(|warning| console.warn(warning));
    let prior = settings.prior_at_ends()?;
    let json = json!({
        "valid": true,
        "inputs": inputs.iter().map(|path| path.to_string_lossy()).collect::<Vec<_>>(),
        "files": network.files,
        "observations": network.counts,
        "prior": prior,
        "totals_unit": settings.totals.as_ref().and_then(|totals| totals.unit.as_ref()),
        "substeps": settings.transport.as_ref().map(|_| settings.substeps),
        "witnesses": settings.witnesses(),
        "kalman_is_affordable": settings.exact_is_affordable(),
        "memory_bytes": bytes as u64,
        "output_bytes": stored as u64,
        "warnings": warnings,
    });
    console.result(&json, || {
        let mut text = format!("{} is valid.\n{}\n", document.path().display(), summary::headline(&settings));
        if !network.files.is_empty() {
            let rows = network.files.iter().map(|file| {
                let unit = file.unit.clone().unwrap_or_default();
                vec![
                    file.path.display().to_string(),
                    file.format.to_owned(),
                    unit,
                    count(file.rows),
                    count(file.usable),
                ]
            });
            text += &format!("\n{}\n", table(&["file", "format", "unit", "rows", "usable"], 3, rows));
            text.extend(
                network.files.iter().map(|file| format!("{}\n{}\n", file.path.display(), file.preview)),
            );
        }
        for path in inputs.iter().skip(1).filter(|&path| network.files.iter().all(|file| file.path != *path))
        {
            text += &format!("Also reads {}\n", path.display());
        }
        let (observations, memory, stored) =
            (summary::counts(&network.counts), machine::size(bytes), machine::size(stored));
        let prior = prior::describe(&prior, &settings);
        format!("{text}{observations}\n{prior}Memory: about {memory}\nOutput: about {stored}")
    })
}
