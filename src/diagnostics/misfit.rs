//! How far one ensemble's predictions lie from the observations.

use super::chi2;
use crate::ensemble::Moments;

/// Each mean is over the observations that were used, and NaN if there were none.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "python", derive(pyo3::IntoPyObject))]
pub(crate) struct Misfit {
    pub used: usize,
    /// Those whose value is NaN.
    pub skipped: usize,
    pub chi2: f64,
    pub forecast_bias: f64,
    pub forecast_rmse: f64,
    pub forecast_spread: f64,
}

impl Misfit {
    pub(crate) fn of(forecast: &[Moments], values: &[f64], errors: &[f64]) -> Self {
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
