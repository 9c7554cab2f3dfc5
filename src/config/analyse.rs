//! The config of `enflux analyse`.
