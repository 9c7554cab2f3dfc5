//! Regions of a domain, such as countries.

use super::Domain;
use crate::ensemble::Span;

/// Named sets of a domain's cells, each with the share of every cell that it has.
#[derive(Clone, Debug, Default)]
pub(crate) struct Regions {
    pub names: Vec<String>,
    pub shares: Vec<Span>,
}

impl Regions {
    /// Returns false, and adds nothing, if the region has no cell.
    pub(crate) fn add(&mut self, name: String, shares: &[f64]) -> bool {
        let inside = |share: &f64| *share > 0.0;
        let Some((first, last)) = shares.iter().position(inside).zip(shares.iter().rposition(inside)) else {
            return false;
        };
        self.names.push(name);
        self.shares.push(Span { first, weights: shares[first..=last].to_vec() });
        true
    }

    /// For each cell of `domain`, the first region that has over half of it.
    pub(crate) fn owners(&self, domain: &dyn Domain) -> Vec<Option<usize>> {
        let mut owners = vec![None; domain.cells()];
        for (region, span) in self.shares.iter().enumerate() {
            span.cells()
                .filter(|&(_, share)| share > 0.5)
                .for_each(|(cell, _)| _ = owners[cell].get_or_insert(region));
        }
        owners
    }
}
