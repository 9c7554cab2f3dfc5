//! `enflux run` and `enflux check` for an inversion through footprints.

use super::summary::Setting;
use super::{Finished, UNOBSERVED, describe_inputs, write_totals};
use crate::Result;
use crate::cli::Target;
use crate::cli::console::{Console, table, with_spread};
use crate::config::Document;
use crate::config::regional::{Regional, read};
use crate::diagnostics::Total;
use crate::io::store::Staged;
use crate::jobs::Watcher;
use crate::jobs::regional::store;
use crate::team::{Team, machine};
use serde_json::json;
use std::time::Instant;

pub(super) fn to_file(
    document: &Document,
    target: &Target,
    team: &Team,
    watcher: &dyn Watcher,
) -> Result<Finished> {
    let began = Instant::now();
    let Regional { inversion, inputs, notes, warnings } = read(document)?;
    let resume =
        target.resume.then_some("ignored, as an inversion through footprints keeps no checkpoint: --resume");
    let ranks =
        (team.size > 1).then_some("an inversion through footprints uses the threads of the first rank alone");
    notes.iter().map(String::as_str).chain(resume).chain(ranks).for_each(|note| watcher.note(note));
    target.check_names(&inputs)?;
    let (output, csv) =
        (Staged::claim(&target.path, &inputs)?, Staged::claim_beside(&target.path, "totals.csv", &inputs)?);
    let mut outcome = inversion.run()?;
    outcome.summary.warnings.extend(warnings);
    outcome.summary.seconds.total = began.elapsed().as_secs_f64();
    store(&inversion, &outcome, &output, &document.to_toml())?;
    let mut summary = outcome.summary;
    write_totals(&csv, &inversion.inputs.totals, &summary, &inversion.clock)?;
    let (seconds, whole) = (&mut summary.seconds, began.elapsed().as_secs_f64());
    (seconds.output, seconds.total) = (seconds.output + whole - seconds.total, whole);
    Ok(Finished {
        summary,
        setting: Setting::of_inversion(&inversion),
        written: vec![target.path.clone(), csv.path().to_owned()],
    })
}

pub(super) fn check(document: &Document, console: &Console) -> Result<()> {
    let Regional { inversion, inputs, notes, mut warnings } = read(document)?;
    let (network, totals) = (&inversion.network, &inversion.inputs.totals);
    notes.iter().for_each(|note| console.note(note));
    warnings.extend((network.counts.used == 0).then(|| UNOBSERVED.to_owned()));
    warnings.iter().for_each(|warning| console.warn(warning));
    let mut prior = inversion.prior_totals();
    prior.retain(|total| total.period == totals.periods[0].label);
    let entry = |one: &Total| json!({ "region": one.region, "sector": one.sector, "period": one.period, "prior": one.prior, "prior_spread": one.prior_spread });
    let json = json!({
        "valid": true,
        "inputs": inputs.iter().map(|path| path.to_string_lossy()).collect::<Vec<_>>(),
        "files": network.files,
        "observations": network.counts,
        "prior": prior.iter().map(entry).collect::<Vec<_>>(),
        "totals_unit": totals.unit,
        "unknowns": inversion.unknowns(),
        "witnesses": inversion.witnesses(),
        "memory_bytes": inversion.bytes() as u64,
        "warnings": warnings,
    });
    console.result(&json, || {
        let row = |one: &Total| {
            let name = one.sector.as_ref().map_or(one.region.clone(), |sector| format!("{}, {sector}", one.region));
            vec![name, with_spread(one.prior, one.prior_spread)]
        };
        format!(
            "{}\nThe prior's totals in {}, before any observation (± one standard deviation)\n{}\nMemory: about {} besides the footprints",
            describe_inputs(document, &Setting::of_inversion(&inversion), network, &inputs),
            totals.unit.as_deref().unwrap_or_default(),
            table(&["region", &totals.periods[0].label], 1, prior.iter().map(row)),
            machine::size(inversion.bytes()),
        )
    })
}
