//! Inflation of the ensemble.
