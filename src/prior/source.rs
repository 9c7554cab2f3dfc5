//! The source's prior, and the control variable z through which it is estimated.
//!
//! z is the departure from the prior mean m. It is Gaussian, has mean zero at first, and is constant within
//! each window of steps; between windows z ← persistence · z + kick · η. With a cycle, z is such a walk plus the
//! window's mean of Σ aₕ cos(2πht/P) + bₕ sin(2πht/P), where the coefficients are fields that do not change.

use super::Rates;
use super::rates::Form;
use crate::clock::Clock;
use crate::space::Correlated;
use crate::space::field::Field;
use crate::space::grid::{Grid, Patch};
use crate::{Error, Result};
use std::f64::consts::{PI, TAU};

/// A positive source bends toward zero over this share of its prior sd.
const BEND: f64 = 0.1;

#[derive(Clone, Debug)]
pub(crate) struct SourcePrior {
    pub mean: Field,
    pub sd: Field,
    pub correlation_length: f64,
    /// By default none, or with a relaxation time what keeps the sd.
    pub drift: Option<Field>,
    pub relaxation_time: Option<f64>,
    pub cycle: Option<SourceCycle>,
    /// In steps.
    pub window: usize,
    pub scale_factors: bool,
    pub positive: bool,
    /// Stretches that do not overlap and have one z each. Without any, each cell has its own.
    pub regions: Vec<(f64, f64)>,
    /// The bend of a positive source, where a checkpoint of format 1 has set it.
    pub bend: Option<f64>,
}

/// A part of the source that repeats.
#[derive(Clone, Debug)]
pub(crate) struct SourceCycle {
    pub period: f64,
    pub harmonics: usize,
    /// Of each coefficient.
    pub sd: Field,
}

/// From one window to the next: z ← persistence · z + Σ loading · coefficient + kick · η.
pub(crate) struct Renewal {
    pub persistence: f64,
    /// For each of the cycle's coefficients.
    pub loadings: Vec<f64>,
    /// For each cell.
    pub kicks: Vec<f64>,
}

impl SourcePrior {
    pub(crate) fn new(mean: Field, sd: f64, correlation_length: f64, drift: Option<f64>) -> Self {
        Self {
            mean,
            sd: Field::Constant(sd),
            correlation_length,
            drift: drift.map(Field::Constant),
            relaxation_time: None,
            cycle: None,
            window: 1,
            scale_factors: false,
            positive: false,
            regions: Vec::new(),
            bend: None,
        }
    }

    pub(crate) fn check(&self, clock: &Clock) -> Result<()> {
        Error::if_negative("prior.source.sd", self.sd.range().0)?;
        Error::if_negative("prior.source.correlation_length", self.correlation_length)?;
        Error::if_negative("prior.source.drift", self.drift.as_ref().map_or(0.0, |drift| drift.range().0))?;
        Error::unless_positive("prior.source.relaxation_time", self.relaxation_time.unwrap_or(1.0))?;
        Error::unless(self.window > 0, "prior.source.window", "must be at least 1 step")?;
        Error::unless(
            !self.sd.varies_in_time() || (self.relaxation_time.is_some() && self.drift.is_none()),
            "prior.source.sd",
            "holds at the start, so it cannot vary in time; let `drift` vary, or give `relaxation_time` and no `drift`",
        )?;
        if let Some(SourceCycle { period, harmonics, sd }) = &self.cycle {
            let key = |name: &str| format!("prior.source.cycle.{name}");
            Error::unless_positive(&key("period"), *period)?;
            Error::if_negative(&key("sd"), sd.range().0)?;
            Error::unless(
                !sd.varies_in_time(),
                &key("sd"),
                "cannot vary in time, since the cycle is the same each period",
            )?;
            Error::unless(*harmonics > 0, &key("harmonics"), "must be at least 1")?;
            let span = self.span(clock);
            let unresolved = format!(
                "the shortest wave lasts {}, but the source changes only every {span}; it needs two such changes. \
                 Take fewer harmonics, a shorter step or a shorter window",
                period / *harmonics as f64
            );
            Error::unless(
                2.0 * span * *harmonics as f64 <= period * (1.0 + 1e-9),
                &key("harmonics"),
                &unresolved,
            )?;
        }
        let key = "prior.source.mean";
        Error::unless(
            !self.scale_factors || self.mean.peak() > 0.0,
            key,
            "is zero everywhere, so factors scale nothing",
        )?;
        Error::unless(
            !self.positive || self.mean.range().0 >= 0.0,
            key,
            "must not be negative for a positive source",
        )
    }

