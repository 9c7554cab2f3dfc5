//! The exact Kalman filter and fixed-lag smoother of a linear model: the yardstick for the ensemble schemes.
//!
//! The state stacks c(k), the source's control, and c(k−1) if any observation needs it. Lagged values and
//! running totals trail behind: they need only their variances and their covariance with that state.

use super::Settings;
use super::estimator::{Arrays, Estimator};
use super::source::Rates;
use crate::analysis::window::Window;
use crate::diagnostics::{Assessment, Innovations, Variable};
use crate::ensemble::{Ensemble, Moments, add_scaled, flat, flat_mut, for_rows, from_flat, row};
use crate::model::{Model, Step, advance_all};
use crate::observation::{Observation, Verdict};
use crate::space::Correlated;
use crate::{Error, Result};
use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, Axis, s};
use ndarray_linalg::{Cholesky, Diag, SolveTriangular, UPLO};
use rayon::prelude::*;
use std::ops::Range;
use std::sync::Arc;

/// Observations are independent, so taking them this many at a time is exact and bounds the matrices.
const CHUNK: usize = 256;

/// Some quantities, with their covariance with the state.
struct Gaussian {
    /// Two rows: the means and the variances. The state's own variances are in `cross` alone.
    moments: Ensemble,
    /// The state × these.
    cross: Ensemble,
}

impl Gaussian {
    fn zeros(state: usize, count: usize) -> Self {
        Self { moments: Ensemble::zeros((2, count)), cross: Ensemble::zeros((state, count)) }
    }

    fn at(&self, index: usize) -> Moments {
        Moments { mean: self.moments[[0, index]], variance: self.moments[[1, index]] }
    }
}

pub(super) struct Kalman<'a> {
    settings: &'a Settings,
    /// The model with no inflow, which carries covariances.
    linear: Arc<dyn Model>,
    step: usize,
    cells: usize,
    state: Gaussian,
    /// Of the source's noise.
    correlation: Option<Array2<f64>>,
    lagged: Window<Gaussian>,
    /// For each open period, each region's departure from the prior mean.
    sums: Window<Gaussian>,
}

impl<'a> Kalman<'a> {
    pub(super) fn new(settings: &'a Settings) -> Self {
        let (grid, prior, cells) = (settings.grid(), &settings.state, settings.grid().cells());
        let size = cells * (settings.variables().count() + usize::from(settings.network.is_asynchronous()));
        let mut state = Gaussian::zeros(size, size);
        flat_mut(&mut state.moments)[..cells].copy_from_slice(&prior.mean.on(grid, settings.clock.start));
        let noise =
            Correlated::new(grid.centres(), grid.period(), prior.correlation_length, (0..cells).map(Some));
        state.cross.slice_mut(s![..cells, ..cells]).scaled_add(prior.sd.powi(2), &noise.covariance());
        let correlation = settings.source.as_ref().map(|source| {
            let correlation = source.noise(grid, 0..cells).covariance();
            state
                .cross
                .slice_mut(s![cells..2 * cells, cells..2 * cells])
                .scaled_add(source.sd.powi(2), &correlation);
            correlation
        });
        let linear =
            settings.transport.as_ref().map_or(settings.model.clone(), |model| Arc::new(model.homogeneous()));
        Self {
            settings,
            linear,
            step: 0,
            cells,
            state,
            correlation,
            lagged: Window::default(),
            sums: Window::default(),
        }
    }

    fn rows_of(&self, variable: Variable) -> Range<usize> {
        variable as usize * self.cells..(variable as usize + 1) * self.cells
    }

    fn rates(&self, step: usize) -> Option<Rates> {
        Some(self.settings.source.as_ref()?.rates(self.settings.grid(), &self.settings.clock, step))
    }

    fn all(&mut self) -> Vec<&mut Gaussian> {
        std::iter::once(&mut self.state)
            .chain(self.lagged.0.values_mut())
            .chain(self.sums.0.values_mut())
            .collect()
    }

    /// Calls `term` with each row of the state and its weight in `observation`, and returns the constant.
    fn terms(&self, observation: &Observation, mut term: impl FnMut(usize, f64)) -> f64 {
        let previous = self.state.cross.nrows() - self.cells;
        observation.terms(self.settings.grid(), |cell, weight| {
            term(cell, weight * observation.late);
            if observation.late != 1.0 {
                term(previous + cell, weight * (1.0 - observation.late));
            }
        })
    }

