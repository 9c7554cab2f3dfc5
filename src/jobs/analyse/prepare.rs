//! All that can be read and refused before the ensemble is loaded.

use super::layout::Dimension;
use super::members::{self, Treatment, Variable};
use super::neighbours::Space;
use super::observations::Observed;
use super::role::Role;
use super::{Description, Job, Watcher};
use crate::analysis::workspace_bytes;
use crate::team::machine::require_memory;
use crate::{Error, Result};

const REMEDY: &str = "take fewer members, list fewer variables (several runs with one config and seed give \
                      the same result), or thin the observations";

pub(super) struct Prepared {
    pub variables: Vec<Variable>,
    pub blocks: Vec<Observed>,
    pub bytes: f64,
}

pub(super) fn prepare(job: &Job, watcher: &dyn Watcher) -> Result<Prepared> {
    let variables = members::survey(job, watcher)?;
    require_memory(bytes(job, &variables, 0), REMEDY)?;
    variables.iter().try_for_each(|variable| check_grid(job, variable, watcher))?;
    check_radius(job, &variables)?;
    let is_ring = |variable: &Variable| {
        matches!(super::neighbours::surface(&variable.layout.horizontal(), Some(0.0)), Space::Ring(0.0))
    };
    let problem = "is for 1-D grids, and no variable is on one; remove it (longitudes wrap by themselves)";
    Error::unless(job.period.is_none() || variables.iter().any(is_ring), "ensemble.period", problem)?;

    let mut notes = Vec::new();
    let blocks = job.blocks.iter().map(|block| Observed::read(job, block, &variables, &mut notes));
    let blocks = blocks.collect::<Result<Vec<_>>>()?;
    notes.iter().for_each(|note| watcher.note(note));
    let bytes = bytes(job, &variables, blocks.iter().map(|block| block.counts.used).sum());
    require_memory(bytes, REMEDY)?;
    Ok(Prepared { variables, blocks, bytes })
}

fn check_grid(job: &Job, variable: &Variable, watcher: &dyn Watcher) -> Result<()> {
    let (name, layout, horizontal) = (&variable.name, &variable.layout, variable.layout.horizontal());
    let refuse = |problem: String| {
        Err(Error::input(&job.members[0], format!("`{name}` {} {problem}", layout.shape())))
    };
    if layout.guessed {
        watcher.note(&format!(
            "`{name}` has axes of one length and without names, taken to be {}; dimension scales would settle it",
            layout.shape()
        ));
    }
    if let ([axis], Some(period), Space::Ring(ring)) =
        (&horizontal[..], job.period, super::neighbours::surface(&horizontal, job.period))
    {
        let [low, high] =
            [f64::min, f64::max].map(|pick| axis.coordinates.iter().copied().fold(f64::NAN, pick));
        let problem = format!(
            "is {period}, but `{}` runs from {low} to {high}; give the whole ring's length",
            axis.name
        );
        Error::unless(ring != period || high - low <= period * (1.0 + 1e-6), "ensemble.period", &problem)?;
    }
    match &horizontal[..] {
        _ if job.filter.localisation.is_none() => Ok(()),
        [] => refuse(
            "has no position, latitude or longitude along a dimension of its own, so it cannot be localised; name \
             its coordinates in `ensemble.coordinates`, or remove `filter.localisation`"
                .to_owned(),
        ),
        [north, east] if matches!(super::neighbours::surface(&horizontal, None), Space::Flat) && north.unit != east.unit => {
            refuse(format!("has `{}` and `{}` in different units; give both in one", north.name, east.name))
        }
        _ => Ok(()),
    }
}

/// Refuses to take one radius for km on one grid and degrees or metres on another, or km for degrees.
fn check_radius(job: &Job, variables: &[Variable]) -> Result<()> {
    let measure = |variable: &Variable| -> Vec<_> {
        let unit = |axis: &Dimension| axis.unit.clone().filter(|_| axis.role < Some(Role::Latitude));
        variable.layout.horizontal().into_iter().map(|axis| (axis.role, unit(axis))).collect()
    };
    let first = &variables[0];
    let (Some(localisation), key) = (job.filter.localisation, "filter.localisation.radius") else {
        return Ok(());
    };
    let Some(other) = variables.iter().find(|other| measure(other) != measure(first)) else {
        let in_degrees = matches!(measure(first)[..], [(Some(Role::Latitude | Role::Longitude), _)]);
        let problem = "is in degrees, not km, on a grid of one latitude or one longitude; give at most 360";
        return Error::unless(!in_degrees || localisation.radius <= 360.0, key, problem);
    };
    let [first, other] =
        [first, other].map(|one| format!("`{}` ({})", one.name, Description::of(job, one).grid));
    let problem =
        format!("cannot be one distance for both {first} and {other}; put them on grids of one kind");
    Err(Error::setting(key, problem))
}

/// The memory at its peak.
fn bytes(job: &Job, variables: &[Variable], observations: usize) -> f64 {
    let (members, filter) = (job.members.len(), &job.filter);
    let size = |variable: &Variable| variable.layout.size() as f64;
    let (all, largest) =
        (variables.iter().map(size).sum::<f64>(), variables.iter().map(size).fold(0.0, f64::max));
    let current: f64 = variables.iter().filter(|one| one.treatment != Treatment::Smoothed).map(size).sum();
    let relaxed = if filter.relax_to_prior_perturbations > 0.0 { current * members as f64 } else { 0.0 };
    let cells = variables.iter().map(|variable| variable.layout.cells() as f64).fold(0.0, f64::max);
    let layers = variables.iter().map(|variable| variable.layout.size() / variable.layout.cells());
    // Beside its members a row has its index and moments, a cell its point, and an observation its place,
    // weights and several copies of its predictions. One member's variable is held twice while it is written.
    let numbers = all * (members as f64 + 5.0) + relaxed + 2.0 * largest + 4.0 * cells;
    let numbers = numbers + observations as f64 * (4.0 * members as f64 + 40.0);
    // How many observations are near a cell is not known yet; the workspace hardly depends on it.
    let (is_global, threads) = (filter.localisation.is_none(), rayon::current_num_threads());
    let local = if is_global { observations } else { observations.min(10_000) };
    let layers = layers.fold(0, usize::saturating_add).min(1 << 24);
    let workspace = |method| workspace_bytes(method, members, local, layers, is_global, threads);
    8.0 * numbers + filter.algorithm.method().map_or(0, workspace) as f64
}
