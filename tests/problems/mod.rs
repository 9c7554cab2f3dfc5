//! What holds for a cycle and for an inversion alike.

mod filter;
mod gate;
mod output;
mod relative_error;

use crate::common::Folder;
use serde_json::Value;

/// One unknown for each country makes the island's runs quick.
const BY_COUNTRY: &str = "prior.source.regions={file=\"island-countries.nc\"}";

fn island() -> Folder {
    Folder::with(&["island"])
}

fn warns_of(summary: &Value, words: &str) -> bool {
    summary["warnings"].as_array().unwrap().iter().any(|warning| warning.as_str().unwrap().contains(words))
}