    /// With H and d over the errors, L Lᵀ = H P Hᵀ + I, A = L⁻¹ H P and B = L⁻¹ H C for a cross-covariance C:
    /// means gain Bᵀ L⁻¹ d, variances lose the diagonal of Bᵀ B, and C loses Aᵀ B.
    fn assimilate(&mut self, observations: &[&Observation]) -> Result<()> {
        let (mut operator, mut innovations) = (vec![Vec::new(); observations.len()], Vec::new());
        for (terms, observation) in operator.iter_mut().zip(observations) {
            let offset = self.terms(observation, |row, weight| terms.push((row, weight / observation.error)));
            let predicted: f64 = terms.iter().map(|&(row, weight)| weight * self.state.at(row).mean).sum();
            innovations.push((observation.value - offset) / observation.error - predicted);
        }
        let observe = |matrix: &Ensemble| {
            let mut seen = Ensemble::zeros((operator.len(), matrix.ncols()));
            for_rows(&mut seen, |index, sum| {
                operator[index].iter().for_each(|&(at, weight)| add_scaled(sum, weight, row(matrix, at)))
            });
            seen
        };
        let (seen, identity) = (observe(&self.state.cross), Array2::<f64>::eye(operator.len()));
        let whiten = Some(observe(&transposed(&seen)) + &identity)
            .filter(|covariance| covariance.iter().all(|value| value.is_finite()))
            .and_then(|covariance| covariance.cholesky(UPLO::Lower).ok())
            .and_then(|root| root.solve_triangular(UPLO::Lower, Diag::NonUnit, &identity).ok())
            .ok_or_else(|| {
                let problem = "the exact filter lost its precision; the observations' errors are too small beside the priors";
                Error::Numerical(format!("step {}: {problem}", self.step))
            })?;
        let (gain, innovations) = (whiten.dot(&seen), whiten.dot(&ndarray::aview1(&innovations)));
        self.all().into_par_iter().enumerate().for_each(|(index, Gaussian { moments, cross })| {
            let own = (index > 0).then(|| whiten.dot(&observe(cross)));
            let own = own.as_ref().unwrap_or(&gain);
            moments.row_mut(0).scaled_add(1.0, &innovations.dot(own));
            moments.row_mut(1).scaled_add(-1.0, &(own * own).sum_axis(Axis(0)));
            general_mat_mul(-1.0, &gain.t(), own, 1.0, cross);
        });
        self.refresh_variances();
        Ok(())
    }

    fn refresh_variances(&mut self) {
        self.state.moments.row_mut(1).assign(&self.state.cross.diag());
    }

    fn hold(&mut self, step: usize) {
        let (settings, rows, state) = (self.settings, self.rows_of(self.settings.smoothed()), &self.state);
        let columns =
            |matrix: &Ensemble| matrix.slice(s![.., rows.clone()]).as_standard_layout().into_owned();
        let newest = |_| Gaussian { moments: columns(&state.moments), cross: columns(&state.cross) };
        self.lagged.hold(settings.lags().held_after(step), newest);
        if let Some(totals) = &settings.totals {
            let blank = |_| Gaussian::zeros(state.cross.nrows(), totals.regions.len());
            self.sums.hold(totals.open_after(step, settings.lags()), blank);
        }
    }
}

fn transposed(matrix: &Ensemble) -> Ensemble {
    matrix.t().as_standard_layout().into_owned()
}

/// One step's linear map of the state, but for the noise.
struct Transition<'a> {
    step: Step<'a>,
    cells: usize,
    persistence: f64,
    rates: Option<Rates>,
}

impl Transition<'_> {
    /// Applies the map to every column.
    fn apply(&self, model: &dyn Model, matrix: &mut Ensemble) -> Result<()> {
        let (columns, block) = (matrix.ncols(), self.cells * matrix.ncols());
        let previous = block * (1 + usize::from(self.rates.is_some()));
        if previous < matrix.len() {
            flat_mut(matrix).copy_within(..block, previous);
        }
        advance_all(model, &self.step, matrix.slice_mut(s![..self.cells, ..]))?;
        if let Some(rates) = &self.rates {
            let (state, control) = flat_mut(matrix).split_at_mut(block);
            for (cell, (state, control)) in
                state.chunks_mut(columns).zip(control.chunks_mut(columns)).enumerate()
            {
                control.iter_mut().for_each(|value| *value *= self.persistence);
                add_scaled(state, self.step.duration() * rates.slope(cell), control);
            }
        }
        Ok(())
    }
}

