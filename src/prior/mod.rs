//! What is believed before any observation: a field's mean, sd, correlation and course in time, and single parameters.

mod bounds;
mod parameter;
mod rates;
mod source;
mod state;
mod walk;

pub(crate) use bounds::Bounds;
pub(crate) use parameter::{Distribution, Parameter, Role, TrueValue};
pub(crate) use rates::Rates;
pub(crate) use source::{Renewal, SourceCycle, SourcePrior};
pub(crate) use state::StatePrior;
pub(crate) use walk::Walk;
