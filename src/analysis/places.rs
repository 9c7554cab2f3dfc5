//! Which observations weigh on each row, where the rows do not lie along a line.

use super::{Localisation, Neighbourhood};
use crate::space::{Scatter, SpatialIndex};

pub(crate) type Distance<'a> = &'a (dyn Fn(usize, usize) -> f64 + Sync);

/// Asks for the distance of every pair.
pub(crate) struct Pairs<'a> {
    pub distance: Distance<'a>,
    pub localisation: Localisation,
    /// The caller's number of each observation.
    pub observations: &'a [usize],
}

impl Neighbourhood for Pairs<'_> {
    fn near(&self, cell: usize, found: &mut Vec<(usize, f64)>) {
        found.clear();
        found.extend(self.observations.iter().map(|&number| (self.distance)(cell, number).abs()).enumerate());
        taper(self.localisation, found);
    }
}

/// Looks the observations up in a spatial index.
pub(crate) struct Indexed<'a> {
    pub cells: &'a Scatter,
    pub observations: SpatialIndex,
    pub localisation: Localisation,
}

impl Neighbourhood for Indexed<'_> {
    fn near(&self, cell: usize, found: &mut Vec<(usize, f64)>) {
        self.cells.near(&self.observations, cell, self.localisation.radius, found);
        taper(self.localisation, found);
    }
}

/// Turns distances into weights, and drops those of zero.
fn taper(Localisation { radius, taper }: Localisation, found: &mut Vec<(usize, f64)>) {
    found.retain_mut(|(_, distance)| {
        *distance = taper.weight(*distance, radius);
        *distance > 0.0
    });
}
