//! The `[model]` table.

use crate::config::parse_value;
use crate::config::values::Context;
use crate::model::{Coefficients, Lorenz63, Lorenz96, MOST_SUBSTEPS, Model, Transport};
use crate::space::field::Field;
use crate::space::grid::{Geometry, Grid};
use crate::{Error, Result};
use serde::Deserialize;
use std::collections::BTreeMap;
use std::sync::Arc;
use toml::Value;

/// The keys that every kind of model takes.
const FOR_ALL: [&str; 4] = ["kind", "unit", "function", "parameters"];

/// The others that hold for a function too.
const BESIDE_A_FUNCTION: [&str; 5] = ["geometry", "cells", "length", "length_unit", "substeps"];

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    #[default]
    Transport,
    Lorenz96,
    Lorenz63,
}

impl Kind {
    /// The keys that it takes, besides those for all.
    fn keys(self) -> &'static [&'static str] {
        match self {
            Self::Transport => &[
                "geometry",
                "cells",
                "length",
                "length_unit",
                "velocity",
                "diffusivity",
                "lifetime",
                "inflow",
                "substeps",
            ],
            Self::Lorenz96 => &["cells", "forcing", "substeps"],
            Self::Lorenz63 => &["sigma", "rho", "beta", "substeps"],
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ModelTable {
    #[serde(default)]
    kind: Kind,
    #[serde(default)]
    geometry: Geometry,
    cells: Option<usize>,
    length: Option<f64>,
    pub length_unit: Option<String>,
    pub unit: Option<String>,
    velocity: Option<Value>,
    diffusivity: Option<Value>,
    lifetime: Option<Value>,
    inflow: Option<Value>,
    forcing: Option<f64>,
    sigma: Option<f64>,
    rho: Option<f64>,
    beta: Option<f64>,
    substeps: Option<usize>,
    /// Takes the place of the built-in model's equations.
    function: Option<String>,
    /// For the function to read.
    parameters: Option<BTreeMap<String, f64>>,
    /// The keys that the function leaves unused.
    #[serde(skip)]
    pub replaced: Vec<String>,
}

/// A parameter that a model can estimate.
#[derive(Clone)]
pub(super) struct Estimable {
    pub name: String,
    /// What the model has if it is not estimated.
    pub value: Option<f64>,
    pub positive: bool,
}

#[derive(Clone)]
pub(super) struct Built {
    pub model: Arc<dyn Model>,
    pub transport: Option<Arc<Transport>>,
    pub parameters: Vec<Estimable>,
    pub is_function: bool,
    pub has_source: bool,
    /// Those that the cycle takes, if the config gives them.
    substeps: Option<usize>,
}

impl Built {
    /// How many times the cycle calls the model in a step. `key` is the model's table, and `guess` gives the value of
    /// a parameter that takes the place of the model's own.
    pub(super) fn substeps(
        &self,
        key: &str,
        guess: impl Fn(&str) -> Option<f64>,
        context: &Context,
    ) -> usize {
        let Some(transport) = &self.transport else { return self.substeps.unwrap_or(1) };
        let needed = transport.needed_substeps(context.clock.step, guess);
        let substeps = self.substeps.unwrap_or(needed.min(MOST_SUBSTEPS));
        if substeps < needed && key == "model" {
            context.warn(format!(
                "each step has {substeps} substeps, but it takes {needed} to keep the Courant number at or below 1 and \
                 the loss in each at or below 2 %, so the source may be biased; raise model.substeps or shorten the step"
            ));
        }
        substeps
    }

    /// The default `substeps` leave the diffusion out. A twin's truth shares that error, but real data do not.
    pub(super) fn doubt_mixing(
        &self,
        substeps: usize,
        guess: impl Fn(&str) -> Option<f64>,
        context: &Context,
    ) {
        let needed =
            self.transport.as_ref().map_or(0, |model| model.substeps_to_mix(context.clock.step, guess));
        if substeps < needed {
            context.warn(format!(
                "the diffusion mixes the whole domain so fast that a step takes at least {needed} substeps, and it has \
                 {substeps}, so the totals of regions may be biased; raise model.substeps until they settle"
            ));
        }
    }
}

impl ModelTable {
    pub(super) fn parse(key: &str, table: toml::Table) -> Result<Self> {
        let is_near = |kind: &str| kind.to_lowercase().starts_with("foot");
        let misspelt = table.get("kind").and_then(Value::as_str).is_some_and(is_near);
        Error::unless(!misspelt, &format!("{key}.kind"), "unknown name; did you mean `footprints`?")?;
        let mut parsed: Self = parse_value(key, Value::Table(table.clone()))?;
        let known = parsed.kind.keys();
        let own = || table.keys().filter(|name| !FOR_ALL.contains(&name.as_str()));
        if let Some(name) = own().find(|name| !known.contains(&name.as_str())) {
            let problem = format!("this kind of model takes only {}", known.join(", "));
            return Err(Error::setting(format!("{key}.{name}"), problem));
        }
        Error::unless(
            parsed.parameters.is_none() || parsed.function.is_some(),
            &format!("{key}.parameters"),
            "are for a model written in Python; to estimate one of this model's, write `prior.parameters`",
        )?;
        let unused =
            own().filter(|name| parsed.function.is_some() && !BESIDE_A_FUNCTION.contains(&name.as_str()));
        parsed.replaced = unused.map(|name| format!("{key}.{name}")).collect();
        Ok(parsed)
    }

    /// A function has a source if the config has a prior for one.
    pub(super) fn has_source(&self, prior_has_source: bool) -> bool {
        self.kind == Kind::Transport && (self.function.is_none() || prior_has_source)
    }

    pub(super) fn cells(&self) -> Result<usize> {
        let cells = match self.kind {
            Kind::Transport => {
                self.cells.ok_or_else(|| Error::setting("model.cells", "is missing; add it"))?
            }
            Kind::Lorenz96 => self.cells.unwrap_or(40),
            Kind::Lorenz63 => 3,
        };
        let least = if self.kind == Kind::Lorenz96 { 4 } else { 1 };
        Error::unless(cells >= least, "model.cells", &format!("must be at least {least}")).map(|()| cells)
    }

    pub(super) fn grid(&self) -> Result<Grid> {
        let cells = self.cells()?;
        match (self.kind, self.geometry, self.length) {
            (Kind::Lorenz96 | Kind::Lorenz63, ..) => Grid::periodic(cells, cells as f64),
            (_, Geometry::Latitude, None) => Grid::latitude(cells),
            (_, Geometry::Latitude, _) => {
                Err(Error::setting("model.length", "the globe runs from -90 to 90; remove it"))
            }
            (_, geometry, Some(length)) => Grid::new(geometry, cells, length),
            (_, geometry, None) if self.function.is_some() => Grid::new(geometry, cells, cells as f64),
            (_, _, None) => Err(Error::setting("model.length", "is missing; add the domain's length")),
        }
    }

    /// The mean and the sd that a Lorenz model customarily starts from.
    pub(super) fn customary_start(&self, grid: &Grid) -> Option<(Field, f64)> {
        let (mean, variance): (Vec<f64>, f64) = match self.kind {
            Kind::Transport => return None,
            Kind::Lorenz96 => ((0..grid.cells()).map(|cell| f64::from(cell == 0)).collect(), 0.001),
            Kind::Lorenz63 => (vec![1.509, -1.531, 25.46], 2.0),
        };
        Some((Field::by_cell(grid, mean), variance.sqrt()))
    }

    fn forcing(&self) -> f64 {
        self.forcing.unwrap_or(8.0)
    }

    /// σ, ρ and β.
    fn convection(&self) -> [f64; 3] {
        [self.sigma.unwrap_or(10.0), self.rho.unwrap_or(28.0), self.beta.unwrap_or(8.0 / 3.0)]
    }

    /// About the standard deviation of a Lorenz model's free run: 3.6 and 8.6 at the usual settings.
    pub(super) fn climate(&self) -> Option<f64> {
        let [_, rho, beta] = self.convection();
        match self.kind {
            _ if self.function.is_some() => None,
            Kind::Transport => None,
            Kind::Lorenz96 => Some(0.91 * self.forcing().abs().powf(2.0 / 3.0)),
            Kind::Lorenz63 => Some((rho * beta).abs().sqrt()),
        }
    }

    /// `key` is this table's.
    pub(super) fn build(&self, key: &str, has_source: bool, context: &Context) -> Result<Built> {
        let (grid, substeps) = (context.grid.clone(), self.substeps.unwrap_or(1));
        Error::unless(substeps > 0, &format!("{key}.substeps"), "must be at least 1")?;
        if let Some(name) = &self.function {
            return self.own(key, name, has_source, context);
        }
        let chaotic = |model: Arc<dyn Model>, parameters: &[(&'static str, f64)]| {
            let parameters = parameters.iter().map(|&(name, value)| Estimable {
                name: name.to_owned(),
                value: Some(value),
                positive: false,
            });
            let parameters = parameters.collect();
            Ok(Built { model, transport: None, parameters, is_function: false, has_source, substeps: None })
        };
        match self.kind {
            Kind::Transport => self.transport(key, context),
            Kind::Lorenz96 => {
                let forcing = self.forcing();
                chaotic(Arc::new(Lorenz96 { grid, forcing, substeps }), &[("forcing", forcing)])
            }
            Kind::Lorenz63 => {
                let [sigma, rho, beta] = self.convection();
                chaotic(
                    Arc::new(Lorenz63 { grid, sigma, rho, beta, substeps }),
                    &[("sigma", sigma), ("rho", rho), ("beta", beta)],
                )
            }
        }
    }

    fn own(&self, key: &str, name: &str, has_source: bool, context: &Context) -> Result<Built> {
        let function = context.document.supplied.function(&format!("{key}.function"), name)?;
        if !self.replaced.is_empty() && key == "model" {
            context.note(format!(
                "ignored, as a function takes the model's place: {}",
                self.replaced.join(", ")
            ));
        }
        let values = self.parameters.clone().unwrap_or_default();
        let estimable = |(name, &value): (&String, &f64)| Estimable {
            name: name.clone(),
            value: Some(value),
            positive: false,
        };
        Ok(Built {
            parameters: values.iter().map(estimable).collect(),
            model: function.model(context.grid.clone(), values),
            transport: None,
            is_function: true,
            has_source,
            substeps: self.substeps,
        })
    }

    fn transport(&self, key: &str, context: &Context) -> Result<Built> {
        let inflow = context.field(&format!("{key}.inflow"), self.inflow.as_ref())?;
        let lifetime =
            self.lifetime.as_ref().map(|lifetime| context.field(&format!("{key}.lifetime"), Some(lifetime)));
        let open = inflow.constant() == Some(0.0) || self.geometry == Geometry::Open;
        Error::unless(
            open,
            &format!("{key}.inflow"),
            "needs geometry = \"open\"; nothing enters the others",
        )?;
        let coefficients = Coefficients {
            velocity: context.field(&format!("{key}.velocity"), self.velocity.as_ref())?,
            diffusivity: context.field(&format!("{key}.diffusivity"), self.diffusivity.as_ref())?,
            lifetime: lifetime.transpose()?,
            inflow,
        };
        let model = Arc::new(Transport::new(key, context.grid.clone(), coefficients)?);
        let estimable = |name: &str| Estimable {
            name: name.to_owned(),
            value: model.parameter(name),
            positive: name != "velocity",
        };
        Ok(Built {
            parameters: Transport::PARAMETERS.map(estimable).into(),
            transport: Some(model.clone()),
            is_function: false,
            has_source: true,
            substeps: self.substeps,
            model,
        })
    }
}
