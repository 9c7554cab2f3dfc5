//! Cautions about a result's error bars.

use super::Settings;
use crate::analysis::Algorithm;
use crate::diagnostics::{Summary, Suspect, Tally, Total};
use crate::linalg::upper_median;
use crate::prior::Role;
use std::collections::BTreeMap;

/// Witnesses that show this many times the members' spread earn a warning.
const OVERCONFIDENT: f64 = 1.5;

/// A parameter that keeps this share of its prior's spread has not been determined.
const UNDETERMINED: f64 = 0.9;

/// A lag that leaves the totals' error this many times what it could be earns a warning.
const SHORT_LAG: f64 = 1.25;

pub(super) fn about(settings: &Settings, summary: &Summary, tally: &Tally) -> Vec<String> {
    let mut cautions = Vec::new();
    let gap = gap(settings, summary, tally);
    if settings.filter.algorithm.assimilates() {
        cautions.extend(summary.doubt(suspect(settings, gap.is_some())));
    }
    if tally.witnesses_lost {
        cautions.push(
            "the witnesses blew up, so a truth drawn from this prior could be lost too. From then on the errors are \
             missing and each ± is the members' own spread, which may be far too small. Narrow the prior of the \
             parameters, or take a shorter step"
                .to_owned(),
        );
    }
    cautions.extend(unwitnessed(settings));
    cautions.extend(pooled(settings));
    cautions.extend(gap.map(|gap| overconfident(settings, gap)));
    cautions.extend(short_lag(settings, summary));
    cautions.extend(undetermined(settings, summary));
    cautions
}

fn suspect(settings: &Settings, has_gap: bool) -> Option<Suspect> {
    let filter = &settings.filter;
    match filter.algorithm {
        Algorithm::Esmda if filter.is_localised() => Some(Suspect::LocalisedPasses),
        Algorithm::Esmda if settings.nonlinearity().is_some() => Some(Suspect::Passes),
        _ => has_gap.then_some(Suspect::Members),
    }
}

/// Whether a few witnesses may end far from a solution that the members have found.
fn may_stray(settings: &Settings) -> bool {
    settings.filter.algorithm.iterates() && settings.nonlinearity().is_some()
}

fn unwitnessed(settings: &Settings) -> Option<String> {
    let members = settings.filter.members;
    let cells = settings.grid().cells();
    let applies =
        settings.has_answers() && settings.filter.algorithm.method().is_some() && settings.witnesses() == 0;
    let remedy =
        if settings.format_1 { "start the run anew to get witnesses" } else { "set filter.witnesses = 64" };
    applies.then(|| {
        format!(
            "with no witnesses, each ± is the spread of {members} members for {cells} cells, which sampling error, \
             inflation and a short lag can make several times too small; {remedy}"
        )
    })
}

fn pooled(settings: &Settings) -> Option<String> {
    let has_regions = settings.source.as_ref().is_some_and(|source| !source.regions.is_empty());
    let pools = has_regions || settings.parameters.iter().any(|parameter| parameter.cell.is_none());
    (settings.format_1 && settings.filter.localisation.is_some() && pools).then(|| {
        "the run began in a release that averages the cells' analyses of a region or a parameter, which dilutes what \
         they learn, and goes on so; run it anew"
            .to_owned()
    })
}

/// The median of a ratio over a region's totals that are uncertain, in the region where it is largest.
fn median(summary: &Summary, ratio: impl Fn(&Total) -> Option<f64>) -> Option<f64> {
    let mut by_region: BTreeMap<&str, Vec<f64>> = BTreeMap::new();
    for total in summary.totals.iter().filter(|total| total.prior_spread > 0.0) {
        by_region.entry(&total.region).or_default().extend(ratio(total).filter(|ratio| !ratio.is_nan()));
    }
    by_region.into_values().filter_map(upper_median).reduce(f64::max)
}

/// The witnesses' error over the members' spread, where that is well above 1.
#[derive(Clone, Copy)]
struct Gap {
    ratio: f64,
    is_of_totals: bool,
}

