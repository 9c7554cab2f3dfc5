//! A check that needs no truth: two halves of the stations should agree within their stated errors.

use super::{Assimilation, Settings};
use crate::analysis::Algorithm;
use crate::diagnostics::{Halves, Summary, Total, Totals};
use crate::observation::Network;
use crate::random::{Key, Purpose};
use crate::team::Team;
use crate::{Error, Result};
use std::sync::Arc;

/// Halves that differ by this many stated standard deviations earn a warning.
const DISAGREE: f64 = 2.0;

/// The stations that are fitted, by position.
fn fitted_stations(Network { stations, .. }: &Network) -> Vec<usize> {
    let mut fitted: Vec<usize> = (0..stations.len()).filter(|&index| !stations[index].withheld).collect();
    fitted.sort_by(|&a, &b| stations[a].position().total_cmp(&stations[b].position()));
    fitted
}

/// Leaves one `side` of a split. Neighbours are paired, and a coin sends one of each pair to either side.
pub(crate) fn withhold_half(network: &mut Network, seed: u64, split: usize, side: usize) {
    let mut coin = Key::new(seed, Purpose::Halves, split).stream(0, 0);
    for pair in fitted_stations(network).chunks(2) {
        let heads = usize::from(coin() > 0.0);
        for (index, &station) in pair.iter().enumerate() {
            network.stations[station].withheld = (index + heads) % 2 != side;
        }
    }
}

/// For each region, the squares of the halves' differences over their stated sd.
pub(crate) struct Disagreement<'a> {
    totals: &'a Totals,
    squares: Vec<f64>,
    splits: usize,
}

impl<'a> Disagreement<'a> {
    pub(crate) fn new(totals: &'a Totals) -> Self {
        Self { totals, squares: vec![0.0; totals.names.len()], splits: 0 }
    }

    pub(crate) fn add(&mut self, one: &[Total], other: &[Total]) {
        self.splits += 1;
        for (index, (one, other)) in one.iter().zip(other).enumerate() {
            let sd = one.posterior_spread.hypot(other.posterior_spread);
            self.squares[index % self.totals.names.len()] +=
                if sd > 0.0 { ((one.posterior - other.posterior) / sd).powi(2) } else { 0.0 };
        }
    }

    /// Adds it to `summary`, if there was a split. `terms` are those that the config may lack.
    pub(crate) fn report(self, summary: &mut Summary, terms: &str) {
        if self.splits == 0 {
            return;
        }
        let count = (self.splits * self.totals.periods.len()) as f64;
        let z = self
            .totals
            .names
            .iter()
            .cloned()
            .zip(self.squares.iter().map(|sum| (sum / count).sqrt()))
            .collect();
        let halves = summary.halves.insert(Halves { splits: self.splits, z });
        let apart = halves.z.iter().filter(|(_, z)| **z > DISAGREE);
        let apart: Vec<String> = apart.map(|(name, z)| format!("{z:.1} in `{name}`")).collect();
        if !apart.is_empty() {
            summary.warnings.push(format!(
                "two halves of the stations disagree by more than their errors allow ({} standard deviations), so the ± \
                 is too small. A term is missing: try {terms}, and then `enflux fit`",
                apart.join(", ")
            ));
        }
    }
}

impl Settings {
    pub(super) fn check_halves(&self) -> Result<()> {
        let require =
            |holds: bool, problem: &str| Error::unless(self.halves == 0 || holds, "score.halves", problem);
        require(self.totals.is_some(), "compares totals, and there are none; add [totals]")?;
        require(
            fitted_stations(&self.network).len() >= 2,
            "needs at least two stations that are not withheld; remove it",
        )
    }

    /// The experiment on one `side` of a split. Both sides share the doubt about parameters that are not estimated, so
    /// it is left out.
    fn half(&self, split: usize, side: usize) -> Self {
        let mut half = self.clone();
        withhold_half(Arc::make_mut(&mut half.network), self.seed, split, side);
        for doubt in half.parameters.iter_mut().filter(|parameter| !parameter.estimate) {
            doubt.sd = 0.0;
            doubt.drift = 0.0;
        }
        if half.filter.algorithm == Algorithm::Kalman {
            half.filter.witnesses = Some(0);
        }
        half.storage.every = half.clock.steps;
        half
    }
}

/// Adds the halves' disagreement to `summary`, unless `stop` returns true after some step.
pub(crate) fn add_halves(
    settings: &Settings,
    team: &Team,
    summary: &mut Summary,
    mut stop: impl FnMut() -> bool,
) -> Result<()> {
    let Some(totals) = settings.totals.as_ref().filter(|_| settings.halves > 0) else { return Ok(()) };
    let mut disagreement = Disagreement::new(totals);
    for split in 0..settings.halves {
        let mut sides: Vec<Vec<Total>> = Vec::new();
        for side in 0..2 {
            let half = settings.half(split, side);
            let mut cycle = Assimilation::new(&half, team)?;
            while !cycle.is_done() {
                cycle.take_step()?;
                if team.any(stop())? {
                    summary
                        .warnings
                        .push("stopped before the halves of the stations were compared".to_owned());
                    return Ok(());
                }
            }
            sides.push(cycle.summary().totals);
        }
        disagreement.add(&sides[0], &sides[1]);
    }
    disagreement
        .report(summary, "observations.bias by station, observations.correlated or prior.source.cycle");
    Ok(())
}
