//! How an unknown changes from one window to the next: z ← persistence · z + kick · η, as a source's does in a cycle.

use crate::clock::Clock;
use crate::ensemble::Ensemble;

/// The covariance in time, T. That of windows w ≤ a is w's variance times the persistence to the power a − w.
#[derive(Clone, Debug)]
pub(crate) struct Walk {
    /// Of each window; just one if the unknown never changes.
    variances: Vec<f64>,
    /// The persistence's.
    powers: Vec<f64>,
}

impl Walk {
    /// A `relaxation_time` of 0 makes the windows independent.
    pub(crate) fn new(sd: f64, drift: Option<f64>, relaxation_time: Option<f64>, clock: &Clock) -> Self {
        let persistence = relaxation_time.map_or(1.0, |time| (-clock.step / time).exp());
        let renewed = 1.0 - persistence * persistence;
        let kick = match (drift, relaxation_time) {
            (None, None) => 0.0,
            (Some(drift), None) => drift * drift * clock.step,
            (Some(drift), Some(time)) => drift * drift * time / 2.0 * renewed,
            (None, Some(_)) => sd * sd * renewed,
        };
        let windows = if persistence == 1.0 && kick == 0.0 { 1 } else { clock.steps };
        let next = |variance: &f64| Some(persistence * persistence * variance + kick);
        Self {
            variances: std::iter::successors(Some(sd * sd), next).skip(1).take(windows).collect(),
            powers: std::iter::successors(Some(1.0), |power| Some(power * persistence))
                .take(windows + 1)
                .collect(),
        }
    }

    pub(crate) fn windows(&self) -> usize {
        self.variances.len()
    }

    /// The window of a step, both counted from 0.
    pub(crate) fn window(&self, step: usize) -> usize {
        step.min(self.windows() - 1)
    }

    pub(crate) fn is_known(&self) -> bool {
        self.variances.iter().all(|&variance| variance == 0.0)
    }

    /// Between two steps.
    #[inline]
    pub(crate) fn covariance(&self, one: usize, other: usize) -> f64 {
        let (one, other) = (self.window(one), self.window(other));
        self.variances[one.min(other)] * self.powers[one.abs_diff(other)]
    }

    /// Replaces a field for each window by T times them, in two sweeps.
    pub(crate) fn apply(&self, fields: &mut [Ensemble]) {
        let persistence = self.powers[1];
        // Each window becomes itself and all that follow, each faded to it.
        for window in (1..fields.len()).rev() {
            let (earlier, later) = fields.split_at_mut(window);
            earlier[window - 1].scaled_add(persistence, &later[0]);
        }
        for window in 0..fields.len() {
            let (earlier, later) = fields.split_at_mut(window);
            later[0] *= self.innovation(window);
            earlier.last().into_iter().for_each(|before| later[0].scaled_add(persistence, before));
        }
    }

    /// Turns independent draws of unit variance, one field for each window, into draws with the covariance T.
    pub(crate) fn colour(&self, fields: &mut [Ensemble]) {
        for window in 0..fields.len() {
            let (earlier, later) = fields.split_at_mut(window);
            later[0] *= self.innovation(window).sqrt();
            earlier.last().into_iter().for_each(|before| later[0].scaled_add(self.powers[1], before));
        }
    }

    /// The variance that is new in a window.
    fn innovation(&self, window: usize) -> f64 {
        let kept =
            window.checked_sub(1).map_or(0.0, |before| self.powers[1].powi(2) * self.variances[before]);
        (self.variances[window] - kept).max(0.0)
    }
}
