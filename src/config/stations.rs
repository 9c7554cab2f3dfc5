//! The config of `enflux stations`.
