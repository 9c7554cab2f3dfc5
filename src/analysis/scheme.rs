//! The interface for a scheme of the user's own.

use crate::Result;
use ndarray::{ArrayView1, ArrayView2, ArrayViewMut2};

/// A way to update an ensemble. Localisation, smoothing and threads are done for you.
///
/// This one moves the mean by a gain that takes each observation alone, and leaves the spread:
///
/// ```
/// use enflux::{Local, Result, Scheme};
/// use ndarray::ArrayViewMut2;
///
/// struct Nudge;
///
/// impl Scheme for Nudge {
///     fn update(&self, local: &Local, mut rows: ArrayViewMut2<f64>) -> Result<()> {
///         let root = (local.members() as f64 - 1.0).sqrt();
///         for mut row in rows.rows_mut() {
///             let pairs = local.anomalies().into_outer_iter().zip(local.innovations());
///             let shift: f64 = pairs.map(|(s, d)| row.dot(&s) * d / (1.0 + s.dot(&s))).sum();
///             row += shift / root;
///         }
///         Ok(())
///     }
/// }
/// ```
pub trait Scheme: Send + Sync {
    /// Updates `rows` (rows × members) from the observations in `local`, of which there is at least one.
    ///
    /// Each row arrives as the members' departures from their forecast mean, and that mean is added back
    /// afterwards. So to move the mean, add the same amount to every member of the row.
    ///
    /// With localisation there is one call per cell, with a row for each variable and each lagged one.
    /// Without it there is one call per variable, with a row for each cell. Calls run in parallel, and every
    /// row must take the same update, whatever the other rows hold.
    fn update(&self, local: &Local, rows: ArrayViewMut2<f64>) -> Result<()>;

    /// Whether the scheme needs [`Local::perturbations`].
    fn perturbs(&self) -> bool {
        false
    }
}

/// The m observations that weigh on a cell, scaled so that their errors have unit variance.
///
/// Below, N is the number of members, y an observation, σ its error, w its taper, Y the members' predictions of
/// it and ȳ their mean. Kalman's update adds x (I + SᵀS)⁻¹ Sᵀ d / √(N−1) to the mean of a row x.
#[derive(Clone, Copy, Debug)]
pub struct Local<'a> {
    pub(super) anomalies: ArrayView2<'a, f64>,
    pub(super) perturbations: Option<ArrayView2<'a, f64>>,
    pub(super) innovations: ArrayView1<'a, f64>,
}

impl<'a> Local<'a> {
    /// S = √w (Y − ȳ) / (σ √(N−1)), m × N.
    pub fn anomalies(&self) -> ArrayView2<'a, f64> {
        self.anomalies
    }

    /// E = √w ε / (σ √(N−1)), m × N, where ε are centred draws from N(0, σ²) that all cells share.
    /// It is there if [`Scheme::perturbs`].
    pub fn perturbations(&self) -> Option<ArrayView2<'a, f64>> {
        self.perturbations
    }

    /// d = √w (y − ȳ) / σ, of length m.
    pub fn innovations(&self) -> ArrayView1<'a, f64> {
        self.innovations
    }

    /// N.
    pub fn members(&self) -> usize {
        self.anomalies.ncols()
    }
}
