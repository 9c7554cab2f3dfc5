//! `enflux run`.

mod prior;
mod regional;
mod summary;

use super::console::{count, table};
use super::{Job, Session, Target, Terminal, report};
use crate::Result;
use crate::clock::Clock;
use crate::config::{self, Document};
use crate::diagnostics::{Summary, Total, Totals};
use crate::io::store::{Cell, Staged, require_alike, write_csv};
use crate::jobs::run::{Destination, began_in_format_1, run_to_file};
use crate::jobs::{Progress, Watcher};
use crate::observation::Network;
use crate::team::{Team, machine};
use serde_json::json;
use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::time::Instant;
use summary::Setting;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    pub job: Job,
    /// Go on from the output's checkpoint, if it has one
    #[arg(long)]
    resume: bool,
}

/// A run that has been stored.
pub(crate) struct Finished {
    summary: Summary,
    setting: Setting,
    written: Vec<PathBuf>,
}

impl Finished {
    pub(crate) fn warnings(&self) -> &[String] {
        &self.summary.warnings
    }
}

pub(super) fn execute(args: &Args, Session { console, team }: &Session) -> Result<()> {
    let target = args.job.target(args.resume);
    let finished = to_file(args.job.source.document()?, &target, team, &Terminal::new(*console))?;
    let Some(Finished { summary, setting, mut written }) = finished else { return Ok(()) };
    if target.report && team.leads() {
        written.push(report::beside(&target.path)?);
    }
    console.result(&summary, || summary::describe(&summary, &setting, &written))?;
    summary.warnings.iter().for_each(|warning| console.warn(warning));
    Ok(())
}

/// Runs the config into the target, with any totals beside it. A rank that had no part in it gets nothing.
pub(crate) fn to_file(
    mut document: Document,
    target: &Target,
    team: &Team,
    watcher: &dyn Watcher,
) -> Result<Option<Finished>> {
    if config::regional::is_meant(&document) {
        return team.leads().then(|| regional::to_file(&document, target, team, watcher)).transpose();
    }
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
    let mut fingerprint = document.fingerprint(&inputs)?;
    require_alike(team, || Ok(fingerprint.clone()))?;
    fingerprint.remove("output.checkpoint_every");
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
    let supports_mpi = settings.filter.algorithm.supports_mpi();
    if !supports_mpi && !team.leads() {
        return Ok(None);
    }
    let working = if supports_mpi { team.clone() } else { Team::solo() };
    let mut summary = run_to_file(&settings, &working, &destination, |note| watcher.note(note), watch)?;
    summary.bytes_sent = summary.bytes_sent.or((team.size > 1).then_some(0));
    summary.seconds.total += reading.as_secs_f64();
    let mut written = vec![path.clone()];
    if let (Some(csv), Some(totals)) = (&csv, totals) {
        write_totals(csv, totals, &summary, &settings.clock)?;
        written.push(csv.path().to_owned());
    }
    Ok(Some(Finished { summary, setting: Setting::of_run(&settings), written }))
}

fn write_totals(csv: &Staged, totals: &Totals, summary: &Summary, clock: &Clock) -> Result<()> {
    let label = |time| clock.date(time).map_or_else(|| clock.label(time), |date| date.to_string());
    let numbers = summary.totals.first().map_or(0, |total| total.numbers().len());
    let has_sectors = summary.totals.iter().any(|total| total.sector.is_some());
    let header = [
        &["region", "period", "start", "end"],
        &Total::COLUMNS[..numbers],
        &["unit"],
        &Total::FURTHER_COLUMNS,
        &["sector"][..usize::from(has_sectors)],
    ]
    .concat();
    let periods = totals.periods.iter().flat_map(|period| std::iter::repeat_n(period, totals.names.len()));
    let rows = summary.totals.iter().zip(periods.cycle()).map(|(total, period)| {
        let texts = [total.region.clone(), total.period.clone(), label(period.from), label(period.to)]
            .map(Cell::Text);
        let unit = Cell::Text(totals.unit.clone().unwrap_or_default());
        texts
            .into_iter()
            .chain(total.numbers().into_iter().map(Cell::Number))
            .chain([unit])
            .chain(total.further_numbers().map(Cell::Number))
            .chain(
                has_sectors
                    .then(|| Cell::Text(total.sector.as_deref().unwrap_or(Total::ALL_SECTORS).to_owned())),
            )
            .collect()
    });
    write_csv(csv, &header, rows)
}

const UNOBSERVED: &str = "no observation would be used, so the result would be the prior";

pub(super) fn check(document: &Document, Session { console, team }: &Session) -> Result<()> {
    if config::regional::is_meant(document) {
        return regional::check(document, console);
    }
    let config::run::Run { settings, inputs, notes, mut warnings, bytes } =
        config::run::read(document, team)?;
    notes.iter().for_each(|note| console.note(note));
    let (network, stored) = (&settings.network, settings.stored_bytes());
    if network.counts.used == 0 {
        warnings.push(UNOBSERVED.to_owned());
    }
    warnings.iter().for_each(|warning| console.warn(warning));
    let prior = settings.prior_at_ends(team)?;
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
        let text = describe_inputs(document, &Setting::of_run(&settings), network, &inputs);
        let (memory, stored) = (machine::size(bytes), machine::size(stored));
        let supports_mpi = team.size > 1 && settings.filter.algorithm.supports_mpi();
        let each = if supports_mpi { format!(" for each of {} ranks", team.size) } else { String::new() };
        format!(
            "{text}{}Memory: about {memory}{each}\nOutput: about {stored}",
            prior::describe(&prior, &settings)
        )
    })
}

/// What `check` says of a valid config's files.
fn describe_inputs(document: &Document, setting: &Setting, network: &Network, inputs: &[PathBuf]) -> String {
    let mut text = format!("{} is valid.\n{}\n", document.path().display(), setting.headline);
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
        text.extend(network.files.iter().map(|file| format!("{}\n{}\n", file.path.display(), file.preview)));
    }
    let others: Vec<_> =
        inputs.iter().skip(1).filter(|&path| network.files.iter().all(|file| file.path != *path)).collect();
    text.extend(others.iter().take(MOST_LISTED).map(|path| format!("Also reads {}\n", path.display())));
    text.extend(
        (others.len() > MOST_LISTED).then(|| format!("... and {} more\n", count(others.len() - MOST_LISTED))),
    );
    format!("{text}{}\n", summary::counts(&network.counts))
}

const MOST_LISTED: usize = 20;
