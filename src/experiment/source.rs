//! The source's prior, and the control variable z through which it is estimated.
//!
//! z is the departure from the prior mean m. It is Gaussian, has mean zero at first, and is constant within
//! each window of steps; between windows z ← persistence · z + kick · η.

use crate::clock::Clock;
use crate::ensemble::{Ensemble, for_rows, row};
use crate::random::Key;
use crate::space::Correlated;
use crate::space::field::Field;
use crate::space::grid::Grid;
use crate::{Error, Result};
use std::ops::Range;

/// A positive source bends toward zero over this share of its prior sd.
const BEND: f64 = 0.1;

#[derive(Clone, Debug)]
pub(crate) struct SourcePrior {
    pub mean: Field,
    pub sd: f64,
    pub correlation_length: f64,
    /// By default none, or with a relaxation time what keeps the sd.
    pub drift: Option<f64>,
    pub relaxation_time: Option<f64>,
    /// In steps.
    pub window: usize,
    pub scale_factors: bool,
    pub positive: bool,
    /// Stretches that do not overlap and have one z each. Without any, each cell has its own.
    pub regions: Vec<(f64, f64)>,
}

impl SourcePrior {
    pub(crate) fn new(mean: Field, sd: f64, correlation_length: f64, drift: Option<f64>) -> Self {
        let (scale_factors, positive, regions) = (false, false, Vec::new());
        Self {
            mean,
            sd,
            correlation_length,
            drift,
            relaxation_time: None,
            window: 1,
            scale_factors,
            positive,
            regions,
        }
    }

    pub(super) fn check(&self) -> Result<()> {
        Error::if_negative("prior.source.sd", self.sd)?;
        Error::if_negative("prior.source.correlation_length", self.correlation_length)?;
        Error::if_negative("prior.source.drift", self.drift.unwrap_or(0.0))?;
        Error::unless_positive("prior.source.relaxation_time", self.relaxation_time.unwrap_or(1.0))?;
        Error::unless(self.window > 0, "prior.source.window", "must be at least 1 step")?;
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

    /// The persistence and the kick from one window to the next.
    pub(super) fn renewal(&self, clock: &Clock) -> (f64, f64) {
        let span = clock.step * self.window.min(clock.steps) as f64;
        let Some(time) = self.relaxation_time else { return (1.0, self.drift.unwrap_or(0.0) * span.sqrt()) };
        // The exact step of an Ornstein-Uhlenbeck process.
        let steady = self.drift.map_or(self.sd, |drift| drift * (time / 2.0).sqrt());
        ((-span / time).exp(), steady * (-(-2.0 * span / time).exp_m1()).sqrt())
    }

    /// The spread that z would reach with no observations, at most.
    pub(super) fn widest(&self, clock: &Clock) -> f64 {
        self.sd.hypot(self.drift.unwrap_or(0.0) * (clock.end() - clock.start).sqrt())
    }

    /// Takes z from one window to the next.
    pub(super) fn renew(&self, clock: &Clock, noise: &Correlated, key: Key, control: &mut Ensemble) {
        let (persistence, kick) = self.renewal(clock);
        if persistence != 1.0 {
            for_rows(control, |_, members| members.iter_mut().for_each(|member| *member *= persistence));
        }
        noise.add(key, kick, control);
    }

    pub(super) fn region_of(&self, grid: &Grid, cell: usize) -> Option<usize> {
        self.regions.iter().position(|&(from, to)| grid.inside(grid.centres()[cell], from, to))
    }

    /// The η of these cells. Regions correlate by the distance between their middles.
    pub(super) fn noise(&self, grid: &Grid, cells: Range<usize>) -> Correlated {
        if self.regions.is_empty() {
            return Correlated::new(grid.centres(), grid.period(), self.correlation_length, cells.map(Some));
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

    pub(crate) fn rates(&self, grid: &Grid, clock: &Clock, step: usize) -> Rates {
        let form = match (self.scale_factors, self.positive) {
            (false, false) => Form::Sum,
            (true, false) => Form::Factor,
            (true, true) => Form::Exponential,
            (false, true) => Form::Softplus((BEND * self.widest(clock)).max(f64::MIN_POSITIVE)),
        };
        Rates { mean: self.mean.during(grid, clock.middle_of(step), clock.step), form }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    /// m + z
    Sum,
    /// m (1 + z)
    Factor,
    /// m exp z
    Exponential,
    /// b ln(1 + exp((m + z) / b)), which is m + z well above the bend b.
    Softplus(f64),
}

/// The source of one step, as a function of z.
pub(crate) struct Rates {
    /// m, for every cell of the grid.
    pub mean: Vec<f64>,
    form: Form,
}

impl Rates {
    /// A source that is known.
    pub(super) fn given(mean: Vec<f64>) -> Self {
        Self { mean, form: Form::Sum }
    }

    /// The source for each unit of z, where it is linear in z.
    pub(super) fn slope(&self, cell: usize) -> f64 {
        if matches!(self.form, Form::Factor | Form::Exponential) { self.mean[cell] } else { 1.0 }
    }

    /// Calls `take` with each of `targets` and the source that its member of `control` gives in `cell`.
    #[inline(always)]
    pub(super) fn each(
        &self,
        cell: usize,
        control: &[f64],
        targets: &mut [f64],
        take: impl Fn(&mut f64, f64),
    ) {
        let (mean, slope, pairs) = (self.mean[cell], self.slope(cell), targets.iter_mut().zip(control));
        match self.form {
            Form::Sum | Form::Factor => pairs.for_each(|(target, z)| take(target, mean + slope * z)),
            Form::Exponential => pairs.for_each(|(target, z)| take(target, mean * z.exp())),
            Form::Softplus(bend) => pairs.for_each(|(target, z)| {
                take(target, (mean + z).max(0.0) + bend * (-(mean + z).abs() / bend).exp().ln_1p());
            }),
        }
    }

    /// The source of each member of `control`, whose first row is cell `first`.
    pub(crate) fn of(&self, first: usize, control: &Ensemble) -> Ensemble {
        let mut rates = Ensemble::zeros(control.dim());
        for_rows(&mut rates, |cell, rates| {
            self.each(first + cell, row(control, cell), rates, |to, rate| *to = rate)
        });
        rates
    }

    /// Adds `share` times each member's departure from the prior mean to `sum`.
    pub(super) fn add_departures(&self, first: usize, control: &Ensemble, share: f64, sum: &mut Ensemble) {
        for_rows(
            sum,
            #[inline(always)]
            |cell, sums| {
                let mean = self.mean[first + cell];
                self.each(first + cell, row(control, cell), sums, |sum, rate| *sum += share * (rate - mean));
            },
        );
    }
}
