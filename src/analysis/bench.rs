//! What `benches/` needs from inside the crate. No part of the supported API.

pub use super::textbook::textbook_listed;
use super::{Line, Neighbourhood, Taper};

/// For each of the `centres` on a ring, the index and Gaspari–Cohn taper of the `positions` that weigh on it.
pub fn ring_lists(centres: &[f64], positions: &[f64], period: f64, radius: f64) -> Vec<Vec<(usize, f64)>> {
    let line = Line { centres, positions, period: Some(period), radius, taper: Taper::GaspariCohn };
    let mut lists = vec![Vec::new(); centres.len()];
    lists.iter_mut().enumerate().for_each(|(cell, found)| line.near(cell, found));
    lists
}
