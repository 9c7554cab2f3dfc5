//! Regions of influence: which earlier sources a receptor sees.

use crate::Result;
use crate::clock::Clock;
use crate::model::{Model, Step, Transport};

/// A place and a time within the run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Receptor {
    pub position: f64,
    pub time: f64,
}

impl Receptor {
    /// Gives `take` each step, from the last, with the derivative of the receptor's concentration by that
    /// step's source in each cell. One run of the adjoint model yields them all.
    pub(crate) fn influence(
        self,
        model: &Transport,
        clock: &Clock,
        mut take: impl FnMut(usize, &[f64]) -> Result<()>,
    ) -> Result<()> {
        let (last, late) = clock.locate(self.time).unwrap_or((clock.steps, 1.0));
        let mut sensitivity = vec![0.0; model.grid().cells()];
        for step in (1..=clock.steps).rev() {
            let weight = if step == last {
                late
            } else if step + 1 == last {
                1.0 - late
            } else {
                0.0
            };
            for (cell, share) in model.grid().interpolation(self.position) {
                sensitivity[cell] += clock.step * weight * share;
            }
            take(step, &sensitivity)?;
            if step <= last {
                sensitivity = model.adjoint(&Step::new(clock, step), &sensitivity);
            }
        }
        Ok(())
    }
}
