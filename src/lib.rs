//! Parallel ensemble data assimilation.
#![allow(dead_code, unused_imports)]

mod analysis;
mod error;
mod observation;

#[doc(hidden)]
pub use analysis::bench;
pub use error::{Error, Result};
