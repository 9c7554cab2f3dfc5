//! The observations' errors, R: an independent part, and at each station one that lasts.
//!
//! The lasting part is first-order autoregressive, so a scalar Kalman filter along each station's series is the
//! inverse of R's Cholesky factor, and no matrix is formed.

use crate::ensemble::Ensemble;
use crate::observation::Observation;
use crate::random::Key;
use ndarray::Array1;

/// The sd of a station's lasting error, and the time over which it fades. The sd may be 0.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct CorrelatedError {
    pub sd: f64,
    pub time: f64,
}

impl CorrelatedError {
    fn fading(self, elapsed: f64) -> f64 {
        if self.sd == 0.0 { 0.0 } else { (-elapsed.abs() / self.time).exp() }
    }
}

/// One observation's step of its station's filter.
struct NoiseFilterStep {
    station: usize,
    /// The share of the lasting error that is left since the station's last observation.
    fading: f64,
    gain: f64,
    /// The standard deviation of this error, given the earlier ones.
    sd: f64,
}

pub(crate) struct ObservationErrors<'a> {
    /// The observations, in order of time.
    observations: Vec<&'a Observation>,
    /// Each station's lasting error.
    lasting: &'a [CorrelatedError],
    stages: Vec<NoiseFilterStep>,
}

pub(crate) fn station(observation: &Observation) -> usize {
    observation.station.map_or(0, |station| station as usize)
}

impl<'a> ObservationErrors<'a> {
    pub(crate) fn new(observations: Vec<&'a Observation>, lasting: &'a [CorrelatedError]) -> Self {
        // Each station's last time, and the variance that was left of its lasting error then.
        let mut last = vec![(f64::NEG_INFINITY, 0.0); lasting.len()];
        let stage = |observation: &&Observation| {
            let station = station(observation);
            let fading = lasting[station].fading(observation.time - last[station].0);
            let variance =
                fading * fading * last[station].1 + (1.0 - fading * fading) * lasting[station].sd.powi(2);
            let whole = variance + observation.error.powi(2);
            last[station] = (observation.time, variance * observation.error.powi(2) / whole);
            NoiseFilterStep { station, fading, gain: variance / whole, sd: whole.sqrt() }
        };
        Self { stages: observations.iter().map(stage).collect(), observations, lasting }
    }

    pub(crate) fn covariance(&self, one: usize, other: usize) -> f64 {
        let first = self.observations[one];
        let second = self.observations[other];
        let lasting = self.lasting[station(first)];
        let shared = if first.station == second.station {
            lasting.sd.powi(2) * lasting.fading(first.time - second.time)
        } else {
            0.0
        };
        shared + if one == other { first.error.powi(2) } else { 0.0 }
    }

    pub(crate) fn sd(&self, index: usize) -> f64 {
        self.stages[index].sd
    }

    /// Multiplies observations × columns by R^(−1/2).
    pub(crate) fn whiten(&self, rows: &mut Ensemble) {
        let mut known = vec![Array1::<f64>::zeros(rows.ncols()); self.lasting.len()];
        for (mut row, stage) in rows.rows_mut().into_iter().zip(&self.stages) {
            let known = &mut known[stage.station];
            *known *= stage.fading;
            row -= &*known;
            known.scaled_add(stage.gain, &row);
            row /= stage.sd;
        }
    }

    /// Multiplies observations × columns by the transpose of R^(−1/2).
    pub(crate) fn whiten_transposed(&self, rows: &mut Ensemble) {
        let mut later = vec![Array1::<f64>::zeros(rows.ncols()); self.lasting.len()];
        for (mut row, stage) in rows.outer_iter_mut().zip(&self.stages).rev() {
            let later = &mut later[stage.station];
            row /= stage.sd;
            row.scaled_add(stage.gain, later);
            *later -= &row;
            *later *= stage.fading;
        }
    }

    /// Multiplies observations × columns by R, in a sweep each way.
    pub(crate) fn apply(&self, rows: &mut Ensemble) {
        let mut result = Ensemble::zeros(rows.dim());
        let zeros = vec![Array1::<f64>::zeros(rows.ncols()); self.lasting.len()];
        let mut earlier = zeros.clone();
        let mut later = zeros;
        for (index, stage) in self.stages.iter().enumerate() {
            let earlier = &mut earlier[stage.station];
            *earlier *= stage.fading;
            result.row_mut(index).scaled_add(self.lasting[stage.station].sd.powi(2), earlier);
            result.row_mut(index).scaled_add(self.covariance(index, index), &rows.row(index));
            *earlier += &rows.row(index);
        }
        for (index, stage) in self.stages.iter().enumerate().rev() {
            let later = &mut later[stage.station];
            result.row_mut(index).scaled_add(self.lasting[stage.station].sd.powi(2), later);
            *later += &rows.row(index);
            *later *= stage.fading;
        }
        *rows = result;
    }

    /// The diagonal of R⁻¹.
    pub(crate) fn precisions(&self) -> Vec<f64> {
        let mut later = vec![0.0; self.lasting.len()];
        let mut precisions = vec![0.0; self.stages.len()];
        for (precision, &NoiseFilterStep { station, fading, gain, sd }) in
            precisions.iter_mut().zip(&self.stages).rev()
        {
            *precision = sd.powi(-2) + gain * gain * later[station];
            later[station] = fading * fading * (sd.powi(-2) + (1.0 - gain).powi(2) * later[station]);
        }
        precisions
    }

    /// One draw of each error. A station's do not depend on which others there are, given its `key`.
    pub(crate) fn draw(&self, key: impl Fn(usize) -> Key) -> Vec<f64> {
        let mut stations: Vec<_> =
            (0..self.lasting.len()).map(|station| (key(station).stream(0, 0), 0.0)).collect();
        let error = |(stage, observation): (&NoiseFilterStep, &&Observation)| {
            let (draw, lasting) = &mut stations[stage.station];
            let kick = self.lasting[stage.station].sd * (1.0 - stage.fading.powi(2)).sqrt();
            *lasting = stage.fading * *lasting + kick * draw();
            *lasting + observation.error * draw()
        };
        self.stages.iter().zip(&self.observations).map(error).collect()
    }
}
