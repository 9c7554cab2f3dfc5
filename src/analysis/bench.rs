//! What `benches/` needs from inside the crate. No part of the supported API.

pub use super::textbook::textbook_listed;
