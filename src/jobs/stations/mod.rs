//! Station networks: a variable at a point with no station, and the accuracy that a layout can reach.
//!
//! [`load`] turns files into a [`StationRecord`], [`Study::estimate`] runs each method at each target and height,
//! and [`Scores`] compares the estimates with the stations that were withheld.

pub(crate) mod accuracy;
pub(crate) mod formats;
mod load;
mod methods;
pub(crate) mod output;
mod place;
mod profile;
mod record;
mod roster;
mod scores;
mod study;
mod variable;

pub(crate) use load::{DataSelection, Intake, load};
pub(crate) use methods::{CorrelationModel, StationMethod, Tuning};
pub(crate) use place::{StationPlace, Transect, refuse_coincident};
pub(crate) use profile::{HEIGHTS, Vertical};
pub(crate) use record::{StationRecord, date};
pub(crate) use scores::{SEASONS, Scores, StationScore};
pub(crate) use study::{Estimates, Study, Targets};
pub(crate) use variable::WeatherVariable;
