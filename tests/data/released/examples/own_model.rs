//! Your own model and a nonlinear observation operator: a slow leak into a chain of stirred tanks, whose
//! gauges read the logarithm of the concentration. Run it with `cargo run --example own_model`.

use enflux::ndarray::{ArrayView2, ArrayViewMut1, ArrayViewMut2};
use enflux::{
    Algorithm, Experiment, Filter, Grid, Model, Observations, Operator, Prior, Result, Site, Step, Taper,
};

/// Each tank passes a share of its content to the next.
struct Tanks {
    grid: Grid,
    flow: f64,
}

impl Model for Tanks {
    fn grid(&self) -> &Grid {
        &self.grid
    }

    fn advance(&self, step: &Step, mut state: ArrayViewMut2<f64>) -> Result<()> {
        for mut member in state.columns_mut() {
            let mut upstream = 1.0;
            for tank in &mut member {
                *tank += self.flow * step.duration() * (std::mem::replace(&mut upstream, *tank) - *tank);
            }
        }
        Ok(())
    }
}

struct Logarithm;

impl Operator for Logarithm {
    fn predict(&self, site: &Site, state: ArrayView2<f64>, mut predicted: ArrayViewMut1<f64>) {
        for (reading, member) in predicted.iter_mut().zip(state.columns()) {
            let here: f64 = site.neighbours.iter().map(|&(cell, weight)| weight * member[cell]).sum();
            *reading = here.max(0.01).ln();
        }
    }
}

fn main() -> Result<()> {
    let tanks = Tanks { grid: Grid::open(30, 30.0)?, flow: 2.0 };
    let experiment = Experiment::new(tanks, &Prior::new(1.0, 0.05, 2.0), 0.0, 0.1, 200)?
        .source(&Prior::new(0.0, 0.2, 2.0), 0.02)?
        .true_source(|position, _time| 0.4 * (-(position - 12.0).powi(2) / 8.0).exp())?
        .observe(Observations::every(2, 2, 0.02).operator(Logarithm))?
        .score(51..=200);

    let smoother = Filter::new(Algorithm::Letkf).members(40).lag(20).localisation(12.0, Taper::GaspariCohn);
    let error = |filter: &Filter| {
        experiment.run(filter).map(|results| results.rmse("source_smoothed").expect("a twin"))
    };
    let (found, unaided) = (error(&smoother)?, error(&Filter::new(Algorithm::Free))?);
    println!("error of the source: {found:.4} with the gauges, {unaided:.4} without");
    assert!(found < 0.25 * unaided);
    Ok(())
}
