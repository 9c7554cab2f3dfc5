//! The model of `linear` and `diurnal` (Komarov and Popov 2001) and of `extended` (Zuev et al. 2003):
//!
//! xᵢ ← xₙ (1 − βΔrᵢ)(1 − αΔt) + wᵢ at each station, and xₙ ← xₙ (1 − αΔt) + wₙ at the target.
//!
//! No xᵢ feeds the next step. So the state holds their common factor c = xₙ (1 − αΔt) in their place, and wᵢ
//! joins the report's error. That is the same filter at a cost linear, not cubic, in the number of stations.

use super::filter::{Linearised, STATES, StateModel, StateTransition, Vector};
use super::{Finding, StationMethod, StationSample, StationSeries, Tuning};
use crate::jobs::stations::StationPlace;
use std::f64::consts::TAU;

const TARGET: usize = 0;
const COMMON: usize = 1;
const MEAN: usize = 2;
const ALPHA: usize = 3;
const BETA: usize = 4;
/// β before this step's noise, which is the one that made the xᵢ.
const EARLIER_BETA: usize = 5;

/// α is per this many hours, and β per this many km.
const HOURS: f64 = 12.0;
const KM: f64 = 1000.0;

pub(super) const FINDINGS: [Finding; 2] = [
    Finding { name: "correlation_time", long_name: "correlation time at the end", unit: Some("h") },
    Finding { name: "correlation_length", long_name: "correlation length at the end", unit: Some("km") },
];

pub(super) struct RelaxationModel<'a> {
    method: StationMethod,
    /// From the target to each station, in 1000 km.
    distances: Vec<f64>,
    longitude: f64,
    step: i64,
    tuning: &'a Tuning,
}

/// 1 − rate × span, not below 0, and its derivative by the rate.
fn decay(rate: f64, span: f64) -> (f64, f64) {
    if rate * span < 1.0 { (1.0 - rate * span, -span) } else { (0.0, 0.0) }
}

fn span(seconds: i64) -> f64 {
    seconds as f64 / (HOURS * 3600.0)
}

fn sparse<const N: usize>(entries: [(usize, f64); N]) -> Vector {
    let mut vector = [0.0; STATES];
    entries.into_iter().for_each(|(index, value)| vector[index] = value);
    vector
}

impl<'a> RelaxationModel<'a> {
    pub(super) fn new(
        method: StationMethod,
        sample: &StationSample,
        target: &StationPlace,
        tuning: &'a Tuning,
    ) -> Self {
        let distances = sample.stations.iter().map(|station| station.distance(target) / KM).collect();
        Self { method, distances, longitude: target.longitude, step: sample.step, tuning }
    }

    /// `value` for `method` alone: a state with no variance stays where it starts.
    fn only(&self, method: StationMethod, value: f64) -> f64 {
        if self.method == method { value } else { 0.0 }
    }

    /// cos(2πt/24 − π) in solar hours at the target for `diurnal`, and 1 for the others.
    fn cycle(&self, time: i64) -> f64 {
        let days = time.rem_euclid(86_400) as f64 / 86_400.0 + self.longitude / 360.0;
        if self.method == StationMethod::Diurnal { -(TAU * days).cos() } else { 1.0 }
    }
}

impl StateModel for RelaxationModel<'_> {
    fn is_centred(&self) -> bool {
        self.method != StationMethod::Diurnal
    }

    fn start(&self) -> (Vector, Vector) {
        let Tuning { alpha, beta, initial_variance, starts_at_zero, .. } = *self.tuning;
        let (alpha, beta) =
            if starts_at_zero && self.method == StationMethod::Extended { (0.0, 0.0) } else { (alpha, beta) };
        let mean = self.only(StationMethod::Diurnal, initial_variance);
        let rate = self.only(StationMethod::Extended, 1.0);
        (
            sparse([(ALPHA, alpha), (BETA, beta)]),
            sparse([(TARGET, initial_variance), (MEAN, mean), (ALPHA, rate), (BETA, rate)]),
        )
    }

    fn advance(&self, state: &Vector, seconds: i64) -> StateTransition {
        let (kept, slope) = decay(state[ALPHA], span(seconds));
        let common = state[TARGET] * kept;
        let row = sparse([(TARGET, kept), (ALPHA, state[TARGET] * slope)]);
        let steps = seconds as f64 / self.step as f64;
        // Over an unusual interval, the noise that keeps the target's long-run variance what it is.
        let usual = decay(state[ALPHA], span(self.step)).0;
        let share = if usual < 1.0 { (1.0 - kept * kept) / (1.0 - usual * usual) } else { steps };
        let walk = self.only(StationMethod::Extended, self.tuning.parameter_noise * steps);
        let same = |index| sparse([(index, 1.0)]);
        StateTransition {
            mean: [common, common, state[MEAN], state[ALPHA], state[BETA], state[BETA]],
            jacobian: [row, row, same(MEAN), same(ALPHA), same(BETA), same(BETA)],
            noise: sparse([
                (TARGET, self.tuning.state_noise * share),
                (MEAN, self.only(StationMethod::Diurnal, self.tuning.mean_noise * steps)),
                (ALPHA, walk),
                (BETA, walk),
            ]),
        }
    }

    fn at_station(&self, state: &Vector, station: usize, time: i64) -> (Linearised, f64) {
        let distance = self.distances[station];
        let cycle = self.cycle(time);
        let (kept, slope) = match self.method {
            // Centred values sum to zero, so a fitted factor must be free to go negative far from the target.
            StationMethod::Extended => (1.0 - state[EARLIER_BETA] * distance, -distance),
            _ => decay(state[EARLIER_BETA], distance),
        };
        let reading = Linearised {
            value: state[MEAN] + cycle * kept * state[COMMON],
            gradient: sparse([
                (MEAN, 1.0),
                (COMMON, cycle * kept),
                (EARLIER_BETA, cycle * slope * state[COMMON]),
            ]),
        };
        (reading, cycle * cycle * self.tuning.state_noise + self.tuning.error.powi(2))
    }

    fn at_target(&self, state: &Vector, time: i64) -> Linearised {
        let cycle = self.cycle(time);
        Linearised {
            value: state[MEAN] + cycle * state[TARGET],
            gradient: sparse([(MEAN, 1.0), (TARGET, cycle)]),
        }
    }

    /// A negative rate is growth without bound, and once α leaves nothing of xₙ no report can bring it back.
    fn constrain(&self, state: &mut Vector) {
        if self.method == StationMethod::Extended {
            state[ALPHA] = state[ALPHA].clamp(0.0, 0.99 / span(self.step));
            state[BETA] = state[BETA].max(0.0);
        }
    }

    fn record(&self, state: &Vector, series: &mut StationSeries) {
        if self.method == StationMethod::Extended {
            series.rates[0].push(state[ALPHA]);
            series.rates[1].push(state[BETA]);
            series.findings = vec![HOURS / state[ALPHA], KM / state[BETA]];
        }
    }
}
