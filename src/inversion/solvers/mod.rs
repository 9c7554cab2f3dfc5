//! The ways to solve an inversion. Each is one file, and one line of [`SOLVERS`].

pub(super) mod ensemble;
pub(super) mod exact;

use super::InverseProblem;
use super::outcome::Posterior;
use crate::analysis::Family;
use crate::{Error, Result};

/// The first that serves a problem solves it.
const SOLVERS: &[&dyn Solver] = &[&exact::Exact, &EnsembleSolver];

pub(super) trait Solver {
    /// Whether the problem's settings choose this solver.
    fn serves(&self, problem: &InverseProblem) -> bool;

    /// Refuses a problem that it is chosen for but cannot solve.
    fn check(&self, problem: &InverseProblem) -> Result<()>;

    /// How many numbers it holds at once, besides the sensitivities and the maps.
    fn numbers_held(&self, problem: &InverseProblem) -> f64;

    /// The maps' errors take as long as all the rest, so they are left out unless `with_maps`.
    fn solve(&self, problem: &InverseProblem, with_maps: bool) -> Result<Posterior>;
}

/// The solver that the settings of `problem` choose.
pub(super) fn of(problem: &InverseProblem) -> Result<&'static dyn Solver> {
    SOLVERS.iter().copied().find(|solver| solver.serves(problem)).ok_or_else(|| {
        let name = problem.filter.name();
        let remedy = "choose `kalman`, `letkf` or `esmda`";
        Error::setting("filter.scheme", format!("`{name}` needs a model that steps through time; {remedy}"))
    })
}

struct EnsembleSolver;

impl Solver for EnsembleSolver {
    fn serves(&self, problem: &InverseProblem) -> bool {
        matches!(problem.filter.algorithm.family(), Family::Sequential | Family::IteratedRun)
    }

    fn check(&self, problem: &InverseProblem) -> Result<()> {
        let unplaced = problem.inputs.places.iter().position(|place| place[0].is_nan() || place[1].is_nan());
        let Some(station) = unplaced.filter(|_| problem.filter.localisation.is_some()) else { return Ok(()) };
        let name = &problem.network.stations[station].name;
        let lack =
            format!("needs the place of {name}, and neither its footprints nor its observations give one");
        Err(Error::setting("filter.localisation", lack))
    }

    fn numbers_held(&self, problem: &InverseProblem) -> f64 {
        let columns = problem.filter.members as f64 + problem.witnesses() as f64;
        3.0 * columns * (problem.unknowns() + problem.observations.len()) as f64
    }

    fn solve(&self, problem: &InverseProblem, with_maps: bool) -> Result<Posterior> {
        ensemble::posterior(problem, with_maps)
    }
}
