//! Where a variable's values are: its dimensions, its cells on the Earth, and its levels.

mod auxiliary;
mod axes;
mod catalogue;
mod geography;
mod levels;
pub(crate) mod line;
mod maps;
mod role;
mod shape;

pub(crate) use auxiliary::{Auxiliary, Leeway};
pub(crate) use axes::{Named, Naming};
pub(crate) use catalogue::{Catalogue, Opened};
pub(crate) use levels::{LevelUnit, Levels, Terms};
pub(crate) use maps::{
    Curtains, FootprintFile, Inventory, MapRequest, Reach, SIDES, Sink, date, read_regions,
};
pub(crate) use role::Role;
pub(crate) use shape::{Dimension, Only, Shape};
