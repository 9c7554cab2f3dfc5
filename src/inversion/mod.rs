//! An inversion through footprints. It has no time loop: all observations meet all unknowns at once.
//!
//! y = y₀ + H z + ε, where y₀ is what the prior mean implies. docs/footprints.md has the equations.

mod component;
mod outcome;
mod prior_moments;
mod rows;
mod solvers;
mod truth;

pub(crate) use component::{Component, Design, Link, Pattern, Sum};
pub(crate) use outcome::{FIELD, Maps, Outcome};
pub(crate) use rows::{Row, Values};
pub(crate) use truth::GivenTruth;

use crate::analysis::{Algorithm, DEFAULT_WITNESSES, Filter, FilterKey};
use crate::clock::Clock;
use crate::diagnostics::{Term, Totals};
use crate::ensemble::Ensemble;
use crate::observation::noise::{Lasting, Noise};
use crate::observation::{Network, Observation};
use crate::space::lat_lon::LatLon;
use crate::team::machine::require_memory;
use crate::{Error, Result};
use component::Fields;
use solvers::exact;
use std::sync::Arc;

/// The keys under `[filter]` that only a cycle has a use for.
pub(crate) const UNUSED: [FilterKey; 5] = {
    use FilterKey::*;
    [Lag, SmoothConcentration, AdaptiveInflation, Mode, Covariance]
};

/// A kind of source, with an inventory and unknowns of its own.
pub(crate) struct Sector {
    pub name: String,
    /// The prior flux in each step, in mol/m²/s.
    pub means: Vec<Arc<[f64]>>,
    /// The unknowns are departures of a factor on the prior from 1, and not of the flux.
    pub has_factors: bool,
    /// Each cell's region, if the unknowns are by region.
    pub regions: Option<Vec<Option<usize>>>,
    pub design: Arc<Design>,
    /// The prior mean of each of the design's answers.
    pub totals: Vec<f64>,
}

impl Sector {
    /// The place whose unknown moves `cell`, and the flux for each unit of that.
    fn slope(&self, step: usize, cell: usize) -> Option<(usize, f64)> {
        let place = self.regions.as_ref().map_or(Some(cell), |regions| regions[cell])?;
        Some((place, if self.has_factors { self.means[step][cell] } else { 1.0 }))
    }
}

/// The boundary's factors, or a block's offsets.
#[derive(Clone)]
pub(crate) struct Parameters {
    pub names: Vec<String>,
    pub mean: f64,
}

/// What the files say. It does not depend on the sizes of the errors or on the filter.
pub(crate) struct Inputs {
    pub grid: LatLon,
    pub sectors: Vec<Sector>,
    pub totals: Totals,
    /// The region of each cell among the totals' named ones.
    pub outlines: Vec<Option<usize>>,
    /// With the stations, the counts and the files.
    pub network: Network,
    /// Each station's degrees north and east, or NaN.
    pub places: Vec<[f64; 2]>,
    /// In order of time, each with its own error alone.
    pub observations: Vec<Observation>,
    /// What the prior's fluxes add to each.
    pub enhancements: Vec<f64>,
    /// The names of the boundary's terms, and those terms as observations × names.
    pub boundary: (Vec<String>, Ensemble),
    pub truth: Option<GivenTruth>,
}

#[derive(Clone)]
pub(crate) struct InverseProblem {
    pub seed: u64,
    pub clock: Clock,
    pub filter: Filter,
    pub inputs: Arc<Inputs>,
    /// The inputs' network, with the stations that are withheld.
    pub network: Network,
    /// One for each sector, and then one for each set of `parameters`.
    pub components: Vec<Component>,
    pub parameters: Vec<Parameters>,
    /// With their whole independent errors.
    pub observations: Vec<Observation>,
    /// By station.
    pub lasting: Vec<Lasting>,
    /// y₀.
    pub expected: Vec<f64>,
    pub is_twin: bool,
    /// How many times the stations are split into two halves.
    pub halves: usize,
}

/// One of the sums whose errors are wanted: for each component, the index among its design's answers if it has a part.
type Answer = Vec<Option<usize>>;

impl InverseProblem {
    /// The inversion, unless its filter does not suit it or it would not fit in memory.
    pub(crate) fn checked(mut self) -> Result<Self> {
        self.filter = self.filter.checked()?;
        let refuse = |problem: &str| {
            Err(Error::setting("filter.scheme", format!("`{}` {problem}", self.filter.name())))
        };
        match self.filter.algorithm {
            Algorithm::Kalman if !self.is_linear() => {
                return refuse("is for linear problems, and a positive source is not; choose `esmda`");
            }
            Algorithm::Enoi | Algorithm::Climatology | Algorithm::Ienks => {
                return refuse("needs a model that steps through time; choose `kalman`, `letkf` or `esmda`");
            }
            _ => {}
        }
        let unplaced = self.inputs.places.iter().position(|place| place[0].is_nan() || place[1].is_nan());
        if let Some(station) = unplaced.filter(|_| self.filter.localisation.is_some()) {
            let name = &self.network.stations[station].name;
            let problem = format!(
                "needs the place of {name}, and neither its footprints nor its observations give one"
            );
            return Err(Error::setting("filter.localisation", problem));
        }
        let fitted = self.network.stations.iter().filter(|station| !station.withheld).count();
        let problem = "needs at least two stations that are not withheld; remove it";
        Error::unless(self.halves == 0 || fitted >= 2, "score.halves", problem)?;
        let remedy = "take longer steps or periods, fewer observations or members, or unknowns by region";
        require_memory(self.bytes(), remedy).map(|()| self)
    }

