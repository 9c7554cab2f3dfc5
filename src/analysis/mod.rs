//! The analysis step. A scheme sees rows of an ensemble and predicted observations, and knows no model.
//!
//! The notation is that of docs/schemes.md: N members, m observations, and the scaled terms S, E and d.

#[doc(hidden)]
pub mod bench;
mod filter;
pub(crate) mod inflation;
mod kernel;
mod localisation;
mod plain;
mod scheme;
mod schemes;
mod sweep;
mod terms;
#[cfg(test)]
mod tests;
mod textbook;
mod transform;
mod update;
pub(crate) mod window;

pub use filter::{Algorithm, Filter};
pub(crate) use filter::{Covariance, Localisation, Mode};
pub(crate) use kernel::rotate;
pub use localisation::Taper;
pub(crate) use localisation::{Line, Locality, Neighbourhood};
pub use scheme::{Local, Scheme};
pub(crate) use terms::Batch;
pub(crate) use update::{Evidence, Update};

use crate::linalg::pin_blas;
use crate::{Error, Result};
use kernel::{Kernel, Workspace};
use ndarray::ArrayViewMut2;
use pulp::Arch;
use schemes::{denkf, enkf, enkf_n, ensrf, letkf, pi};
use std::sync::Arc;
use terms::Terms;
use transform::Transform;

/// Cells are analysed in aligned blocks of this many. A cell's result depends on its block and on the
/// observations within that block's reach, and on nothing else.
pub(crate) const CELL_BLOCK: usize = 64;

/// The built-in ways to update an ensemble.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Method {
    Letkf,
    Enkf,
    Pi,
    Denkf,
    Ensrf,
    EnkfN,
}

impl Method {
    /// Whether the scheme needs [`Batch::perturbations`].
    pub(crate) fn perturbs(self) -> bool {
        matches!(self, Self::Enkf | Self::Pi)
    }

    fn transform(self, terms: Terms<'_>) -> Result<Transform<'_>> {
        match self {
            Self::Letkf => letkf::transform(terms),
            Self::Enkf => enkf::transform(terms),
            Self::Pi => pi::transform(terms),
            Self::Denkf => denkf::transform(terms),
            Self::Ensrf => Ok(ensrf::transform(terms)),
            Self::EnkfN => enkf_n::transform(terms),
        }
    }
}

/// What an analysis has to report.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Outcome {
    /// Cells where π had no real root and took the EnKF's update.
    pub pi_fallbacks: usize,
}

enum Rule {
    BuiltIn(Method),
    Custom(Arc<dyn Scheme>),
}

/// A scheme with its workspace, kept from step to step.
pub(crate) struct Analyser {
    rule: Rule,
    current_fields: usize,
    arch: Arch,
    /// One for each thread.
    spaces: Vec<Workspace>,
}

impl Analyser {
    pub(crate) fn new(method: Method) -> Self {
        Self::following(Rule::BuiltIn(method))
    }

    pub(crate) fn custom(scheme: Arc<dyn Scheme>) -> Self {
        Self::following(Rule::Custom(scheme))
    }

    fn following(rule: Rule) -> Self {
        pin_blas();
        Self { rule, current_fields: usize::MAX, arch: Arch::new(), spaces: Vec::new() }
    }

    /// Says that the fields after the first `count` are lagged, so that EnKF-N does not inflate them.
    pub(crate) fn with_current_fields(self, count: usize) -> Self {
        Self { current_fields: count, ..self }
    }

    /// Whether the scheme needs [`Batch::perturbations`].
    pub(crate) fn perturbs(&self) -> bool {
        match &self.rule {
            Rule::BuiltIn(method) => method.perturbs(),
            Rule::Custom(scheme) => scheme.perturbs(),
        }
    }

    /// Updates `fields` in place, on the current rayon pool. Each is cells × members in standard layout,
    /// not centred, and gives each cell one row.
    pub(crate) fn analyse(
        &mut self,
        fields: &mut [ArrayViewMut2<f64>],
        mut batch: Batch,
        locality: Locality,
    ) -> Result<Outcome> {
        if batch.values.is_empty() || fields.iter().all(|field| field.nrows() == 0) {
            return Ok(Outcome::default());
        }
        if !self.perturbs() {
            batch.perturbations = None;
        }
        self.check_shapes(fields, &batch, locality)?;
        let innovations = batch.scale(matches!(self.rule, Rule::BuiltIn(_)))?;
        let terms = batch.terms(&innovations, self.arch);
        let (rule, spaces, current) = (&self.rule, &mut self.spaces, self.current_fields);
        let vectorised = if let Rule::BuiltIn(method) = *rule { Kernel::of(method) } else { None };
        let pi_fallbacks = match (locality, vectorised) {
            (Locality::Global, _) => plain::globally(rule, spaces, fields, current, terms)?,
            (_, Some(kernel)) => kernel.analyse(spaces, fields, terms, locality)?,
            (Locality::Line(line), None) => plain::locally(rule, spaces, fields, current, terms, &line)?,
            (Locality::Listed(listed), None) => plain::locally(rule, spaces, fields, current, terms, listed)?,
        };
        Ok(Outcome { pi_fallbacks })
    }

    fn check_shapes(&self, fields: &[ArrayViewMut2<f64>], batch: &Batch, locality: Locality) -> Result<()> {
        let require = |holds: bool, key: &str, problem: &str| {
            if holds { Ok(()) } else { Err(Error::setting(key, problem)) }
        };
        let fits = |array: &ArrayViewMut2<f64>, shape| array.dim() == shape && array.is_standard_layout();
        let ((cells, members), count) = (fields[0].dim(), batch.values.len());
        require(members >= 2, "members", "an analysis needs at least 2")?;
        require(
            fields.iter().all(|field| fits(field, (cells, members))),
            "fields",
            "all must have one shape, cells × members, in standard layout",
        )?;
        let tabular = "must be observations × members, in standard layout";
        require(fits(&batch.predicted, (count, members)), "predicted", tabular)?;
        let perturbed = batch.perturbations.as_ref().is_some_and(|draws| fits(draws, (count, members)));
        require(perturbed || !self.perturbs(), "perturbations", tabular)?;
        require(batch.errors.len() == count, "errors", "give one for each observation")?;
        if let Locality::Line(line) = locality {
            require(line.centres.len() == cells, "centres", "give one for each cell")?;
            require(line.positions.len() == count, "positions", "give one for each observation")?;
        }
        Ok(())
    }
}

/// The memory that an analysis needs beyond its arguments and one number per observation.
/// If `global`, `local_observations` is the number of all observations in a step.
pub(crate) fn workspace_bytes(
    method: Method,
    members: usize,
    local_observations: usize,
    fields: usize,
    global: bool,
    threads: usize,
) -> usize {
    let order = members.min(local_observations);
    let matrices = if matches!(method, Method::Pi | Method::EnkfN) { 4 } else { 2 } * order * order;
    // LAPACK's workspace, or the lanes' for the LETKF's quadrature.
    let solver = if method == Method::Letkf { 400 } else { 80 } * order;
    let row = if local_observations < members { members + 2 * order } else { members };
    let numbers = if global {
        matrices + threads * (solver + transform::TILE_ROWS * row)
    } else {
        let terms = (1 + usize::from(method.perturbs())) * local_observations * members;
        let lanes =
            Kernel::of(method).and_then(|kernel| kernel.workspace(members, local_observations, fields));
        threads * lanes.unwrap_or(matrices + solver + terms + fields * (members + row))
    };
    numbers * size_of::<f64>()
}
