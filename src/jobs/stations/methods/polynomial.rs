//! A second-order surface whose six coefficients are random walks (Komarov et al. 2002).

use super::filter::{Linearised, STATES, StateModel, StateTransition, Vector};
use super::{StationSample, Tuning};
use crate::jobs::stations::place::{Plane, StationPlace};
use std::array::from_fn;

pub(super) struct Polynomial<'a> {
    stations: Vec<Vector>,
    target: Vector,
    step: i64,
    tuning: &'a Tuning,
}

impl<'a> Polynomial<'a> {
    pub(super) fn new(sample: &StationSample, target: &StationPlace, tuning: &'a Tuning) -> Self {
        let plane = Plane::of(&sample.stations);
        let stations = sample.stations.iter().map(|station| plane.basis(station)).collect();
        Self { stations, target: plane.basis(target), step: sample.step, tuning }
    }
}

fn surface(coefficients: &Vector, basis: Vector) -> Linearised {
    Linearised { value: coefficients.iter().zip(basis).map(|(a, b)| a * b).sum(), gradient: basis }
}

impl StateModel for Polynomial<'_> {
    fn is_centred(&self) -> bool {
        false
    }

    fn start(&self) -> (Vector, Vector) {
        ([0.0; STATES], [self.tuning.initial_variance; STATES])
    }

    fn advance(&self, state: &Vector, seconds: i64) -> StateTransition {
        StateTransition {
            mean: *state,
            jacobian: from_fn(|i| from_fn(|j| f64::from(i == j))),
            noise: [self.tuning.state_noise * seconds as f64 / self.step as f64; STATES],
        }
    }

    fn at_station(&self, state: &Vector, station: usize, _time: i64) -> (Linearised, f64) {
        (surface(state, self.stations[station]), self.tuning.error.powi(2))
    }

    fn at_target(&self, state: &Vector, _time: i64) -> Linearised {
        surface(state, self.target)
    }
}
