//! The `[estimate]` table.

use crate::config::OneOrMany;
use crate::jobs::stations::{CorrelationModel, StationMethod, Study, Targets, Tuning, WeatherVariable};
use crate::{Error, Result};
use serde::Deserialize;

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct EstimateTable {
    methods: Option<OneOrMany<StationMethod>>,
    pub targets: Option<toml::Value>,
    nearest: Option<usize>,
    forecast: Option<ForecastTable>,
    alpha: Option<f64>,
    beta: Option<f64>,
    state_noise: Option<f64>,
    initial_variance: Option<f64>,
    parameter_noise: Option<f64>,
    mean_noise: Option<f64>,
    #[serde(default)]
    start_at_zero: bool,
    correlation: Option<CorrelationModel>,
    lapse_rate: Option<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ForecastTable {
    steps: usize,
    /// Hours.
    every: Option<f64>,
}

impl ForecastTable {
    fn leads(&self, methods: &[StationMethod]) -> Result<Vec<i64>> {
        let problem = "needs a method that forecasts: linear, diurnal, extended or polynomial";
        Error::unless(methods.iter().any(|method| method.is_filter()), "estimate.forecast", problem)?;
        Error::unless(self.steps <= 1000, "estimate.forecast.steps", "must be at most 1000")?;
        let seconds = (self.every.unwrap_or(12.0) * 3600.0).round();
        let problem = "must be a number of hours above zero, and the forecast no longer than a year";
        Error::unless(
            seconds >= 1.0 && seconds * self.steps as f64 <= 366.0 * 86_400.0,
            "estimate.forecast.every",
            problem,
        )?;
        Ok((1..=self.steps as i64).map(|step| step * seconds as i64).collect())
    }
}

fn amount(name: &str, given: Option<f64>, default: f64) -> Result<f64> {
    let value = given.unwrap_or(default);
    Error::if_negative(&format!("estimate.{name}"), value).map(|()| value)
}

impl EstimateTable {
    pub(super) fn study(self, targets: Targets, variable: &WeatherVariable, error: f64) -> Result<Study> {
        let methods = self.methods.map_or(StationMethod::ALL.to_vec(), |methods| methods.0);
        let repeats = (1..methods.len()).any(|index| methods[..index].contains(&methods[index]));
        Error::unless(
            !methods.is_empty() && !repeats,
            "estimate.methods",
            "must name at least one method, each once",
        )?;
        Error::unless(self.nearest.is_none_or(|count| count >= 2), "estimate.nearest", "must be at least 2")?;
        let usual = if matches!(variable, WeatherVariable::Wind(_)) {
            CorrelationModel::Wind
        } else {
            CorrelationModel::Temperature
        };
        // The papers' P(0) = I is in °C or m/s, and would tie any other variable's result to its unit.
        let start = if matches!(variable, WeatherVariable::Other(_)) { error * error } else { 1.0 };
        let tuning = Tuning {
            error,
            state_noise: amount("state_noise", self.state_noise, error * error)?,
            initial_variance: amount("initial_variance", self.initial_variance, start)?,
            alpha: amount("alpha", self.alpha, 0.3)?,
            beta: amount("beta", self.beta, 1000.0 / 700.0)?,
            parameter_noise: amount("parameter_noise", self.parameter_noise, 1e-4)?,
            starts_at_zero: self.start_at_zero,
            mean_noise: amount("mean_noise", self.mean_noise, 0.0)?,
            correlation: self.correlation.unwrap_or(usual),
            lapse_rate: self.lapse_rate.unwrap_or(if *variable == WeatherVariable::Temperature {
                6.5
            } else {
                0.0
            }),
            leads: self.forecast.map_or(Ok(Vec::new()), |forecast| forecast.leads(&methods))?,
        };
        Ok(Study { methods, targets, nearest: self.nearest, tuning })
    }
}
