//! `enflux analyse`.

use super::console::{Console, count, figure, table};
use super::{Session, Source, signals};
use crate::Result;
use crate::config::{self, Document};
use crate::jobs::analyse::{Counts, Description, Job, Plan, Summary, Treatment, Watcher};
use crate::team::machine;
use std::cell::OnceCell;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    source: Source,
    /// The folder for the analysed members; it is made if need be
    #[arg(short, long, value_name = "FOLDER")]
    output: PathBuf,
}

struct Terminal {
    console: Console,
    /// Set up when writing starts: until then a signal may as well end the process at once.
    stop: OnceCell<Arc<AtomicBool>>,
}

impl Watcher for Terminal {
    fn note(&self, note: &str) {
        self.console.note(note);
    }

    fn warn(&self, warning: &str) {
        self.console.warn(warning);
    }

    fn should_stop(&self) -> bool {
        self.stop.get_or_init(signals::stop_flag).load(Ordering::Relaxed)
    }
}

fn with_job<T>(
    document: &Document,
    console: Console,
    work: impl FnOnce(&Job, &Terminal) -> Result<T>,
) -> Result<T> {
    document.blaming(|| {
        let (job, notes) = config::analyse::read(document)?;
        notes.iter().for_each(|note| console.note(note));
        work(&job, &Terminal { console, stop: OnceCell::new() })
    })
}

pub(super) fn execute(args: &Args, session: &Session) -> Result<()> {
    let (document, console) = (args.source.document()?, session.console);
    let summary = with_job(&document, console, |job, terminal| job.run(&args.output, terminal))?;
    warnings(&summary).iter().for_each(|warning| console.warn(warning));
    console.result(&summary, || describe(&summary))
}

pub(super) fn check(document: &Document, session: &Session) -> Result<()> {
    let plan = with_job(document, session.console, |job, terminal| job.check(terminal))?;
    session.console.result(&plan, || describe_plan(&plan))
}

fn warnings(summary: &Summary) -> Vec<String> {
    let mut warnings = Vec::new();
    for (index, block) in summary.blocks.iter().enumerate() {
        if block.counts.used == 0 {
            warnings.push(format!("observations[{index}] has nothing usable: {}", counts(&block.counts)));
        } else if block.chi2 > 100.0 {
            let chi2 = figure(block.chi2);
            warnings.push(format!(
                "observations[{index}] has a chi2 of {chi2}, not about 1; check its units and errors"
            ));
        }
    }
    if summary.observations.used == 0 {
        warnings.push("no observation was used, so the members were copied as they are".to_owned());
    }
    for variable in &summary.variables {
        let (name, fitting) = (&variable.description.name, variable.fitting);
        if variable.forecast_spread == 0.0 {
            warnings.push(format!("`{name}` is the same in all members, so no observation can move it"));
        } else if variable.increment == 0.0 && summary.observations.used > 0 {
            warnings.push(format!(
                "`{name}` did not move; is any of its cells within the radius of an observation?"
            ));
        }
        if fitting.repacked > 0 {
            warnings.push(format!(
                "`{name}` outgrew its packing in {} members, which have a new `scale_factor` or `add_offset`",
                fitting.repacked
            ));
        }
        if fitting.clipped > 0 {
            warnings.push(format!(
                "{} values of `{name}` were clipped to its valid range",
                count(fitting.clipped)
            ));
        }
    }
    warnings
}

fn counts(counts: &Counts) -> String {
    let skipped = &counts.skipped;
    let reasons = [
        (skipped.flagged, "flagged"),
        (skipped.missing, "missing"),
        (skipped.invalid, "invalid"),
        (skipped.outside, "outside the grid"),
        (skipped.masked, "next to fill values"),
    ];
    let reasons = reasons
        .iter()
        .filter(|(number, _)| *number > 0)
        .map(|(number, why)| format!(", {} {why}", count(*number)));
    format!("{} read, {} used{}", count(counts.read), count(counts.used), reasons.collect::<String>())
}

fn labels(variable: &Description) -> Vec<String> {
    let treatment = match variable.treatment {
        Treatment::Analysed => "",
        Treatment::Smoothed => " (earlier)",
        Treatment::Observed => " (not written)",
    };
    vec![format!("{}{treatment}", variable.name), variable.shape.clone(), variable.grid.clone()]
}

fn describe(summary: &Summary) -> String {
    let variables = summary.variables.iter().map(|variable| {
        let figures = [variable.increment, variable.forecast_spread, variable.analysis_spread];
        labels(&variable.description).into_iter().chain(figures.map(figure)).collect()
    });
    let blocks = summary.blocks.iter().map(|block| {
        let figures = [block.chi2, block.forecast_bias, block.forecast_rmse, block.analysis_rmse];
        [block.name.clone(), count(block.counts.used)].into_iter().chain(figures.map(figure)).collect()
    });
    let fallbacks = match summary.pi_fallbacks {
        0 => String::new(),
        cells => format!("pi had no real root and took the EnKF's update in {} cells\n", count(cells)),
    };
    let seconds = &summary.seconds;
    format!(
        "{}\n{}\nobservations: {}\n{fallbacks}{}: wrote {} members to {} in {:.2} s \
         (reading {:.2}, analysis {:.2}, writing {:.2})",
        table(&["variable", "shape", "grid", "increment", "spread before", "after"], 3, variables),
        table(&["observed", "used", "chi2", "bias", "rmse before", "after"], 1, blocks),
        counts(&summary.observations),
        summary.scheme,
        summary.members,
        summary.output,
        seconds.total,
        seconds.reading,
        seconds.analysis,
        seconds.output,
    )
}

fn describe_plan(plan: &Plan) -> String {
    let (members, tables) = plan.files.split_at(plan.members);
    format!(
        "{}\nmembers: {}, from {} to {}\ntables: {}\nobservations: {}\n{}: needs about {} of memory",
        table(&["variable", "shape", "grid"], 3, plan.variables.iter().map(labels)),
        plan.members,
        members[0],
        members[members.len() - 1],
        tables.join(", "),
        counts(&plan.observations),
        plan.scheme,
        machine::size(plan.memory_bytes),
    )
}
