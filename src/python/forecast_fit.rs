//! A [`ForecastFit`] as Python receives it.

use crate::ForecastFit;
use pyo3::IntoPyObject;

/// A dict with the fields of a [`ForecastFit`]. It keeps pyo3's trait off that public type.
#[derive(IntoPyObject)]
pub(super) struct FitDict {
    used: usize,
    skipped: usize,
    chi2: f64,
    forecast_bias: f64,
    forecast_rmse: f64,
    forecast_spread: f64,
}

impl From<ForecastFit> for FitDict {
    fn from(fit: ForecastFit) -> Self {
        let ForecastFit { used, skipped, chi2, forecast_bias, forecast_rmse, forecast_spread } = fit;
        Self { used, skipped, chi2, forecast_bias, forecast_rmse, forecast_spread }
    }
}
