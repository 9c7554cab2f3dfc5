//! What is kept of one variant on one seed.

use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The journal holds these, so the names are a stored format. Numbers that are not finite are `None`.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Trial {
    pub rmse: Option<f64>,
    pub spread: Option<f64>,
    pub crps: Option<f64>,
    pub chi2: Option<f64>,
    pub seconds: Option<f64>,
    pub rmse_by_lag: BTreeMap<usize, Option<f64>>,
    /// Why it counts as diverged.
    pub failure: Option<String>,
    /// The error and the spread at each of the sampled times.
    pub series: Vec<[Option<f64>; 2]>,
    /// For each snapshot: the mean, the spread and the truth at the sampled positions, where known.
    pub fields: Vec<[Vec<Option<f64>>; 3]>,
    /// The expected error of the field that is shown, where the run measures it.
    #[serde(default)]
    pub expected_error: Option<f64>,
    /// For each snapshot: that field's expected error at the sampled positions.
    #[serde(default)]
    pub errors: Vec<Vec<Option<f64>>>,
}

/// How much of a run is kept beside its scores.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Detail {
    None,
    Series,
    Fields,
}