    /// How long a window lasts.
    fn span(&self, clock: &Clock) -> f64 {
        clock.step * self.window.min(clock.steps) as f64
    }

    /// The time from the start to the middle of the window that holds `step`.
    fn middle_of_window(&self, clock: &Clock, step: usize) -> f64 {
        self.span(clock) * (((step - 1) / self.window) as f64 + 0.5)
    }

    /// A standard deviation in each cell, for `duration` about `time`. A region takes the root mean square of its
    /// cells'.
    fn sizes(&self, field: &Field, patch: Patch, time: f64, duration: f64) -> Vec<f64> {
        if field.constant().is_some() || self.regions.is_empty() {
            return field.during(patch, time, duration);
        }
        let mut sizes = field.during(patch.grid.whole(), time, duration);
        for cells in self.cells_by_region(patch.grid) {
            let squares: f64 = cells.iter().map(|&cell| sizes[cell].powi(2)).sum();
            cells.iter().for_each(|&cell| sizes[cell] = (squares / cells.len() as f64).sqrt());
        }
        sizes[patch.cells()].to_vec()
    }

    /// Each cell's standard deviation of z at the start.
    pub(crate) fn first_sds(&self, patch: Patch, clock: &Clock) -> Vec<f64> {
        self.sizes(&self.sd, patch, clock.start, 0.0)
    }

    /// Each cell's standard deviation of the cycle's coefficients; empty if there is no cycle.
    pub(crate) fn cycle_sds(&self, patch: Patch, clock: &Clock) -> Vec<f64> {
        self.cycle.iter().flat_map(|cycle| self.sizes(&cycle.sd, patch, clock.start, 0.0)).collect()
    }

    /// How many fields of coefficients the cycle has.
    pub(crate) fn coefficients(&self) -> usize {
        self.cycle.as_ref().map_or(0, |cycle| 2 * cycle.harmonics)
    }

    /// The mean of each coefficient's cosine or sine over the window that holds `step`.
    pub(crate) fn harmonics(&self, clock: &Clock, step: usize) -> Vec<f64> {
        let Some(cycle) = &self.cycle else { return Vec::new() };
        let wave = |harmonic: usize| {
            let frequency = harmonic as f64 / cycle.period;
            let half = PI * frequency * self.span(clock);
            let (sine, cosine) = (TAU * frequency * self.middle_of_window(clock, step)).sin_cos();
            [cosine, sine].map(|value| value * half.sin() / half)
        };
        (1..=cycle.harmonics).flat_map(wave).collect()
    }

    /// The renewal that opens the window of `step`.
    pub(crate) fn renewal(&self, patch: Patch, clock: &Clock, step: usize) -> Renewal {
        let span = self.span(clock);
        let sizes = |field| self.sizes(field, patch, clock.start + self.middle_of_window(clock, step), span);
        let scaled = |field, kick: &dyn Fn(f64) -> f64| sizes(field).into_iter().map(kick).collect();
        let persistence = self.relaxation_time.map_or(1.0, |time| (-span / time).exp());
        // The exact step of an Ornstein-Uhlenbeck process.
        let renewed = |time: f64| (-(-2.0 * span / time).exp_m1()).sqrt();
        let kicks = match (&self.drift, self.relaxation_time) {
            (None, None) => vec![0.0; patch.count],
            (Some(drift), None) => scaled(drift, &|drift| drift * span.sqrt()),
            (Some(drift), Some(time)) => scaled(drift, &|drift| drift * (time / 2.0).sqrt() * renewed(time)),
            (None, Some(time)) => scaled(&self.sd, &|sd| sd * renewed(time)),
        };
        // The last window's part of the cycle goes out, and this one's comes in.
        let mut loadings = self.harmonics(clock, step);
        if step > self.window {
            let before = self.harmonics(clock, step - self.window);
            loadings.iter_mut().zip(before).for_each(|(loading, before)| *loading -= persistence * before);
        }
        Renewal { persistence, loadings, kicks }
    }

