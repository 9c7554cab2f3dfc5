//! Experiments. [`cycle`] is the one assimilation cycle; twins, real data and comparisons all run through it.

mod bounds;
mod cautions;
mod cycle;
mod ensemble_filter;
mod estimator;
mod halves;
mod influence;
#[cfg(feature = "files")]
pub(crate) mod inversion;
mod kalman;
mod likelihood;
mod members;
mod memory;
mod parameter;
mod parameters;
mod point_source;
mod prior_totals;
mod probes;
mod rates;
mod recorder;
mod settings;
mod source;
mod truth;

pub(crate) use bounds::Bounds;
pub(crate) use cycle::{Cycle, Stopwatch, beside, run};
pub(crate) use halves::add_halves;
pub(crate) use influence::Receptor;
pub(crate) use likelihood::{Sample, Term};
pub(crate) use memory::Size;
pub(crate) use parameter::{Distribution, Parameter, Role, TrueValue};
pub(crate) use point_source::{PointSource, Quantity};
pub(crate) use prior_totals::PriorAtEnds;
pub(crate) use settings::{DEFAULT_WITNESSES, Settings, StatePrior, Storage};
pub(crate) use source::{SourceCycle, SourcePrior};
pub(crate) use truth::{TrueSource, Truth, Twin};
