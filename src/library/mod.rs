//! The public API: experiments and single analyses, set up in code.

mod analysis;
mod esmda;
mod experiment;
mod inputs;
mod results;

pub use analysis::Analysis;
pub use esmda::Esmda;
pub use experiment::Experiment;
pub use inputs::{Measurement, Observations, Prior};
pub use results::Results;
