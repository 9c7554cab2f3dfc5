//! The `[filter]` table.

use super::values::number;
use super::{Supplied, parse_value};
use crate::analysis::{Algorithm, Correlation, Covariance, Filter, FilterKey, Localisation, Mode, Taper};
use crate::{Error, Result};
use toml::Value;

#[derive(Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct FilterTable {
    scheme: Option<Value>,
    members: Option<usize>,
    witnesses: Option<usize>,
    lag: Option<usize>,
    smooth_concentration: Option<bool>,
    localisation: Option<LocalisationTable>,
    iterations: Option<usize>,
    inflation: Option<f64>,
    adaptive_inflation: Option<bool>,
    relax_to_prior_spread: Option<f64>,
    relax_to_prior_perturbations: Option<f64>,
    rotate: Option<bool>,
    mode: Option<Mode>,
    covariance: Option<Covariance>,
}

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, such as { radius = 0.125 }")]
struct LocalisationTable {
    radius: Option<f64>,
    taper: Option<Taper>,
    correlation: Option<Value>,
    stride: Option<usize>,
}

impl LocalisationTable {
    fn read(&self) -> Result<(Option<Localisation>, Option<Correlation>)> {
        let correlation = match &self.correlation {
            None | Some(Value::Boolean(false)) => None,
            Some(Value::Boolean(true)) => Some(Correlation::Significant),
            Some(other) => Some(Correlation::Above(number(other).ok_or_else(|| {
                Error::setting(
                    "filter.localisation.correlation",
                    "must be true, false or a threshold such as 0.3",
                )
            })?)),
        };
        let is_whole = self.radius.is_some() || (self.correlation.is_some() && self.taper.is_none());
        Error::unless(is_whole, "filter.localisation.radius", "is missing; add it")?;
        let taper = self.taper.unwrap_or_default();
        Ok((self.radius.map(|radius| Localisation { radius, taper }), correlation))
    }
}

impl FilterTable {
    /// The checked filter, and a note if it ignores any key. `unused` are those that the command ignores.
    pub(crate) fn read(&self, unused: &[FilterKey], supplied: &Supplied) -> Result<(Filter, Option<String>)> {
        const KEY: &str = "filter.scheme";
        let mut filter = match &self.scheme {
            Some(Value::String(name)) if Supplied::is_name(name) => Filter {
                custom: Some(supplied.function(KEY, name)?.scheme()),
                ..Filter::new(Algorithm::Letkf)
            },
            Some(Value::String(name))
                if ["enks", "etks", "letks", "smoother"].contains(&&*name.to_lowercase()) =>
            {
                return Err(Error::setting(
                    KEY,
                    "every scheme smooths once it has a lag; choose `enkf` or `letkf`, and set filter.lag = 10, say",
                ));
            }
            Some(name) => Filter::new(parse_value(KEY, name.clone())?),
            None => Filter::new(Algorithm::default()),
        };
        let scheme = filter.algorithm;
        let mut ignored = Vec::new();
        let used = |key: FilterKey| scheme.uses(key) && !unused.contains(&key);
        macro_rules! take {
            ($($field:ident: $key:ident),*) => { $(match self.$field {
                Some(value) if used(FilterKey::$key) => filter.$field = value.into(),
                Some(_) => ignored.push(concat!("filter.", stringify!($field))),
                None => {}
            })* };
        }
        take!(members: Members, witnesses: Witnesses, lag: Lag, smooth_concentration: SmoothConcentration);
        match self.localisation.as_ref().map(LocalisationTable::read).transpose()? {
            Some(read) if used(FilterKey::Localisation) => (filter.localisation, filter.correlation) = read,
            Some(_) => ignored.push("filter.localisation"),
            None => {}
        }
        let stride = self.localisation.as_ref().and_then(|table| table.stride);
        filter.stride = stride.filter(|_| used(FilterKey::Localisation)).unwrap_or(1);
        take!(iterations: Iterations, inflation: Inflation, adaptive_inflation: AdaptiveInflation);
        take!(rotate: Rotate, mode: Mode, covariance: Covariance, relax_to_prior_spread: RelaxToPriorSpread);
        take!(relax_to_prior_perturbations: RelaxToPriorPerturbations);
        let note = format!("ignored, as `{}` has no use for it here: {}", filter.name(), ignored.join(", "));
        Ok((filter.checked()?, (!ignored.is_empty()).then_some(note)))
    }
}