    pub(crate) fn is_linear(&self) -> bool {
        self.components.iter().all(|component| !component.is_positive)
    }

    /// `None` for the exact solution.
    pub(crate) fn members(&self) -> Option<usize> {
        (self.filter.algorithm != Algorithm::Kalman).then_some(self.filter.members)
    }

    pub(crate) fn witnesses(&self) -> usize {
        let by_default = if self.filter.custom.is_some() { 0 } else { DEFAULT_WITNESSES };
        self.members().map_or(0, |_| self.filter.witnesses.unwrap_or(by_default))
    }

    pub(crate) fn unknowns(&self) -> usize {
        self.components.iter().map(Component::unknowns).sum()
    }

    /// The memory that it needs besides the footprints, which are held already.
    pub(crate) fn bytes(&self) -> f64 {
        let [unknowns, observations, answers] =
            [self.unknowns(), self.observations.len(), self.answers().len()].map(|count| count as f64);
        let rows = self.components.iter().map(|component| (component.design().rows.len() as f64).powi(2));
        let solving = match self.members() {
            Some(members) => 3.0 * (members + self.witnesses()) as f64 * (unknowns + observations),
            None if unknowns < observations => 3.0 * unknowns * (unknowns + observations + answers),
            None => {
                rows.sum::<f64>()
                    + 2.0 * observations * (observations + answers)
                    + 2.0 * component::BATCH as f64 * unknowns
            }
        };
        let maps = (self.clock.steps * self.inputs.grid.cells()) as f64
            * (self.inputs.sectors.len() as f64 + 2.0).powi(2);
        8.0 * (solving + maps + 4.0 * answers * answers)
    }

    /// The totals of all sectors together, then those of each if there are several, and then the parameters.
    fn answers(&self) -> Vec<Answer> {
        let (sectors, count) = (self.inputs.sectors.len(), self.components.len());
        let all = |index: usize| (0..count).map(|component| (component < sectors).then_some(index)).collect();
        let own = |component: usize| {
            let only =
                move |index: usize| (0..count).map(|other| (other == component).then_some(index)).collect();
            (0..self.components[component].design().answers.len()).map(only)
        };
        let apart = (usize::from(sectors == 1)..count).flat_map(own);
        (0..self.inputs.sectors[0].totals.len()).map(all).chain(apart).collect()
    }

    /// A component's part of each of these answers.
    fn parts<'a>(
        &'a self,
        component: usize,
        answers: &'a [Answer],
    ) -> impl Iterator<Item = &'a [Link]> + Clone {
        let own = &self.components[component].design().answers;
        answers.iter().map(move |answer| answer[component].map_or(&[][..], |index| &own[index]))
    }

    /// Its part of each of these observations.
    fn sums<'a>(
        &'a self,
        component: usize,
        observations: &'a [usize],
    ) -> impl Iterator<Item = &'a [Link]> + Clone {
        observations.iter().map(move |&index| &self.components[component].design().observations[index][..])
    }

    /// The indices of the observations that are fitted, or else of those that are withheld.
    fn indices(&self, fitted: bool) -> Vec<usize> {
        (0..self.observations.len())
            .filter(|&index| self.network.withholds(&self.observations[index]) != fitted)
            .collect()
    }

    fn noise(&self, indices: &[usize]) -> Noise<'_> {
        Noise::new(indices.iter().map(|&index| &self.observations[index]).collect(), &self.lasting)
    }

    /// What each column of z implies for each observation and, less its prior mean, for each answer.
    fn implied(&self, unknowns: &[Fields]) -> [Ensemble; 2] {
        let (columns, answers) = (unknowns[0][0].ncols(), self.answers());
        let all: Vec<usize> = (0..self.observations.len()).collect();
        let mut predicted = Ensemble::from_shape_fn((all.len(), columns), |(row, _)| self.expected[row]);
        let mut answered = Ensemble::zeros((answers.len(), columns));
        for (index, (component, unknowns)) in self.components.iter().zip(unknowns).enumerate() {
            let departures = component.departures(unknowns);
            component.evaluate(self.sums(index, &all), &departures, &mut predicted);
            component.evaluate(self.parts(index, &answers), &departures, &mut answered);
        }
        [predicted, answered]
    }

    /// The observations that are fitted, with the terms of their exact likelihood. A positive source counts as linear.
    pub(crate) fn likelihood(&self) -> Result<(Vec<Observation>, Vec<Term>)> {
        let used = self.indices(true);
        let terms = exact::Fit::new(self, &used, 0)?.terms;
        Ok((used.iter().map(|&index| self.observations[index].clone()).collect(), terms))
    }
}
