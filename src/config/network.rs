//! The config of `enflux network`.
