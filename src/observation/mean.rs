//! One observation from several of a station in one step.

use super::{Footprint, Observation};
use crate::space::grid::Grid;
use std::sync::Arc;

/// The mean value, time, position and footprint, with weights that are the inverses of the whole variances.
/// The rows' own errors are independent, so they shrink; the block's `shared_error` does not, and is not yet in it.
pub(super) fn average(group: &[Observation], shared_error: f64, grid: &Grid) -> Observation {
    let first = &group[0];
    let whole_error = |observation: &Observation| observation.error.hypot(shared_error);
    let least = group.iter().map(whole_error).fold(f64::INFINITY, f64::min);
    let weight = |observation: &Observation| (least / whole_error(observation)).powi(2);
    let total: f64 = group.iter().map(weight).sum();
    // Taken about the first, so that equal numbers keep their bits.
    let mean = |of: &dyn Fn(&Observation) -> f64| {
        of(first) + group.iter().map(|one| weight(one) * (of(one) - of(first))).sum::<f64>() / total
    };
    let unwrapped = |observation: &Observation| {
        let laps = |period: f64| period * ((observation.position - first.position) / period).round();
        observation.position - grid.period().map_or(0.0, laps)
    };
    let footprints = || group.iter().filter_map(|one| Some((weight(one), one.footprint.as_deref()?)));
    let footprint = first.footprint.as_ref().map(|_| Footprint {
        weights: footprints()
            .flat_map(|(weight, one)| {
                one.weights.iter().map(move |&(cell, share)| (cell, weight * share / total))
            })
            .collect(),
        offset: footprints().map(|(weight, one)| weight * one.offset).sum::<f64>() / total,
    });
    Observation {
        time: mean(&|observation| observation.time),
        position: grid.admit(mean(&unwrapped)).unwrap_or(first.position),
        value: mean(&|observation| observation.value),
        error: group.iter().map(|one| weight(one) * one.error).fold(0.0, f64::hypot) / total,
        into_step: mean(&|observation| observation.into_step),
        into_first_step: mean(&|observation| observation.into_first_step),
        footprint: footprint.map(Arc::new),
        ..*first
    }
}
