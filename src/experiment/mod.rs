//! Experiments. [`cycle`] is the one assimilation cycle; twins, real data and comparisons all run through it.

mod cycle;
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

pub(crate) use cycle::{Cycle, Stopwatch, beside, run};
pub(crate) use influence::Receptor;
pub(crate) use memory::Size;
pub(crate) use parameters::Parameter;
pub(crate) use settings::{Settings, StatePrior, Storage};
pub(crate) use source::SourcePrior;
pub(crate) use truth::{TrueSource, Truth, Twin};
