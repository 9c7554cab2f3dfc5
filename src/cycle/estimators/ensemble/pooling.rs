//! Regions and parameters under localisation, in a run that goes on from a checkpoint of format 1.
//!
//! That format analyses them in every cell, and takes the mean over the cells that any observation reaches. The mean
//! dilutes what they learn, but half a run in each way would be neither result.

use super::EnsembleFilter;
use crate::Result;
use crate::analysis::Line;
use crate::diagnostics::Variable;
use crate::ensemble::{Ensemble, Span, Weights, for_rows, row};
use crate::prior::Parameter;
use crate::team::Share;

/// The observations of each analysis of a `parameter`, on a grid of so many `cells`.
pub(super) fn copies(line: Line, parameter: &Parameter, cells: usize) -> Vec<Vec<(usize, f64)>> {
    let own = parameter.cell.map_or(0..cells, |cell| cell..cell + 1);
    let copies: Vec<_> = own.map(|cell| line.near_any(&[cell])).filter(|near| !near.is_empty()).collect();
    if copies.is_empty() { vec![Vec::new()] } else { copies }
}

/// Pools every field that holds the source, after an analysis of observations at the ascending `positions`.
pub(super) fn pool_regions(filter: &mut EnsembleFilter, positions: &[f64]) -> Result<()> {
    let EnsembleFilter { settings, step, members, sums, .. } = filter;
    let grid = settings.grid();
    let line = settings.filter.line(grid.centres(), positions, grid.period());
    let (Some(source), Some(line)) = (&settings.source, line) else { return Ok(()) };
    let regions = source.cells_by_region(grid);
    if regions.is_empty() {
        return Ok(());
    }
    let reached = (0..grid.cells()).map(|cell| line.reaches(cell)).collect();
    let pool = Pool { share: &members.share, regions, reached };
    let slopes = |step: usize| -> Vec<f64> {
        let rates = settings.rates(grid.whole(), step);
        (0..grid.cells()).map(|cell| rates.as_ref().map_or(1.0, |rates| rates.slope(cell))).collect()
    };

    // A cell counts by its squared inventory, as it does in the fit of the running sums below.
    let least = f64::from(source.scale_factors) * 1e-12 * source.mean.peak();
    let weights: Vec<f64> = slopes(*step).iter().map(|slope| slope * slope + least * least).collect();
    let even = vec![1.0; grid.cells()];
    let earlier = members.lagged[Variable::Source as usize].0.values_mut();
    for field in members.control.iter_mut().chain(earlier) {
        pool.apply(field, &even, &weights)?;
    }

    let Some(totals) = settings.totals.as_ref().filter(|_| settings.filter.algorithm.cycles()) else {
        return Ok(());
    };
    for (&period, sum) in &mut sums.0 {
        // A running sum has the pattern of the inventory that the factors scale.
        let period = &totals.periods[period];
        let summed = if source.mean.varies_in_time() { *step - period.steps().start() } else { 1 };
        let mut pattern = vec![0.0; grid.cells()];
        for step in period.steps().take(summed) {
            pattern.iter_mut().zip(slopes(step)).for_each(|(sum, slope)| *sum += period.share(step) * slope);
        }
        pool.apply(sum, &pattern, &pattern)?;
    }
    Ok(())
}

struct Pool<'a> {
    share: &'a Share,
    /// The ascending cells of each.
    regions: Vec<Vec<usize>>,
    reached: Vec<bool>,
}

impl Pool<'_> {
    /// Makes each member, in each region, the multiple of `pattern` that has the same weighted sum over the
    /// reached cells.
    fn apply(&self, field: &mut Ensemble, pattern: &[f64], weights: &[f64]) -> Result<()> {
        let mut owners = vec![None; pattern.len()];
        let mut fits = Vec::new();
        for cells in &self.regions {
            let mut fit = Span { first: 0, weights: vec![0.0; pattern.len()] };
            cells
                .iter()
                .filter(|&&cell| self.reached[cell])
                .for_each(|&cell| fit.weights[cell] = weights[cell]);
            let norm = fit.dot(pattern);
            if norm != 0.0 {
                cells.iter().for_each(|&cell| owners[cell] = Some(fits.len()));
                fits.push(Weights::Listed(fit.scaled(1.0 / norm)));
            }
        }
        let multiples = self.share.sums(field, &fits)?;
        let first = self.share.own().start;
        for_rows(field, |cell, members| {
            if let Some(region) = owners[first + cell] {
                let pooled = members.iter_mut().zip(row(&multiples, region));
                pooled.for_each(|(member, multiple)| *member = pattern[first + cell] * multiple);
            }
        });
        Ok(())
    }
}
