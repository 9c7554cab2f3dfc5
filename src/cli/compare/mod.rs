//! `enflux compare`.

mod table;

use super::console::count;
use super::{Job, Session, report, run, signals};
use crate::config::Document;
use crate::config::compare::{Compare, read};
use crate::io::store::Staged;
use crate::jobs::compare::Journal;
use crate::jobs::run::Destination;
use crate::{Error, Result};
use std::sync::atomic::Ordering;
use std::time::Instant;
use toml::Value;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    job: Job,
    /// How many seeds to score each case on [default: compare.seeds, or 5]
    #[arg(long, value_name = "N")]
    seeds: Option<u32>,
    /// Find each case's best inflation and radius first, on other seeds
    #[arg(long)]
    tune: bool,
    /// Keep the runs that a stopped comparison had finished
    #[arg(long)]
    resume: bool,
}

impl Args {
    /// The flags are short for keys of the config, and are stored as those.
    fn document(&self) -> Result<Document> {
        let mut document = self.job.source.document()?;
        if let Some(seeds) = self.seeds {
            document.set("compare.seeds", Some(Value::Integer(seeds.into())))?;
        }
        if self.tune && document.table().get("compare").and_then(|compare| compare.get("tune")).is_none() {
            document.set("compare.tune", Some(Value::Table(toml::Table::new())))?;
        }
        Ok(document)
    }
}

pub(super) fn execute(args: &Args, session: &Session) -> Result<()> {
    let Session { console, team } = session;
    let (began, document, path) = (Instant::now(), args.document()?, args.job.output());
    let assigned = args.job.source.set.iter().filter_map(|assignment| assignment.split('=').next());
    let Compare { comparison, inputs } = read(&document, &assigned.map(str::trim).collect::<Vec<_>>())?;
    comparison.notes.iter().for_each(|note| console.note(note));
    let (config, stop) = (document.to_toml(), signals::stop_flag());
    let open = || {
        args.job.check_names(&inputs)?;
        let csv = Staged::claim_beside(&path, "table.csv", &inputs)?;
        let (output, fingerprint) = (Staged::claim(&path, &inputs)?, document.fingerprint(&inputs, &[])?);
        let destination = Destination {
            path: &path,
            config: config.clone(),
            inputs: &inputs,
            fingerprint,
            resume: args.resume,
            warnings: Vec::new(),
        };
        Ok((output, csv, Journal::open(&destination, |note| console.note(note))?))
    };
    let mut files = team.leads().then(open).transpose()?;
    let bar = console.progress(comparison.trials(), "runs");
    let progress = |done: usize| {
        bar.set_position(done as u64);
        stop.load(Ordering::Relaxed)
    };
    let outcome = comparison.run(team, files.as_mut().map(|(_, _, journal)| journal), &progress);
    bar.finish_and_clear();
    let Some((results, (output, csv, journal))) = outcome?.zip(files) else { return Ok(()) };
    comparison.store(&results, &journal, &output, &config)?;
    table::write(&csv, &comparison, &results)?;
    journal.remove();
    let mut written = vec![path.clone(), csv.path().to_owned()];
    if args.job.report {
        written.push(report::beside(&path, session)?);
    }
    console.result(&results, || {
        let names: Vec<String> = written.iter().map(|path| path.display().to_string()).collect();
        let (table, seconds) = (table::describe(&comparison, &results), began.elapsed().as_secs_f64());
        format!("{table}\nWrote {} in {seconds:.2} s", names.join(", "))
    })?;
    results.warnings.iter().for_each(|warning| console.warn(warning));
    if results.cases.iter().flat_map(|case| &case.rmse_by_seed).all(|rmse| rmse.is_nan()) {
        return Err(Error::Numerical("every run broke down, so there is nothing to compare".to_owned()));
    }
    Ok(())
}

/// Such a config serves `enflux run` too, so both are checked.
pub(super) fn check(document: &Document, session: &Session) -> Result<()> {
    let (Compare { comparison, .. }, console) = (read(document, &[])?, session.console);
    run::check(document, session)?;
    comparison.notes.iter().for_each(|note| console.note(note));
    if console.json {
        return Ok(());
    }
    let [cases, seeds, trials] =
        [comparison.cases.len(), comparison.options.seeds.len(), comparison.trials()].map(count);
    console.result(&(), || format!("Comparison: cases {cases}, seeds {seeds}, runs {trials}"))
}
