//! The `[filter]` table.

use crate::Result;
use crate::analysis::{Algorithm, Covariance, Filter, FilterKey, Localisation, Mode};

#[derive(Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct FilterTable {
    #[serde(default)]
    scheme: Algorithm,
    members: Option<usize>,
    witnesses: Option<usize>,
    lag: Option<usize>,
    smooth_concentration: Option<bool>,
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
    pub(crate) fn read(&self, unused: &[FilterKey]) -> Result<(Filter, Option<String>)> {
        let mut filter = Filter::new(self.scheme);
        let mut ignored = Vec::new();
        let used = |key: FilterKey| self.scheme.uses(key) && !unused.contains(&key);
        macro_rules! take {
            ($($field:ident: $key:ident),*) => { $(match self.$field {
                Some(value) if used(FilterKey::$key) => filter.$field = value.into(),
                Some(_) => ignored.push(concat!("filter.", stringify!($field))),
                None => {}
            })* };
        }
        take!(members: Members, witnesses: Witnesses, lag: Lag, smooth_concentration: SmoothConcentration);
        take!(localisation: Localisation, inflation: Inflation, adaptive_inflation: AdaptiveInflation);
        take!(rotate: Rotate, mode: Mode, covariance: Covariance, relax_to_prior_spread: RelaxToPriorSpread);
        take!(relax_to_prior_perturbations: RelaxToPriorPerturbations);
        let note =
            format!("ignored, as `{}` has no use for it here: {}", self.scheme.name(), ignored.join(", "));
        Ok((filter.checked()?, (!ignored.is_empty()).then_some(note)))
    }
}
