//! Parallel ensemble data assimilation.
#![allow(dead_code, unused_imports)]

mod analysis;
mod cli;
mod clock;
mod config;
mod diagnostics;
mod ensemble;
mod error;
mod experiment;
mod field;
mod grid;
mod machine;
mod model;
mod observation;
mod offline;
mod output;
mod random;
mod report;
mod stations;
mod team;

pub use analysis::{Algorithm, Filter, Local, Scheme, Taper};
pub use error::{Error, Result};
pub use grid::Grid;
pub use model::{Model, Step};
pub use observation::{Operator, Site};

// For this package's own binary and benchmarks; no part of the API.
#[doc(hidden)]
pub use {analysis::bench, cli::main};
