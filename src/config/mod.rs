//! TOML in, checked settings out. Nothing below this module knows about TOML.

pub(crate) mod analyse;
pub(crate) mod compare;
mod document;
mod experiment;
mod field;
mod filter;
mod fingerprint;
pub(crate) mod fit;
pub(crate) mod network;
pub(crate) mod regional;
pub(crate) mod run;
pub(crate) mod shipped;
pub(crate) mod stations;
pub(crate) mod subject;
mod supplied;
mod values;

pub(crate) use document::{Document, parse_value};
pub(crate) use supplied::Supplied;
pub(crate) use values::{Flag, OneOrMany, with_read_keys};
#[cfg(feature = "python")]
pub(crate) use {filter::FilterTable, supplied::Function};