impl Estimator for Kalman<'_> {
    fn forecast(&mut self, step: usize) -> Result<()> {
        self.step = step;
        let (settings, cells, linear) = (self.settings, self.cells, self.linear.clone());
        let renewed = settings.source.as_ref().filter(|_| settings.lags().opens_slot(step));
        let (persistence, kick) = renewed.map_or((1.0, 0.0), |source| source.renewal(&settings.clock));
        let transition = Transition {
            step: Step::new(&settings.clock, step),
            cells,
            persistence,
            rates: self.rates(step),
        };
        let mut mean = from_flat(row(&self.state.moments, 0).to_vec(), 1);
        transition.apply(&*settings.model, &mut mean)?;
        self.all()
            .into_par_iter()
            .try_for_each(|gaussian| transition.apply(&*linear, &mut gaussian.cross))?;
        let mut covariance = transposed(&self.state.cross);
        transition.apply(&*linear, &mut covariance)?;
        if let (Some(rates), Some(correlation)) = (&transition.rates, &self.correlation) {
            let duration = settings.clock.step;
            flat_mut(&mut mean)
                .iter_mut()
                .zip(&rates.mean)
                .for_each(|(state, rate)| *state += duration * rate);
            // The noise enters the control, and through it the concentration.
            let reach = |row: usize| kick * if row < cells { duration * rates.slope(row) } else { 1.0 };
            let reach: Vec<f64> = (0..2 * cells).map(reach).collect();
            for_rows(&mut covariance, |index, values| {
                let Some(own) = reach.get(index) else { return };
                let noise = reach.iter().zip(correlation.row(index % cells).into_iter().cycle());
                values
                    .iter_mut()
                    .zip(noise)
                    .for_each(|(value, (other, correlation))| *value += own * other * correlation);
            });
        }
        // Rounding would let it drift from symmetry, and the analysis amplifies that.
        self.state.cross = (transposed(&covariance) + &covariance) * 0.5;
        flat_mut(&mut self.state.moments)[..mean.len()].copy_from_slice(flat(&mean));
        self.refresh_variances();
        Ok(())
    }

    fn predict(&mut self, observations: &[Observation]) -> Result<Vec<Moments>> {
        let predict = |observation: &Observation| {
            let mut terms = Vec::new();
            let offset = self.terms(observation, |row, weight| terms.push((row, weight)));
            let weighted =
                |of: &dyn Fn(usize) -> f64| terms.iter().map(|&(row, weight)| weight * of(row)).sum::<f64>();
            let variance = weighted(&|row| weighted(&|column| self.state.cross[[row, column]]));
            Moments { mean: offset + weighted(&|row| self.state.at(row).mean), variance: variance.max(0.0) }
        };
        Ok(observations.iter().map(predict).collect())
    }

    fn analyse(&mut self, innovations: &Innovations) -> Result<usize> {
        let used: Vec<&Observation> =
            innovations.with(Verdict::Used).map(|index| &innovations.observations[index]).collect();
        used.chunks(CHUNK).try_for_each(|chunk| self.assimilate(chunk)).map(|()| 0)
    }

    fn accumulate(&mut self) {
        let (Some(totals), Some(rates)) = (&self.settings.totals, self.rates(self.step)) else { return };
        let (size, control) = (self.state.cross.nrows(), self.rows_of(Variable::Source));
        self.sums.hold(totals.open_at(self.step, self.settings.lags()), |_| {
            Gaussian::zeros(size, totals.regions.len())
        });
        for (&period, sum) in &mut self.sums.0 {
            let (share, mut weights) =
                (totals.periods[period].share(self.step), Array2::zeros((size, totals.regions.len())));
            for (region, span) in totals.regions.iter().enumerate() {
                span.cells().for_each(|(cell, weight)| {
                    weights[[control.start + cell, region]] = share * weight * rates.slope(cell)
                });
            }
            let added = self.state.cross.dot(&weights);
            sum.moments.row_mut(0).scaled_add(1.0, &self.state.moments.row(0).dot(&weights));
            sum.moments
                .row_mut(1)
                .scaled_add(1.0, &((&sum.cross * 2.0 + &added) * &weights).sum_axis(Axis(0)));
            sum.cross += &added;
        }
    }

    fn assess(&self, variable: Variable, step: usize, truth: Option<&[f64]>) -> Result<Vec<Assessment>> {
        let earlier = self
            .lagged
            .0
            .get(&self.settings.lags().slot_of(step))
            .filter(|_| variable == self.settings.smoothed());
        let (field, first) =
            earlier.map_or((&self.state, self.rows_of(variable).start), |earlier| (earlier, 0));
        let rates = self.rates(step).filter(|_| variable == Variable::Source);
        let assess = |cell: usize| {
            let (offset, slope) =
                rates.as_ref().map_or((0.0, 1.0), |rates| (rates.mean[cell], rates.slope(cell)));
            let Moments { mean, variance } = field.at(first + cell);
            let moments = Moments { mean: offset + slope * mean, variance: slope * slope * variance };
            Assessment::of_gaussian(moments, truth.map(|truth| truth[cell]))
        };
        Ok((0..self.cells).map(assess).collect())
    }

    fn departures(&self, period: usize) -> Result<Vec<Moments>> {
        let sum = &self.sums.0[&period];
        Ok((0..sum.moments.ncols()).map(|region| sum.at(region)).collect())
    }

    fn shift(&mut self) -> Result<()> {
        self.hold(self.step);
        Ok(())
    }

    fn arrays(&mut self, step: usize) -> Arrays<'_> {
        self.hold(step);
        let lagged = self.lagged.0.iter_mut().map(|(slot, gaussian)| (format!("lagged_{slot}"), gaussian));
        let sums = self.sums.0.iter_mut().map(|(period, gaussian)| (format!("sum_{period}"), gaussian));
        let all = std::iter::once(("state".to_owned(), &mut self.state)).chain(lagged).chain(sums);
        all.flat_map(|(name, Gaussian { moments, cross })| {
            [(format!("{name}_moments"), None, moments), (format!("{name}_cross"), None, cross)]
        })
        .collect()
    }
}
