//! The serial ensemble square-root filter (Whitaker and Hamill 2002).
//!
//! Observations are taken one at a time, in their order. With s the anomalies of one as the earlier ones
//! left them, and v = 1 + s sᵀ, a row becomes x − (x sᵀ) s / (v + √v).

use super::linalg::{combine, dot, gram};
use super::terms::Terms;
use super::transform::Transform;
use ndarray::{Array1, Array2, ArrayView1};

pub(super) fn transform(terms: Terms<'_>) -> Transform<'_> {
    let Terms { s, d, .. } = terms;
    let few = terms.few_observations();
    let order = s.nrows().min(s.ncols());
    // The transform so far is I + Sᵀ core S with few observations, and else I + core. In the first case every
    // vector is held as a combination of the rows of S, whose inner products are in `metric`.
    let metric = few.then(|| gram(s));
    let mut core = Array2::zeros((order, order));
    let mut gain = Array1::zeros(order);
    for (index, &innovation) in d.iter().enumerate() {
        let original = metric.as_ref().map_or(s.row(index), |metric| metric.row(index));
        let mut anomalies = combine(original, core.view());
        let dual = match &metric {
            Some(metric) => {
                anomalies[index] += 1.0;
                combine(anomalies.view(), metric.view())
            }
            None => {
                anomalies += &original;
                anomalies.clone()
            }
        };
        let variance = 1.0 + inner(anomalies.view(), dual.view()).max(0.0);
        // What a forecast row is multiplied by to give x sᵀ.
        let probe = Array1::from_iter(core.outer_iter().map(|row| inner(row, dual.view()))) + &anomalies;
        let remaining = innovation - inner(original, gain.view());
        gain.scaled_add(remaining / variance, &probe);
        for (mut row, probe) in core.outer_iter_mut().zip(&probe) {
            let factor = probe / (variance + variance.sqrt());
            row.zip_mut_with(&anomalies, |core, s| *core -= factor * s);
        }
    }
    Transform::new(few.then_some((s, s)), core, if few { combine(gain.view(), s) } else { gain })
}

fn inner(a: ArrayView1<f64>, b: ArrayView1<f64>) -> f64 {
    dot(a.to_slice().expect("a contiguous row"), b.to_slice().expect("a contiguous row"))
}
