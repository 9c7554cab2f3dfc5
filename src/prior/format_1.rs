//! The priors as checkpoints of format 1 understood them, so that their stored numbers keep their meaning.

use super::SourcePrior;
use super::source::BEND;
use crate::clock::Clock;
use crate::space::field::Field;

impl SourcePrior {
    /// The bend that format 1 gave a positive source, which grew with the length of the run.
    pub(crate) fn bend_of_format_1(&self, clock: &Clock) -> f64 {
        let drift = self.drift.as_ref().map_or(0.0, Field::peak);
        BEND * self.sd.peak().hypot(drift * (clock.end() - clock.start).sqrt())
    }
}
