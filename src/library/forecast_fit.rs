//! How far one ensemble's predictions lie from the observations.

use crate::diagnostics::chi2;
use crate::ensemble::Moments;

/// How the members' predictions met the observations, before an analysis corrected them.
///
/// Each mean is over the observations that were used, and is NaN if there were none.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ForecastFit {
    /// How many observations had a value.
    pub used: usize,
    /// How many had the value NaN.
    pub skipped: usize,
    /// The mean of (value − forecast)² / (error² + forecast variance). It is near 1 if the stated errors hold.
    pub chi2: f64,
    /// The mean of value − forecast.
    pub forecast_bias: f64,
    /// The root mean square of value − forecast.
    pub forecast_rmse: f64,
    /// The root mean square spread of the members' predictions, after inflation.
    pub forecast_spread: f64,
}

impl ForecastFit {
    pub(super) fn of(forecast: &[Moments], values: &[f64], errors: &[f64]) -> Self {
        let rows = || (0..values.len()).filter(|&row| !values[row].is_nan());
        let used = rows().count();
        let mean = |term: &dyn Fn(usize) -> f64| rows().map(term).sum::<f64>() / used as f64;
        Self {
            used,
            skipped: values.len() - used,
            chi2: mean(&|row| chi2(values[row], errors[row], forecast[row])),
            forecast_bias: mean(&|row| values[row] - forecast[row].mean),
            forecast_rmse: mean(&|row| (values[row] - forecast[row].mean).powi(2)).sqrt(),
            forecast_spread: mean(&|row| forecast[row].variance).sqrt(),
        }
    }
}
