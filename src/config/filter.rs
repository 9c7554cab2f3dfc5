//! The `[filter]` table.

use crate::Result;
use crate::analysis::{Algorithm, Covariance, Filter, Localisation, Mode};

#[derive(Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct FilterTable {
    #[serde(default)]
    scheme: Algorithm,
    members: Option<usize>,
    lag: Option<usize>,
    localisation: Option<Localisation>,
    inflation: Option<f64>,
    adaptive_inflation: Option<bool>,
    relax_to_prior_spread: Option<f64>,
    relax_to_prior_perturbations: Option<f64>,
    rotate: Option<bool>,
    mode: Option<Mode>,
    covariance: Option<Covariance>,
}

impl FilterTable {
    /// The checked filter, and a note if it ignores any key. `unused` are those that the command ignores.
    pub(crate) fn read(&self, unused: &[&str]) -> Result<(Filter, Option<String>)> {
        let (mut filter, mut ignored) = (Filter::new(self.scheme), Vec::new());
        macro_rules! take {
            ($($key:ident),*) => { $(match (self.$key, stringify!($key)) {
                (Some(value), key) if self.scheme.uses(key) && !unused.contains(&key) => filter.$key = value.into(),
                (Some(_), key) => ignored.push(format!("filter.{key}")),
                (None, _) => {}
            })* };
        }
        take!(members, lag, localisation, inflation, adaptive_inflation, rotate, mode, covariance);
        take!(relax_to_prior_spread, relax_to_prior_perturbations);
        let note =
            format!("ignored, as `{}` has no use for it here: {}", self.scheme.name(), ignored.join(", "));
        Ok((filter.checked()?, (!ignored.is_empty()).then_some(note)))
    }
}
