//! The interface for a scheme of the user's own.

use super::kernel::Terms;
use crate::Result;
use crate::linalg::mean;
use ndarray::{Array1, ArrayView1, ArrayView2, ArrayViewMut2, Axis, s};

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
    ///
    /// If [`Filter::witnesses`](crate::Filter::witnesses) asks for any, each call is made again for each witness,
    /// with its innovations, and the witness moves as the mean does in that call.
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

    /// The number of members, N.
    pub fn members(&self) -> usize {
        self.anomalies.ncols()
    }
}

/// Updates `rows`, which are not centred, and the `witnesses` of the first of them.
pub(super) fn apply(
    scheme: &dyn Scheme,
    terms: Terms,
    rows: &mut [f64],
    witnesses: &mut [f64],
) -> Result<()> {
    let members = terms.members();
    let means: Array1<f64> = rows.chunks_exact(members).map(mean).collect();
    let mut rows = ArrayViewMut2::from_shape((means.len(), members), rows).expect("whole rows");
    let means = means.insert_axis(Axis(1));
    let local = |innovations| Local {
        anomalies: terms.s.view(),
        perturbations: scheme.perturbs().then(|| terms.b.view()),
        innovations,
    };
    rows -= &means;
    let count = terms.witnesses.ncols();
    let witnessed = if witnesses.is_empty() { 0 } else { count };
    for witness in 0..witnessed {
        let mut moved = rows.slice(s![..witnesses.len() / count, ..]).to_owned();
        scheme.update(&local(terms.witnesses.column(witness)), moved.view_mut())?;
        for (row, moved) in witnesses.chunks_exact_mut(count).zip(moved.rows()) {
            row[witness] += moved.sum() / members as f64;
        }
    }
    let result = scheme.update(&local(terms.d.view()), rows.view_mut());
    rows += &means;
    result
}
