//! What a job runs: a model that steps through time, or an inversion through footprints.

use crate::Result;
use crate::analysis::Filter;
use crate::clock::Clock;
use crate::cycle::Settings;
use crate::diagnostics::Variable;
use crate::inversion::InverseProblem;
use crate::observation::Network;
use crate::team::Team;

#[derive(Clone)]
pub(crate) enum Subject {
    Cycle(Box<Settings>),
    Inversion(Box<InverseProblem>),
}

/// The same expression for either kind.
macro_rules! either {
    ($subject:expr, $one:ident => $value:expr) => {
        match $subject {
            Subject::Cycle($one) => $value,
            Subject::Inversion($one) => $value,
        }
    };
}

impl Subject {
    pub(crate) fn cycle(&self) -> Option<&Settings> {
        if let Self::Cycle(settings) = self { Some(settings) } else { None }
    }

    pub(crate) fn cycle_mut(&mut self) -> Option<&mut Settings> {
        if let Self::Cycle(settings) = self { Some(settings) } else { None }
    }

    pub(crate) fn filter(&self) -> &Filter {
        either!(self, one => &one.filter)
    }

    pub(crate) fn filter_mut(&mut self) -> &mut Filter {
        either!(self, one => &mut one.filter)
    }

    pub(crate) fn clock(&self) -> &Clock {
        either!(self, one => &one.clock)
    }

    pub(crate) fn network(&self) -> &Network {
        either!(self, one => &one.network)
    }

    pub(crate) fn members(&self) -> Option<usize> {
        either!(self, one => one.members())
    }

    /// With another filter, which is not checked.
    pub(crate) fn with_filter(&self, filter: Filter) -> Self {
        let mut other = self.clone();
        *other.filter_mut() = filter;
        other
    }

    pub(crate) fn with_seed(&self, seed: u64) -> Self {
        let mut other = self.clone();
        either!(&mut other, one => one.seed = seed);
        other
    }

    /// Refuses a filter that does not suit it, and a size that does not fit in memory.
    pub(crate) fn checked(self) -> Result<Self> {
        match self {
            Self::Cycle(settings) => {
                let settings = settings.checked()?;
                settings.size().require(&Team::solo())?;
                Ok(Self::Cycle(Box::new(settings)))
            }
            Self::Inversion(inversion) => Ok(Self::Inversion(Box::new(inversion.checked()?))),
        }
    }

    pub(crate) fn is_twin(&self) -> bool {
        match self {
            Self::Cycle(settings) => settings.twin.is_some(),
            Self::Inversion(inversion) => inversion.is_twin,
        }
    }

    /// The memory of a run in one process.
    pub(crate) fn bytes(&self) -> f64 {
        match self {
            Self::Cycle(settings) => settings.size().bytes(&Team::solo()),
            Self::Inversion(inversion) => inversion.bytes(),
        }
    }

    /// The variable that later observations correct.
    pub(crate) fn smoothed(&self) -> Variable {
        self.cycle().map_or(Variable::Source, Settings::smoothed)
    }

    pub(crate) fn name_of(&self, variable: Variable) -> &'static str {
        self.cycle().map_or("source", |settings| settings.name_of(variable))
    }

    /// The first and the last step that are scored.
    pub(crate) fn scored(&self) -> [usize; 2] {
        let steps = self.clock().steps;
        self.cycle()
            .map_or([1, steps], |settings| [*settings.scored.start(), steps.min(*settings.scored.end())])
    }

    /// Whether a run states its errors, and not only its spread.
    pub(crate) fn has_errors(&self) -> bool {
        match self {
            Self::Cycle(settings) => settings.has_errors(),
            Self::Inversion(inversion) => inversion.members().is_none() || inversion.witnesses() > 0,
        }
    }

    /// Why the exact solution does not apply, if it does not.
    pub(crate) fn nonlinearity(&self) -> Option<String> {
        match self {
            Self::Cycle(settings) => settings.nonlinearity().map(|cause| cause.to_string()),
            Self::Inversion(inversion) => {
                (!inversion.is_linear()).then(|| "a positive source is not".to_owned())
            }
        }
    }

    /// The cells across the domain and its length, in the unit of a radius.
    pub(crate) fn extent(&self) -> (usize, f64) {
        match self {
            Self::Cycle(settings) => {
                (settings.grid().cells(), settings.grid().bounds().1 - settings.grid().bounds().0)
            }
            Self::Inversion(inversion) => {
                let latitudes = &inversion.inputs.grid.latitudes;
                let degrees = (latitudes[latitudes.len() - 1] - latitudes[0]).abs();
                (latitudes.len(), 8.0 * (degrees.to_radians() * crate::space::EARTH_RADIUS / 8.0).round())
            }
        }
    }
}
