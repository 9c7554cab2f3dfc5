//! What is believed before any observation: a field's mean, sd, correlation and course in time, and single parameters.

mod bounds;
mod course;
mod format_1;
mod parameter;
mod positive;
mod rates;
mod source;
mod state;
mod temporal;

pub(crate) use bounds::Bounds;
pub(crate) use course::{Course, Harmonics, Windows};
pub(crate) use parameter::{Distribution, Parameter, ParameterRole, TrueValue};
pub(crate) use positive::PositiveLink;
pub(crate) use rates::Rates;
pub(crate) use source::{PeriodicPart, SourcePrior, WindowTransition};
pub(crate) use state::StatePrior;
pub(crate) use temporal::TemporalCovariance;
