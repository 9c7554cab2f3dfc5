//! The vectorised parts of the analysis.

mod product;

pub(super) use product::{Store, product};
