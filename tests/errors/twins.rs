//! How the stated errors of many twins compare with their true ones. The benchmark uses this too.

use serde_json::Value;

/// Makes the shipped `ring.toml` a third as long in space and in time.
pub const SMALL_RING: &str = "model.cells=32 model.length=32 time.steps=32 filter.lag=8 observations.every.cells=4 \
    filter.localisation.radius=12 totals.period=8 totals.regions=none \
    totals.regions={a=[0,8],b=[8,16],c=[16,24],d=[24,32]}";

/// Their summaries.
pub struct Twins(Vec<Value>);

impl FromIterator<Value> for Twins {
    fn from_iter<I: IntoIterator<Item = Value>>(summaries: I) -> Self {
        Self(summaries.into_iter().collect())
    }
}

impl Twins {
    /// The per cent of the `totals` or `parameters` that lie within `sds` times their `spread` of the truth.
    pub fn covered(&self, of: &str, spread: &str, sds: f64) -> f64 {
        let all = self.0.iter().flat_map(|summary| summary[of].as_array().expect("a list"));
        let holds = |one: &Value| {
            let [found, truth, spread] =
                ["posterior", "true", spread].map(|key| one[key].as_f64().expect(key));
            (found - truth).abs() <= sds * spread
        };
        let held: Vec<bool> = all.map(holds).collect();
        100.0 * held.iter().filter(|&&holds| holds).count() as f64 / held.len() as f64
    }

    /// The same for the totals' intervals of 68 % and of 95 %.
    pub fn coverage(&self) -> [f64; 2] {
        [1.0, 1.96].map(|sds| self.covered("totals", "posterior_spread", sds))
    }

    /// The root mean square over the twins of one field's `rmse`, `expected_error` or `spread`.
    pub fn typical(&self, score: &str, field: &str) -> f64 {
        let squares = self.0.iter().map(|summary| summary[score][field].as_f64().expect(score).powi(2));
        (squares.sum::<f64>() / self.0.len() as f64).sqrt()
    }

    /// The witnesses' error of a field over its true one.
    pub fn expected_over_true(&self, field: &str) -> f64 {
        self.typical("expected_error", field) / self.typical("rmse", field)
    }
}
