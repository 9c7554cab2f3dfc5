//! Turns the estimator's state into each step's record, and the tally into the summary.

use super::Settings;
use super::estimator::Estimator;
use super::prior_totals::{PriorTotal, prior_totals};
use super::truth::Truth;
use crate::diagnostics::{
    Innovations, Product, Record, Score, Snapshot, Stage, Summary, Tally, Total, rank_bins,
};
use crate::ensemble::Moments;
use crate::{Error, Result};

pub(super) struct Recorder<'a> {
    settings: &'a Settings,
    products: Vec<Product>,
    /// Periods × regions.
    priors: Vec<Vec<PriorTotal>>,
}

impl<'a> Recorder<'a> {
    pub(super) fn new(settings: &'a Settings) -> Self {
        Self { settings, products: settings.products(), priors: prior_totals(settings) }
    }

    pub(super) fn record(
        &self,
        step: usize,
        estimator: &dyn Estimator,
        truth: Option<&Truth>,
        innovations: Innovations,
    ) -> Result<Record> {
        let settings = self.settings;
        let stored = truth.filter(|_| settings.stores(step));
        let true_fields =
            |truth: &Truth| settings.variables().map(|variable| truth.at(variable, step).to_vec()).collect();
        Ok(Record {
            step,
            snapshots: self.snapshots(step, estimator, truth)?,
            truth: stored.map(true_fields).unwrap_or_default(),
            innovations,
            parameters: estimator.parameters(),
            totals: self.totals(step, estimator, truth)?,
        })
    }

    fn snapshots(
        &self,
        now: usize,
        estimator: &dyn Estimator,
        truth: Option<&Truth>,
    ) -> Result<Vec<Snapshot>> {
        let (settings, lags) = (self.settings, self.settings.lags());
        let scored = |step: usize| truth.is_some() && settings.scored.contains(&step);
        let mut snapshots: Vec<Snapshot> = Vec::new();
        for (index, product) in self.products.iter().enumerate() {
            let due = match product.stage {
                Stage::Analysis => now..=now,
                Stage::Lagged(lag) if now == lags.steps => now.saturating_sub(lag).max(1)..=now,
                Stage::Lagged(lag) => now.saturating_sub(lag).max(1)..=now.saturating_sub(lag),
                Stage::Smoothed => lags.settling(now),
            };
            for step in due.filter(|&step| settings.stores(step) || scored(step)) {
                let same = |made: &&Snapshot| {
                    made.step == step && self.products[made.product].variable == product.variable
                };
                if let Some(Snapshot { cells, score, .. }) =
                    snapshots.iter().find(same).filter(|_| step == now)
                {
                    let (cells, score) =
                        (if product.is_stored() { cells.clone() } else { Vec::new() }, score.clone());
                    snapshots.push(Snapshot { product: index, step, cells, score });
                    continue;
                }
                let truth = truth.map(|truth| truth.at(product.variable, step));
                let assessed = estimator.assess(
                    product.variable,
                    step,
                    truth.filter(|_| scored(step) && product.is_stored()),
                )?;
                if let Some(cell) =
                    assessed.iter().position(|cell| !(cell.moments.mean + cell.moments.variance).is_finite())
                {
                    let name = &product.name;
                    let problem = format!(
                        "{name} stopped being finite at step {now}, in cell {cell}; check the priors' scale"
                    );
                    return Err(Error::Numerical(problem));
                }
                let score = truth.map(|truth| Score::of(&assessed, truth, rank_bins(settings.members())));
                let kept = if product.is_stored() && settings.stores(step) { &assessed[..] } else { &[] };
                snapshots.push(Snapshot {
                    product: index,
                    step,
                    cells: kept.iter().map(|cell| cell.moments).collect(),
                    score,
                });
            }
        }
        Ok(snapshots)
    }

    fn totals(
        &self,
        step: usize,
        estimator: &dyn Estimator,
        truth: Option<&Truth>,
    ) -> Result<Vec<(usize, Vec<Total>)>> {
        let Some(totals) = &self.settings.totals else { return Ok(Vec::new()) };
        let close = |period: usize| {
            let total = |(region, departure): (usize, Moments)| {
                let PriorTotal { nominal, moments } = self.priors[period][region];
                let posterior = Moments { mean: nominal + departure.mean, ..departure };
                let truth = truth.map(|truth| truth.totals[period][region]);
                Total::new(&totals.names[region], &totals.periods[period], moments, posterior, truth)
            };
            Ok((period, estimator.departures(period)?.into_iter().enumerate().map(total).collect()))
        };
        totals.closing_at(step, self.settings.lags()).map(close).collect()
    }

    pub(super) fn summary(&self, tally: &Tally, estimator: &dyn Estimator) -> Summary {
        let settings = self.settings;
        let parameters = settings.parameters.iter().zip(estimator.parameters());
        let mut summary = Summary {
            scheme: settings.filter.name(),
            members: settings.members(),
            lag: settings.filter.lag,
            cells: settings.grid().cells(),
            steps: settings.clock.steps,
            seed: settings.seed,
            parameters: parameters.map(|(parameter, posterior)| parameter.estimate(posterior)).collect(),
            totals_unit: settings.totals.as_ref().and_then(|totals| totals.unit.clone()),
            inflation: estimator.inflation(),
            ..Summary::default()
        };
        summary.add_scores(tally, &self.products, settings.smoothed());
        let algorithm = settings.filter.algorithm;
        summary.add_fit(tally, &settings.network, algorithm.assimilates());
        summary
    }
}
