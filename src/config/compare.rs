//! The config of `enflux compare`.
