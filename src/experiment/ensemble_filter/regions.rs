//! A source by regions under localisation, which gives each cell of a region an update of its own.

use super::EnsembleFilter;
use crate::Result;
use crate::ensemble::Span;
use crate::ensemble::{Ensemble, for_rows, row};
use crate::team::Share;

impl EnsembleFilter<'_> {
    /// Gives each region the mean of the updates of its `reached` cells, in every field that holds the source.
    pub(super) fn pool_regions(&mut self, reached: &[bool]) -> Result<()> {
        let (settings, grid) = (self.settings, self.settings.grid());
        let Some(source) = &settings.source else { return Ok(()) };
        let owners: Vec<Option<usize>> = (0..grid.cells()).map(|cell| source.region_of(grid, cell)).collect();
        let pool = Pool { share: &self.members.share, regions: source.regions.len(), owners, reached };
        // A cell counts by its squared inventory, as it does in the fit of the running sums below.
        let (now, least) = (source.rates(grid, &settings.clock, self.step), 1e-12 * source.mean.peak());
        let weights: Vec<f64> = (0..grid.cells())
            .map(|cell| now.slope(cell).powi(2) + f64::from(source.scale_factors) * least * least)
            .collect();
        let flat = vec![1.0; grid.cells()];
        for field in self.members.control.iter_mut().chain(self.lagged.0.values_mut()) {
            pool.apply(field, &flat, &weights)?;
        }
        let Some(totals) = settings.totals.as_ref().filter(|_| settings.filter.algorithm.cycles()) else {
            return Ok(());
        };
        for (&period, sum) in &mut self.sums.0 {
            // A running sum has the pattern of the inventory that the factors scale.
            let (period, mut pattern) = (&totals.periods[period], vec![0.0; grid.cells()]);
            let summed = if source.mean.varies_in_time() { self.step - period.steps().start() } else { 1 };
            for step in period.steps().take(summed) {
                let rates = source.rates(grid, &settings.clock, step);
                pattern
                    .iter_mut()
                    .enumerate()
                    .for_each(|(cell, sum)| *sum += period.share(step) * rates.slope(cell));
            }
            pool.apply(sum, &pattern, &pattern)?;
        }
        Ok(())
    }
}

struct Pool<'a> {
    share: &'a Share,
    regions: usize,
    /// The region of each cell.
    owners: Vec<Option<usize>>,
    reached: &'a [bool],
}

impl Pool<'_> {
    /// Makes each member, in each region, the multiple of `pattern` that has the same weighted sum over the
    /// reached cells.
    fn apply(&self, field: &mut Ensemble, pattern: &[f64], weights: &[f64]) -> Result<()> {
        let fit = |region: usize| {
            let counted = |cell: usize| {
                if self.reached[cell] && self.owners[cell] == Some(region) { weights[cell] } else { 0.0 }
            };
            let span = Span::trimmed(0, &(0..pattern.len()).map(counted).collect::<Vec<_>>());
            let norm = span.dot(pattern);
            span.scaled(1.0 / norm)
        };
        let fits: Vec<Span> = (0..self.regions).map(fit).collect();
        let (multiples, first) = (self.share.sums(field, &fits)?, self.share.own().start);
        for_rows(field, |cell, members| {
            if let Some(region) = self.owners[first + cell].filter(|&region| !fits[region].weights.is_empty())
            {
                let pooled = members.iter_mut().zip(row(&multiples, region));
                pooled.for_each(|(member, multiple)| *member = pattern[first + cell] * multiple);
            }
        });
        Ok(())
    }
}
