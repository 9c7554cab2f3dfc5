//! The methods. Each sees only a [`StationSample`], which never holds the station that it is asked to estimate.

mod filter;
mod kriging;
mod likelihood;
mod polynomial;
mod relaxation;
mod sample;
#[cfg(test)]
mod tests;
mod weights;

pub(super) use sample::StationSample;
pub(crate) use weights::CorrelationModel;

use super::StationPlace;
use crate::Result;
use crate::parallel::*;
use polynomial::Polynomial;
use relaxation::RelaxationModel;

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum StationMethod {
    Mean,
    Idw,
    Gandin,
    Linear,
    Diurnal,
    Extended,
    Polynomial,
    Kriging,
}

/// The settings of all methods. Variances of noise are per usual interval between reports.
#[derive(Clone, Debug)]
pub(crate) struct Tuning {
    /// σ, the standard deviation of a measurement's error.
    pub error: f64,
    /// Q.
    pub state_noise: f64,
    /// P(0).
    pub initial_variance: f64,
    /// Per 12 hours.
    pub alpha: f64,
    /// Per 1000 km.
    pub beta: f64,
    /// The process noise of α and β in `extended`.
    pub parameter_noise: f64,
    /// Start `extended` at α = β = 0, as Zuev et al. (2003) print it.
    pub starts_at_zero: bool,
    /// The process noise of the mean in `diurnal`.
    pub mean_noise: f64,
    pub correlation: CorrelationModel,
    /// The fall of the variable per km of elevation, for `kriging`.
    pub lapse_rate: f64,
    /// How far ahead the filters forecast, in seconds, ascending.
    pub leads: Vec<i64>,
}

/// A parameter that a method fits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Finding {
    pub name: &'static str,
    pub long_name: &'static str,
    /// `None` for the variable's own.
    pub unit: Option<&'static str>,
}

/// One method's result at one target, for each time.
#[derive(Clone, Debug, Default)]
pub(crate) struct StationSeries {
    pub values: Vec<f64>,
    /// The standard deviation of each value's error; empty if the method gives none.
    pub errors: Vec<f64>,
    /// For each lead, the values and errors of the forecasts issued at each time.
    pub forecasts: Vec<[Vec<f64>; 2]>,
    /// In the order of [`StationMethod::findings`].
    pub findings: Vec<f64>,
    /// α and β at each time, from `extended` alone.
    pub rates: [Vec<f64>; 2],
}

impl StationSeries {
    /// Every vector that has an entry for each time.
    pub(super) fn tracks(&mut self) -> impl Iterator<Item = &mut Vec<f64>> {
        let all = [&mut self.values, &mut self.errors].into_iter().chain(self.forecasts.iter_mut().flatten());
        all.chain(&mut self.rates).filter(|track| !track.is_empty())
    }
}

impl StationMethod {
    pub(crate) const ALL: [Self; 8] = [
        Self::Mean,
        Self::Idw,
        Self::Gandin,
        Self::Linear,
        Self::Diurnal,
        Self::Extended,
        Self::Polynomial,
        Self::Kriging,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Mean => "mean",
            Self::Idw => "idw",
            Self::Gandin => "gandin",
            Self::Linear => "linear",
            Self::Diurnal => "diurnal",
            Self::Extended => "extended",
            Self::Polynomial => "polynomial",
            Self::Kriging => "kriging",
        }
    }

    /// Whether it is a Kalman filter, and so can forecast.
    pub(crate) fn is_filter(self) -> bool {
        matches!(self, Self::Linear | Self::Diurnal | Self::Extended | Self::Polynomial)
    }

    pub(crate) fn has_errors(self) -> bool {
        self.is_filter() || self == Self::Kriging
    }

    pub(crate) fn findings(self) -> &'static [Finding] {
        match self {
            Self::Extended => &relaxation::FINDINGS,
            Self::Kriging => &kriging::FINDINGS,
            _ => &[],
        }
    }

    /// A series for each target.
    pub(super) fn estimate(
        self,
        sample: &StationSample,
        targets: &[&StationPlace],
        tuning: &Tuning,
    ) -> Result<Vec<StationSeries>> {
        let each = |run: &(dyn Fn(&StationPlace) -> StationSeries + Sync)| {
            Ok(targets.par_iter().map(|target| run(target)).collect())
        };
        match self {
            Self::Mean => each(&|_| weights::mean(sample)),
            Self::Idw => each(&|target| weights::inverse_distance(sample, target)),
            Self::Gandin => weights::gandin(sample, targets, tuning.correlation),
            Self::Linear | Self::Diurnal | Self::Extended => each(&|target| {
                filter::run(&RelaxationModel::new(self, sample, target, tuning), sample, &tuning.leads)
            }),
            Self::Polynomial => {
                each(&|target| filter::run(&Polynomial::new(sample, target, tuning), sample, &tuning.leads))
            }
            Self::Kriging => kriging::estimate(sample, targets, tuning),
        }
    }
}
