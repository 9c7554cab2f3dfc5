//! The ways to solve an inversion.

pub(super) mod ensemble;
pub(super) mod exact;
