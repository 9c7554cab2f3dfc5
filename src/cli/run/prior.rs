//! The prior in the totals' unit, for `enflux check`.

use crate::cli::console::{table, with_spread};
use crate::cycle::{PriorAtEnds, Settings};

/// Nothing if the model has no source.
pub(super) fn describe(prior: &[PriorAtEnds], settings: &Settings) -> String {
    if prior.is_empty() {
        return String::new();
    }
    let unit = settings.totals.as_ref().and_then(|totals| totals.unit.as_ref());
    let unit = unit.map(|unit| format!(" in {unit}")).unwrap_or_default();
    let row = |one: &PriorAtEnds| {
        vec![
            one.region.clone(),
            with_spread(one.start, one.start_spread),
            with_spread(one.end, one.end_spread),
        ]
    };
    let rows = table(&["region", "at the start", "at the end"], 1, prior.iter().map(row));
    format!("\nThe prior's totals{unit}, before any observation (± one standard deviation)\n{rows}\n")
}
