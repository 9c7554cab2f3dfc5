//! This module is empty; see `library::ForecastFit`.
