//! Experiments. [`cycle`] is the one assimilation cycle; twins, real data and comparisons all run through it.

pub(crate) mod compare;
mod cycle;
mod driver;
mod ensemble_filter;
mod estimator;
mod influence;
mod kalman;
mod members;
mod memory;
mod parameters;
mod prior_totals;
mod recorder;
mod settings;
mod source;
mod truth;

pub(crate) use cycle::run;
pub(crate) use driver::{Destination, run_to_file};
pub(crate) use influence::Receptor;
pub(crate) use memory::Size;
pub(crate) use parameters::Parameter;
pub(crate) use settings::{Settings, StatePrior, Storage};
pub(crate) use source::SourcePrior;
pub(crate) use truth::{TrueSource, Twin};