fn gap(settings: &Settings, summary: &Summary, tally: &Tally) -> Option<Gap> {
    if !settings.filter.algorithm.cycles() || settings.witnesses() == 0 || summary.observations.used == 0 {
        return None;
    }
    let products = settings.products();
    let field = products.iter().rposition(|product| product.variable == settings.smoothed())?;
    let of_field = tally.expected_error(field).map(|expected| expected.error / expected.spread);
    let of_totals = median(summary, |total| {
        Some(total.posterior_spread / total.ensemble_spread.filter(|&spread| spread > 0.0)?)
    });
    let of_parameters = summary.parameters.iter().filter(|found| found.estimated && may_stray(settings));
    let of_parameters = of_parameters.map(|found| found.posterior_spread / found.ensemble_spread);
    let ratio = of_parameters.chain(of_field).chain(of_totals).fold(0.0, f64::max);
    // A few witnesses can show such a ratio by chance.
    let least = OVERCONFIDENT.max(1.0 + 3.0 / (2.0 * settings.witnesses() as f64).sqrt());
    (ratio >= least).then_some(Gap { ratio, is_of_totals: of_totals == Some(ratio) })
}

fn overconfident(settings: &Settings, Gap { ratio, is_of_totals }: Gap) -> String {
    let times = if ratio < 1e4 { format!("{ratio:.1}") } else { "over 10,000".to_owned() };
    let shown =
        format!("the witnesses show an error {times} times the members' spread. Each ± is the witnesses'");
    if may_stray(settings) && settings.unestimated_parameters().next().is_none() {
        return format!(
            "{shown}. The problem is not linear, so that is only a guide: too wide if a witness has strayed, too \
             narrow if the members have collapsed. Compare other seeds, and more members or filter.iterations"
        );
    }
    let mut remedies = vec!["more members"];
    remedies.push(if settings.filter.localisation.is_some() {
        "another radius"
    } else {
        "a radius in filter.localisation"
    });
    remedies.extend((is_of_totals && settings.foresight() < settings.clock.steps).then_some("a longer lag"));
    remedies.extend(settings.exact_is_affordable().then_some("`kalman`, which is affordable here"));
    let remedies = remedies.join("; ");
    let doubts: Vec<&str> = settings.unestimated_parameters().map(|doubt| doubt.key.as_str()).collect();
    if doubts.is_empty() {
        return format!(
            "{shown}, but the members trust themselves too much, so the estimate may be poorer than the data allow. \
             What helps: {remedies}"
        );
    }
    format!(
        "{shown}. Only they carry the doubt about {}, which may be the whole reason. If the gap stays in a run \
         without the parameters that are not estimated, what helps: {remedies}",
        doubts.join(" and ")
    )
}

fn short_lag(settings: &Settings, summary: &Summary) -> Option<String> {
    let ratio = median(summary, |total| Some(total.ensemble_spread? / total.best_spread?))?;
    (settings.filter.algorithm == Algorithm::Kalman && ratio > SHORT_LAG).then(|| {
        format!(
            "the totals add up sources that have each seen only {} later steps, which leaves their error {ratio:.1} \
             times what the same data allow; raise filter.lag",
            settings.filter.lag
        )
    })
}

fn undetermined(settings: &Settings, summary: &Summary) -> Vec<String> {
    let elapsed = settings.clock.end() - settings.clock.start;
    let estimated = settings.reported_parameters().zip(&summary.parameters).filter(|(parameter, _)| {
        parameter.estimate
            && matches!(parameter.role, Role::Model | Role::Inflow)
            && settings.filter.algorithm.assimilates()
    });
    let caution = |(parameter, found): (&crate::prior::Parameter, &crate::diagnostics::ParameterEstimate)| {
        let prior = parameter.sd.hypot(parameter.drift * elapsed.sqrt());
        let remedy = if parameter.key.starts_with("prior.parameters.") {
            format!("; {}.estimate = false keeps its doubt in the ± without moving it", parameter.key)
        } else {
            String::new()
        };
        let kept = if may_stray(settings) { found.ensemble_spread } else { found.posterior_spread };
        (prior > 0.0 && kept >= UNDETERMINED * prior).then(|| {
            format!(
                "the data do not determine `{}`: its error is {:.3} where the prior's is {prior:.3}{remedy}",
                parameter.name, found.posterior_spread
            )
        })
    };
    estimated.filter_map(caution).collect()
}
