//! The runs of the exact smoother that a comparison measures its cases against.

use super::{Measure, Variant, refuse};
use crate::Result;
use crate::analysis::{Algorithm, Filter};
use crate::jobs::Subject;
use crate::team::Team;
use std::collections::BTreeMap;

/// Where a variant's exact score is found.
#[derive(Clone, Copy)]
pub(super) struct Reference {
    pub variant: usize,
    /// If it is below that variant's own.
    pub lag: Option<usize>,
}

/// Gives each variant its reference, and appends the exact variants that this takes. Also says why any
/// linear problem goes without.
pub(super) fn add_references(
    variants: &mut Vec<Variant>,
    measure: Measure,
    wanted: Option<bool>,
) -> Result<(Vec<Option<Reference>>, Option<String>)> {
    let (mut references, mut declined) = (vec![None; variants.len()], None);
    if wanted == Some(false) {
        return Ok((references, None));
    }
    for served in sharing_a_run(variants, measure) {
        let lags: Vec<usize> = served.iter().map(|&index| measure.lag(&variants[index].settings)).collect();
        let (first, longest) = (&variants[served[0]], lags.iter().copied().max().unwrap_or(0));
        let filter = Filter::new(Algorithm::Kalman).lag(longest);
        let settings = first.settings.with_filter(filter);
        let own = served.iter().copied().find(|&index| {
            let settings = &variants[index].settings;
            settings.filter().algorithm == Algorithm::Kalman && measure.lag(settings) == longest
        });
        match (settings.nonlinearity(), wanted) {
            (Some(cause), Some(_)) => {
                return Err(refuse("exact", format!("is for linear problems, and {cause}; remove it")));
            }
            (Some(_), None) => continue,
            (None, Some(_)) => require_room(&settings)?,
            (None, None) if own.is_some() || is_affordable(&settings) => {}
            (None, None) => {
                declined = Some("the exact smoother is left out as too costly; compare.exact = true runs it");
                continue;
            }
        }
        let label = format!("the exact smoother at lag {longest} for {}", first.label);
        let exact = Variant { label, settings, ..first.clone() };
        let variant = own.unwrap_or_else(|| {
            variants.push(exact);
            variants.len() - 1
        });
        for (&index, &lag) in served.iter().zip(&lags) {
            references[index] = Some(Reference { variant, lag: (lag < longest).then_some(lag) });
        }
        if let Some(settings) = variants[variant].settings.cycle_mut() {
            settings.scored_lags = lags;
        }
    }
    Ok((references, declined.map(str::to_owned)))
}

fn require_room(exact: &Subject) -> Result<()> {
    match exact.cycle() {
        Some(settings) => settings.size().require(&Team::solo()).map(drop),
        None => exact.clone().checked().map(drop),
    }
}

fn is_affordable(exact: &Subject) -> bool {
    exact.cycle().map_or_else(|| require_room(exact).is_ok(), |settings| settings.exact_is_affordable())
}

/// One run at the longest lag scores the shorter ones against the truth too, unless the source settles a window at
/// a time.
fn sharing_a_run(variants: &[Variant], measure: Measure) -> Vec<Vec<usize>> {
    let mut sets = BTreeMap::<_, Vec<usize>>::new();
    for (index, Variant { problem, settings, .. }) in variants.iter().enumerate() {
        let apart = (settings.cycle().is_some_and(|settings| settings.lags().width > 1)
            || measure == Measure::Expected)
            .then(|| measure.lag(settings));
        sets.entry((problem, apart)).or_default().push(index);
    }
    sets.into_values().collect()
}
