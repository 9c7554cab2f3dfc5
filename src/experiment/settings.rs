//! Everything that defines one experiment.

use super::{Parameter, Receptor, SourcePrior, Twin};
use crate::analysis::window::Lags;
use crate::analysis::{Algorithm, Filter, FilterKey, Mode};
use crate::clock::Clock;
use crate::diagnostics::{Product, Stage, Totals, Variable};
use crate::model::{Model, Transport};
use crate::observation::Network;
use crate::space::field::Field;
use crate::space::grid::Grid;
use crate::{Error, Result};
use std::ops::RangeInclusive;
use std::sync::Arc;

#[derive(Clone, Debug)]
pub(crate) struct StatePrior {
    pub mean: Field,
    pub sd: f64,
    pub correlation_length: f64,
    /// The spread of a chaotic model's own climate, where that is known.
    pub climate: Option<f64>,
}

/// What a run keeps.
#[derive(Clone, Debug)]
pub(crate) struct Storage {
    /// The fields of every this many steps.
    pub every: usize,
    pub members: bool,
    pub observations: bool,
    /// In steps; by default, every few minutes.
    pub checkpoint_every: Option<usize>,
    /// Of the grid's coordinate.
    pub length_unit: Option<String>,
}

impl Default for Storage {
    fn default() -> Self {
        Self { every: 1, members: false, observations: true, checkpoint_every: None, length_unit: None }
    }
}

#[derive(Clone)]
pub(crate) struct Settings {
    pub seed: u64,
    pub model: Arc<dyn Model>,
    /// The same model, where it is the built-in transport.
    pub transport: Option<Arc<Transport>>,
    pub clock: Clock,
    pub state: StatePrior,
    pub source: Option<SourcePrior>,
    pub parameters: Vec<Parameter>,
    pub network: Arc<Network>,
    pub twin: Option<Twin>,
    pub filter: Filter,
    pub scored: RangeInclusive<usize>,
    /// Lags below the filter's that are scored too.
    pub scored_lags: Vec<usize>,
    pub totals: Option<Totals>,
    pub influence: Option<Receptor>,
    pub storage: Storage,
}

impl Settings {
    /// The settings, unless some make no sense or do not go together.
    pub(crate) fn checked(mut self) -> Result<Self> {
        self.filter = self.filter.checked()?;
        Error::unless(self.storage.every > 0, "output.every", "must be at least 1")?;
        self.storage.every = self.storage.every.min(self.clock.steps);
        let state = format!("prior.{}", self.name_of(Variable::State));
        Error::if_negative(&format!("{state}.sd"), self.state.sd)?;
        Error::if_negative(&format!("{state}.correlation_length"), self.state.correlation_length)?;
        self.source.iter().try_for_each(SourcePrior::check)?;
        self.parameters.iter().try_for_each(Parameter::check)?;
        let (first, last, steps) = (*self.scored.start(), *self.scored.end(), self.clock.steps);
        let outside = format!("[{first}, {last}] must be a first and a last step from 1 to {steps}");
        Error::unless(1 <= first && first <= last && first <= steps, "score.steps", &outside)?;
        let flux_only = self.filter.mode == Mode::FluxOnly;
        Error::unless(!flux_only || self.source.is_some(), "filter.mode", "needs a model with a source")?;
        let name = self.filter.name();
        let refuse =
            |what: &str| Err(Error::setting("filter.scheme", format!("`{name}` {what}; choose `letkf`")));
        let algorithm = self.filter.algorithm;
        if !self.parameters.is_empty() && !algorithm.cycles() && algorithm != Algorithm::Free {
            return refuse("cannot estimate parameters or biases");
        }
        match self.nonlinearity() {
            Some(cause) if algorithm == Algorithm::Kalman => {
                refuse(&format!("is for linear problems, and {cause}"))
            }
            _ => Ok(self),
        }
    }

    /// Why the exact filter does not apply, if it does not.
    pub(crate) fn nonlinearity(&self) -> Option<&'static str> {
        let causes = [
            (self.transport.is_none() && !self.model.is_linear(), "this model is not linear"),
            (self.source.as_ref().is_some_and(|source| source.positive), "a positive source is not"),
            (
                self.network.blocks.iter().any(|block| block.operator.is_some()),
                "an operator of your own may not be",
            ),
            (!self.parameters.is_empty(), "it estimates no parameters"),
        ];
        causes.into_iter().find_map(|(holds, cause)| holds.then_some(cause))
    }

    pub(crate) fn grid(&self) -> &Grid {
        self.model.grid()
    }

    /// `None` for the exact filter.
    pub(crate) fn members(&self) -> Option<usize> {
        self.filter.algorithm.uses(FilterKey::Members).then_some(self.filter.members)
    }

    pub(crate) fn name_of(&self, variable: Variable) -> &'static str {
        match variable {
            Variable::Source => "source",
            Variable::State if self.source.is_some() => "concentration",
            Variable::State => "state",
        }
    }

    pub(crate) fn variables(&self) -> impl Iterator<Item = Variable> + use<> {
        std::iter::once(Variable::State).chain(self.source.is_some().then_some(Variable::Source))
    }

    /// The variable whose earlier steps the smoother corrects.
    pub(crate) fn smoothed(&self) -> Variable {
        if self.source.is_some() { Variable::Source } else { Variable::State }
    }

    pub(crate) fn lags(&self) -> Lags {
        let (steps, width) = (self.clock.steps, self.source.as_ref().map_or(1, |source| source.window));
        Lags { lag: self.filter.lag.min(steps), width: width.min(steps), steps }
    }

    pub(crate) fn products(&self) -> Vec<Product> {
        let product = |variable, stage, suffix: &str| Product {
            name: format!("{}_{suffix}", self.name_of(variable)),
            variable,
            stage,
        };
        let mut products: Vec<_> =
            self.variables().map(|variable| product(variable, Stage::Analysis, "analysis")).collect();
        let between =
            (1..self.lags().lag).filter(|lag| self.twin.is_some() && self.scored_lags.contains(lag));
        products
            .extend(between.map(|lag| product(self.smoothed(), Stage::Lagged(lag), &format!("lag{lag}"))));
        if self.source.is_some() || self.filter.lag > 0 {
            products.push(product(self.smoothed(), Stage::Smoothed, "smoothed"));
        }
        products
    }

    pub(crate) fn stores(&self, step: usize) -> bool {
        step.is_multiple_of(self.storage.every)
    }
}
