//! What the cycle asks of a filter. The ensemble schemes share one implementation; the exact filter is the other.

use crate::Result;
use crate::diagnostics::{Assessment, Innovations, Variable};
use crate::ensemble::{Ensemble, Moments};
use crate::observation::Observation;
use crate::team::Share;

/// Named arrays, each with its share if the ranks hold different rows of it.
pub(crate) type Arrays<'a> = Vec<(String, Option<Share>, &'a mut Ensemble)>;

/// The calls are listed in the order of a step. Results are whole on every rank.
pub(crate) trait Estimator {
    /// Carries the estimate to the end of `step`.
    fn forecast(&mut self, step: usize) -> Result<()>;

    /// Widens the forecast within the reach of `observations`.
    fn inflate(&mut self, _observations: &[Observation]) -> Result<()> {
        Ok(())
    }

    /// What the current estimate implies for each observation.
    fn predict(&mut self, observations: &[Observation]) -> Result<Vec<Moments>>;

    /// Corrects the estimate by the used ones of the observations that were last predicted, of which there is
    /// at least one. Returns the number of cells where π fell back on the EnKF.
    fn analyse(&mut self, innovations: &Innovations) -> Result<usize>;

    /// Adds this step's source to the running sums of the periods that it overlaps.
    fn accumulate(&mut self);

    /// Each cell of the current state, or of the smoothed variable at a `step` that is still held.
    fn assess(&self, variable: Variable, step: usize, truth: Option<&[f64]>) -> Result<Vec<Assessment>>;

    /// Each region's total over an open period, less that of the prior mean.
    fn departures(&self, period: usize) -> Result<Vec<Moments>>;

    fn parameters(&self) -> Vec<Moments> {
        Vec::new()
    }

    /// Moves the lag window on, and drops the sums that have closed.
    fn shift(&mut self) -> Result<()>;

    /// All that the steps after `step` depend on, for a checkpoint to read or to overwrite.
    fn arrays(&mut self, step: usize) -> Arrays<'_>;

    /// This rank's cells of the current state or of the source's control, where there is an ensemble.
    fn ensemble(&self, _variable: Variable) -> Option<(&Share, &Ensemble)> {
        None
    }

    /// The inflation of the next step, where it is adaptive.
    fn inflation(&self) -> Option<f64> {
        None
    }
}
