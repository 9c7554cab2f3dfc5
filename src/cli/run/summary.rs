//! A run's summary, for people.

use crate::cli::console::{count, figure, table, with_spread};
use crate::diagnostics::{Summary, Total, Totals};
use crate::experiment::Settings;
use crate::observation::Counts;
use std::path::PathBuf;

/// Longer tables are cut to this many rows; the files hold them all.
const LONGEST: usize = 60;

pub(super) fn headline(settings: &Settings) -> String {
    let (filter, clock) = (&settings.filter, &settings.clock);
    let mut parts = vec![filter.name().to_owned()];
    parts.extend(settings.members().map(|members| format!("{} members", count(members))));
    parts.extend((filter.lag > 0).then(|| format!("lag {}", filter.lag)));
    parts.extend(filter.localisation.map(|near| format!("radius {}", near.radius)));
    let kind = if settings.twin.is_some() { "Twin experiment" } else { "Estimate" };
    let (cells, steps, from, to) = (
        count(settings.grid().cells()),
        count(clock.steps),
        clock.label(clock.start),
        clock.label(clock.end()),
    );
    format!("{kind}: {}; {cells} cells, {steps} steps from {from} to {to}", parts.join(", "))
}

pub(super) fn counts(counts: &Counts) -> String {
    let Counts { read, used, merged, withheld, skipped } = counts;
    let list = |parts: &[(usize, &str)]| -> Vec<String> {
        parts
            .iter()
            .filter(|(number, _)| *number > 0)
            .map(|(number, what)| format!("{} {what}", count(*number)))
            .collect()
    };
    let mut text = format!("Observations: {} read, {} used", count(*read), count(*used));
    text.extend(
        list(&[(*merged, "merged into means"), (*withheld, "withheld")])
            .iter()
            .map(|part| format!(", {part}")),
    );
    let reasons = list(&[
        (skipped.flagged, "flagged"),
        (skipped.missing, "missing"),
        (skipped.invalid, "invalid"),
        (skipped.outside, "outside the run"),
        (skipped.rejected, "rejected by the gate"),
    ]);
    if reasons.is_empty() { text } else { format!("{text}; skipped: {}", reasons.join(", ")) }
}

pub(super) fn describe(summary: &Summary, settings: &Settings, written: &[PathBuf]) -> String {
    let mut fit = counts(&summary.observations);
    fit.extend(
        summary.chi2.map(|chi2| format!("\nchi2: {chi2:.3} (about 1 if the stated errors are right)")),
    );
    fit.extend(summary.withheld.map(|withheld| {
        let (error, chi2) = (figure(withheld.analysis_rmse), withheld.chi2);
        format!("\nWithheld stations: RMSE {error}, chi2 {chi2:.3}")
    }));
    fit.extend(summary.inflation.map(|inflation| format!("\nAdaptive inflation at the end: {inflation:.3}")));
    if summary.scheme == "pi" {
        fit += &format!(
            "\nCells and steps where pi had no real root and took the EnKF's update: {}",
            count(summary.pi_fallbacks)
        );
    }
    let seconds = summary.seconds;
    let files: Vec<String> = written.iter().map(|path| path.display().to_string()).collect();
    let closing = format!(
        "Wrote {} in {:.2} s (forecast {:.2}, analysis {:.2}, output {:.2})",
        files.join(", "),
        seconds.total,
        seconds.forecast,
        seconds.analysis,
        seconds.output
    );
    let sections = [
        headline(settings),
        scores(summary, settings),
        fit,
        stations(summary),
        parameters(summary),
        totals(summary, settings),
        closing,
    ];
    sections
        .iter()
        .map(|section| section.trim_end())
        .filter(|section| !section.is_empty())
        .collect::<Vec<_>>()
        .join("\n\n")
}

/// Nothing if there are no rows.
fn titled(title: &str, header: &[&str], labels: usize, rows: Vec<Vec<String>>) -> String {
    let more = match rows.len() {
        0 => return String::new(),
        length if length > LONGEST => format!("... and {} more in the output\n", count(length - LONGEST)),
        _ => String::new(),
    };
    format!("{title}\n{}{more}", table(header, labels, rows.into_iter().take(LONGEST)))
}

