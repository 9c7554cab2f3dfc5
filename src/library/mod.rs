//! The public API: experiments and single analyses, set up in code.

mod analysis;
mod esmda;
mod experiment;
mod inputs;
mod places;
mod results;

pub use analysis::Analysis;
pub use esmda::Esmda;
pub use experiment::Experiment;
pub use inputs::{Measurement, Observations, Prior};
#[cfg(feature = "python")]
pub(crate) use places::Indexed;
pub use results::Results;
