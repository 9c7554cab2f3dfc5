//! The output of `enflux compare`: its dimensions, and datasets along them. docs/compare.md lists them.

use super::{NumberKind, Store};
use crate::Result;
use crate::clock::Clock;
use std::path::Path;

/// What the datasets lie along.
pub(crate) struct Axes<'a> {
    pub cases: Vec<&'a str>,
    pub seeds: &'a [u64],
    pub clock: &'a Clock,
    /// The CF units and calendar of times.
    pub calendar: (String, &'static str),
    /// The last step of each point of a series.
    pub steps: &'a [usize],
    pub snapshots: &'a [usize],
    pub positions: &'a [f64],
    pub position_unit: &'a str,
}

impl Store {
    /// A comparison's file with its coordinates.
    pub(crate) fn for_comparison(path: &Path, config: &str, axes: &Axes) -> Result<Self> {
        let store = Self::create(path, "compare", config)?;
        store.texts("case", "case", &axes.cases)?;
        let seeds: Vec<f64> = axes.seeds.iter().map(|&seed| seed as f64).collect();
        let small = axes.seeds.iter().all(|&seed| i32::try_from(seed).is_ok());
        store.coordinate("seed", if small { NumberKind::Whole } else { NumberKind::Real }, &seeds, &[])?;
        if !axes.positions.is_empty() {
            store.coordinate(
                "x",
                NumberKind::Real,
                axes.positions,
                &[("long_name", "position"), ("units", axes.position_unit)],
            )?;
        }

        let clock = axes.clock;
        let (units, calendar) = &axes.calendar;
        let of_times = [("long_name", "end of the step"), ("units", units), ("calendar", calendar)];
        let of_steps = [("long_name", "step, counted from 1")];
        let [(steps, times), (snapshots, snapshot_times)] = [axes.steps, axes.snapshots].map(|steps| {
            let pairs = steps.iter().map(|&step| (step as f64, clock.export(clock.end_of(step))));
            pairs.unzip::<_, _, Vec<f64>, Vec<f64>>()
        });
        store.coordinate("time", NumberKind::Real, &times, &of_times)?;
        store.reserve("step", NumberKind::Whole, &["time"], &of_steps)?;
        store.write_rows("step", 0, &steps)?;
        store.coordinate("snapshot", NumberKind::Whole, &snapshots, &of_steps)?;
        store.variable("snapshot_time", &["snapshot"], &snapshot_times, &of_times)?;
        Ok(store)
    }
}