fn scores(summary: &Summary, settings: &Settings) -> String {
    let rows = summary.rmse.keys().map(|name| {
        let label = name.replace("_analysis", ", filter").replace("_smoothed", ", smoother");
        let columns =
            [&summary.rmse, &summary.spread, &summary.bias, &summary.crps].map(|scores| figure(scores[name]));
        std::iter::once(label).chain(columns).collect()
    });
    let title = format!(
        "Against the truth, steps {} to {}",
        settings.scored.start(),
        summary.steps.min(*settings.scored.end())
    );
    titled(&title, &["", "error (RMSE)", "spread", "bias", "CRPS"], 1, rows.collect())
}

fn stations(summary: &Summary) -> String {
    // Those that need a look come first, in case the table is cut.
    let mut stations: Vec<_> = summary.stations.iter().collect();
    if stations.len() > LONGEST {
        stations.sort_by_key(|station| (!station.withheld, std::cmp::Reverse(station.rejected)));
    }
    let rows = stations.into_iter().map(|station| {
        let (fit, name) = (
            station.residuals,
            format!("{}{}", station.name, if station.withheld { " (withheld)" } else { "" }),
        );
        let texts = [name, figure(station.position), count(fit.count), count(station.rejected)];
        texts.into_iter().chain([fit.analysis_bias, fit.analysis_rmse, fit.chi2].map(figure)).collect()
    });
    let header = ["station", "position", "count", "rejected", "mean", "RMS", "chi2"];
    titled("Residuals by station (value less analysis)", &header, 1, rows.collect())
}

fn parameters(summary: &Summary) -> String {
    let rows = summary.parameters.iter().map(|one| {
        let estimates =
            [with_spread(one.prior, one.prior_spread), with_spread(one.posterior, one.posterior_spread)];
        [one.name.clone()].into_iter().chain(estimates).chain(one.truth.map(figure)).collect()
    });
    let header = ["parameter", "prior", "posterior", "true"];
    let known = summary.parameters.iter().any(|one| one.truth.is_some());
    titled(
        "Parameters at the end (± one standard deviation)",
        &header[..3 + usize::from(known)],
        1,
        rows.collect(),
    )
}

/// One row for each period: the whole domain in full, and the posterior of each region.
fn totals(summary: &Summary, settings: &Settings) -> String {
    let Some(Totals { names, unit, .. }) = &settings.totals else { return String::new() };
    let twin = settings.twin.is_some();
    let posterior = |total: &Total| with_spread(total.posterior, total.posterior_spread);
    let in_full = |total: &Total| {
        let columns = [
            with_spread(total.prior, total.prior_spread),
            posterior(total),
            format!("{:.0} %", 100.0 * total.reduction),
        ];
        columns.into_iter().chain(total.truth.map(figure))
    };
    let columns = &["prior", "posterior", "reduction", "true"][..3 + usize::from(twin)];
    let unit = unit.as_ref().map(|unit| format!(" in {unit}")).unwrap_or_default();
    let title = format!("Totals{unit} (± one standard deviation)");
    let text = if summary.totals.len() <= LONGEST / 2 || names.len() > 5 {
        let row = |total: &Total| {
            [total.period.clone(), total.region.clone()].into_iter().chain(in_full(total)).collect()
        };
        titled(
            &title,
            &[&["period", "region"], columns].concat(),
            2,
            summary.totals.iter().map(row).collect(),
        )
    } else {
        let row = |totals: &[Total]| {
            [totals[0].period.clone()]
                .into_iter()
                .chain(in_full(&totals[0]))
                .chain(totals[1..].iter().map(posterior))
                .collect()
        };
        let regions: Vec<&str> = names[1..].iter().map(String::as_str).collect();
        titled(
            &title,
            &[&["period"], columns, &regions].concat(),
            1,
            summary.totals.chunks(names.len()).map(row).collect(),
        )
    };
    let lifetime = settings.transport.as_ref().is_some_and(|model| model.parameter("lifetime").is_some());
    let caveat = match (twin, lifetime) {
        (true, _) => "",
        (_, true) => {
            "The totals rest on the lifetime, and their split on the diffusivity and velocity; ± covers only what was estimated."
        }
        _ => {
            "The totals and their split rest on the diffusivity and velocity; ± covers only what was estimated."
        }
    };
    text + caveat
}
