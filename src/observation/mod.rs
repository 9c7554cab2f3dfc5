//! Observations: reading, quality control and operators.

pub(crate) mod formats;
