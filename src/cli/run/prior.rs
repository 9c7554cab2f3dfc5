//! The prior in the totals' unit, for `enflux check`.

use crate::cli::console::{table, with_spread};
use crate::cycle::PriorAtEnds;
use crate::diagnostics::Total;
use crate::problem::PriorTotals;
use serde_json::{Value, json};

pub(super) fn json(prior: &PriorTotals) -> Value {
    let entry = |total: &Total| {
        let Total { region, sector, period, prior, prior_spread, .. } = total;
        json!({ "region": region, "sector": sector, "period": period, "prior": prior, "prior_spread": prior_spread })
    };
    match prior {
        PriorTotals::AtEnds(regions) => json!(regions),
        PriorTotals::FirstPeriod(totals) => totals.iter().map(entry).collect(),
    }
}

/// It is empty if the model has no source.
pub(super) fn describe(prior: &PriorTotals, unit: Option<&str>) -> String {
    let at_ends = |one: &PriorAtEnds| {
        vec![
            one.region.clone(),
            with_spread(one.start, one.start_spread),
            with_spread(one.end, one.end_spread),
        ]
    };
    let in_period = |one: &Total| {
        let sector = one.sector.as_ref().map(|sector| format!(", {sector}")).unwrap_or_default();
        vec![format!("{}{sector}", one.region), with_spread(one.prior, one.prior_spread)]
    };
    let rows = match prior {
        PriorTotals::AtEnds(regions) if regions.is_empty() => return String::new(),
        PriorTotals::AtEnds(regions) => {
            table(&["region", "at the start", "at the end"], 1, regions.iter().map(at_ends))
        }
        PriorTotals::FirstPeriod(totals) => {
            table(&["region", &totals[0].period], 1, totals.iter().map(in_period))
        }
    };
    let unit = unit.map(|unit| format!(" in {unit}")).unwrap_or_default();
    format!("\nThe prior's totals{unit}, before any observation (± one standard deviation)\n{rows}\n")
}
