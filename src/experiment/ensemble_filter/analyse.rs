//! Inflation and the analysis of an ensemble that the ranks hold in parts.

use super::{EnsembleFilter, Motion};
use crate::analysis::inflation::{adapt, inflate};
use crate::analysis::{Draws, Evidence, Given};
use crate::diagnostics::{Innovations, Variable};
use crate::ensemble::{Ensemble, flat, flat_mut, resize};
use crate::observation::{Observation, Verdict};
use crate::{Error, Result};
use rayon::prelude::*;

/// Inflation takes no spread beyond this many times the widest that the prior allows.
const CEILING: f64 = 3.0;

/// A state this many times larger than the observations, when an analysis fails, has blown up.
const WILD: f64 = 1e6;

impl EnsembleFilter<'_> {
    /// For every cell of the grid, whether an observation at one of the ascending `positions` weighs on it.
    fn reached(&self, positions: &[f64]) -> Vec<bool> {
        let grid = self.settings.grid();
        let locality = self.settings.filter.locality(grid.centres(), positions, grid.period());
        (0..grid.cells()).into_par_iter().with_min_len(4096).map(|cell| locality.reaches(cell)).collect()
    }

    pub(super) fn inflate_within_reach(&mut self, observations: &[Observation]) -> Result<()> {
        let (settings, inflation) = (self.settings, self.inflation[[0, 0]]);
        if inflation == 1.0 || matches!(self.motion, Motion::Frozen(_)) {
            return Ok(());
        }
        let fitted = observations.iter().filter(|observation| !settings.network.withholds(observation));
        let positions: Vec<f64> = fitted.map(|observation| observation.position).collect();
        if positions.is_empty() {
            return Ok(());
        }
        let (reached, first) = (self.reached(&positions), self.members.first());
        self.parameters.inflate(inflation, &reached);
        // Of a library user's model nothing is known.
        let mut ceiling =
            settings.state.climate.map_or(f64::INFINITY, |climate| climate.max(settings.state.sd));
        if let (Some(source), Some(control)) = (&settings.source, &mut self.members.control) {
            let (clock, widest) = (&settings.clock, source.widest(&settings.clock));
            inflate(control.view_mut(), inflation, |_| CEILING * widest, |cell| reached[first + cell]);
            if settings.transport.is_some() {
                let slope = if source.scale_factors { source.mean.peak() } else { 1.0 };
                // Under uncertain parameters the means become uncertain too.
                let means = f64::from(!settings.parameters.is_empty());
                let start = settings.state.sd + means * settings.state.mean.peak();
                ceiling = CEILING
                    * (start + (clock.end() - clock.start) * (widest * slope + means * source.mean.peak()));
            }
        }
        if let Motion::FluxOnly(_) = self.motion {
            return self.run_through_window();
        }
        inflate(self.members.state.view_mut(), inflation, |_| ceiling, |cell| reached[first + cell]);
        Ok(())
    }

    /// Leaves in `predicted` the rows of the `used` observations that may weigh on this rank's cells. Returns
    /// their numbers among the used, unless that is all of them.
    fn gather(&mut self, observations: &[Observation], used: &[usize]) -> Result<Option<Vec<usize>>> {
        let (grid, share) = (self.settings.grid(), &self.members.share);
        if share.team.size == 1 {
            let members = self.predicted.ncols();
            for (to, &from) in used.iter().enumerate().filter(|&(to, &from)| to != from) {
                flat_mut(&mut self.predicted).copy_within(from * members..(from + 1) * members, to * members);
            }
            resize(&mut self.predicted, used.len());
            return Ok(None);
        }
        let centres = &grid.centres()[share.own()];
        let radius =
            self.settings.filter.localisation.map_or(f64::INFINITY, |localisation| localisation.radius);
        let near = |position: f64| {
            let (Some(low), Some(high), period) =
                (centres.first(), centres.last(), grid.period().unwrap_or(0.0))
            else {
                return false;
            };
            [-period, 0.0, period]
                .iter()
                .any(|lap| (low - radius..=high + radius).contains(&(position + lap)))
        };
        let numbers: Vec<usize> =
            (0..used.len()).filter(|&number| near(observations[used[number]].position)).collect();
        let wanted: Vec<usize> = numbers.iter().map(|&number| used[number]).collect();
        self.predicted = self.members.share_of(observations).fetch(&self.predicted, &wanted)?;
        Ok(Some(numbers))
    }

    /// Updates every row that the observations bear on, and returns π's fallbacks.
    pub(super) fn correct(&mut self, innovations: &Innovations) -> Result<usize> {
        if self.update.is_none() {
            return Ok(0);
        }
        let (settings, observations) = (self.settings, &innovations.observations);
        let used: Vec<usize> = innovations.with(Verdict::Used).collect();
        let numbers = self.gather(observations, &used)?;
        let column = |of: fn(&Observation) -> f64| -> Vec<f64> {
            match &numbers {
                Some(numbers) => numbers.iter().map(|&number| of(&observations[used[number]])).collect(),
                None => used.iter().map(|&index| of(&observations[index])).collect(),
            }
        };
        let (positions, values, errors) =
            (column(|one| one.position), column(|one| one.value), column(|one| one.error));
        let (grid, share) = (settings.grid(), self.members.share.clone());
        let locality = settings.filter.locality(&grid.centres()[share.own()], &positions, grid.period());
        self.parameters.fill_layers(&share);

        let flux_only = matches!(self.motion, Motion::FluxOnly(_));
        let current = settings.variables().count() - usize::from(flux_only) + self.parameters.layers.len();
        let mut fields: Vec<&mut Ensemble> =
            (!flux_only).then_some(&mut self.members.state).into_iter().collect();
        fields.extend(self.members.control.iter_mut().chain(&mut self.parameters.layers));
        fields.extend(self.members.previous.iter_mut().filter(|_| !flux_only));
        // A static ensemble says nothing of how errors at different times go together.
        if !matches!(self.motion, Motion::Frozen(_)) {
            fields.extend(self.lagged.0.values_mut().chain(self.sums.0.values_mut()));
        }
        let fields: Vec<_> = fields.into_iter().map(|field| field.view_mut()).collect();
        let evidence =
            Evidence { predicted: self.predicted.clone(), values, errors, numbers, ..Evidence::default() };
        let mut forecast = Given { fields, witnesses: Vec::new(), current, locality, evidence };
        let counted =
            self.update.as_mut().map(|update| update.assimilate(&mut forecast, 1.0, Draws::Step(self.step)));
        let pi_fallbacks =
            counted.transpose().map_err(|error| self.explain(error, observations))?.map_or(0, |all| all[0]);

        let pools = settings.filter.localisation.is_some()
            && settings.source.as_ref().is_some_and(|source| !source.regions.is_empty());
        if pools || !settings.parameters.is_empty() {
            let reached =
                self.reached(&used.iter().map(|&index| observations[index].position).collect::<Vec<_>>());
            self.parameters.read_layers(&share, &reached)?;
            if pools {
                self.pool_regions(&reached)?;
            }
        }
        if flux_only {
            self.run_through_window()?;
        }
        self.members.check(self.step)?;
        if settings.filter.adaptive_inflation {
            let evidence = used.iter().map(|&index| {
                let (Observation { value, error, .. }, forecast) =
                    (&observations[index], innovations.forecast[index]);
                (((value - forecast.mean) / error).powi(2), forecast.variance / (error * error))
            });
            self.inflation[[0, 0]] = adapt(self.inflation[[0, 0]], evidence);
        }
        Ok(share.team.join(vec![pi_fallbacks as f64])?.iter().sum::<f64>() as usize)
    }

    /// Says at which step an analysis broke down and, if a wild member is the cause, which.
    fn explain(&self, error: Error, observations: &[Observation]) -> Error {
        let Error::Numerical(problem) = error else { return error };
        let scale =
            observations.iter().map(|one| one.value.abs() + one.error).fold(self.settings.state.sd, f64::max);
        let (state, members) = (flat(&self.members.state), self.members.state.ncols());
        match state.iter().enumerate().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs())) {
            Some((at, &value)) if value.abs() > WILD * scale => {
                self.members.divergence(self.step, Variable::State, (at / members, at % members, value))
            }
            _ => Error::Numerical(format!("step {}: {problem}", self.step)),
        }
    }
}