    /// For each cell, about the widest spread that z can have reached with no observations by the end of the window
    /// that holds `step`. It does not depend on how long the run goes on.
    pub(crate) fn widest(&self, patch: Patch, clock: &Clock, step: usize) -> Vec<f64> {
        let elapsed = self.middle_of_window(clock, step) + 0.5 * self.span(clock);
        let so_far = |field: &Field| match field.varies_in_time() {
            true => vec![field.peak(); patch.count],
            false => self.sizes(field, patch, clock.start, 0.0),
        };
        let mut widest = so_far(&self.sd);
        for (widest, drift) in widest.iter_mut().zip(self.drift.iter().flat_map(so_far)) {
            *widest = match self.relaxation_time {
                Some(time) => widest.max(drift * (time / 2.0).min(elapsed).sqrt()),
                None => widest.hypot(drift * elapsed.sqrt()),
            };
        }
        let waves = (self.coefficients() as f64 / 2.0).sqrt();
        widest
            .iter_mut()
            .zip(self.cycle_sds(patch, clock))
            .for_each(|(widest, sd)| *widest = widest.hypot(waves * sd));
        widest
    }

    /// The bend that format 1 gave a positive source, which grew with the length of the run.
    pub(crate) fn bend_of_format_1(&self, clock: &Clock) -> f64 {
        let drift = self.drift.as_ref().map_or(0.0, Field::peak);
        BEND * self.sd.peak().hypot(drift * (clock.end() - clock.start).sqrt())
    }

    /// The ascending cells of each region.
    pub(crate) fn cells_by_region(&self, grid: &Grid) -> Vec<Vec<usize>> {
        let mut cells = vec![Vec::new(); self.regions.len()];
        for cell in (0..grid.cells()).filter(|_| !self.regions.is_empty()) {
            self.region_of(grid, cell).into_iter().for_each(|region| cells[region].push(cell));
        }
        cells
    }

    pub(crate) fn region_of(&self, grid: &Grid, cell: usize) -> Option<usize> {
        self.regions.iter().position(|&(from, to)| grid.inside(grid.centre(cell), from, to))
    }

    /// The η of these cells. Regions correlate by the distance between their middles.
    pub(crate) fn noise(&self, grid: &Grid, cells: impl Iterator<Item = usize>) -> Correlated {
        if self.regions.is_empty() {
            return Correlated::on(grid, cells, self.correlation_length);
        }
        let (low, high) = grid.bounds();
        let middle = |&(from, to): &(f64, f64)| match grid.period() {
            Some(period) => {
                (from + 0.5 * (to - from + if to < from { period } else { 0.0 })).rem_euclid(period)
            }
            None => 0.5 * (from.max(low) + to.min(high)),
        };
        let middles: Vec<f64> = self.regions.iter().map(middle).collect();
        let mut points = middles.clone();
        points.sort_by(f64::total_cmp);
        let point = |region: usize| points.partition_point(|&point| point < middles[region]);
        let rows = cells.map(|cell| self.region_of(grid, cell).map(point));
        Correlated::new(&points, grid.period(), self.correlation_length, rows)
    }

    pub(crate) fn rates(&self, patch: Patch, clock: &Clock, step: usize) -> Rates {
        let form = match (self.scale_factors, self.positive) {
            (false, false) => Form::Sum,
            (true, false) => Form::Factor,
            (true, true) => Form::Exponential,
            (false, true) => {
                let bend = |widest: f64| self.bend.unwrap_or(BEND * widest).max(f64::MIN_POSITIVE);
                Form::Softplus(self.widest(patch, clock, step).into_iter().map(bend).collect())
            }
        };
        Rates { mean: self.mean.during(patch, clock.middle_of(step), clock.step), form }
    }
}
