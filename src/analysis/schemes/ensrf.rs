//! The serial ensemble square-root filter (Whitaker and Hamill 2002).
//!
//! Observations are taken one at a time, in their order. With s the anomalies of one as the earlier ones
//! left them, and v = 1 + s sᵀ, a row becomes x − (x sᵀ) s / (v + √v).

use super::Transform;
use crate::analysis::kernel::Terms;
use crate::ensemble::{add_scaled, flat, flat_mut, row, vectorised};
use crate::linalg::{combine, dot, gram};
use ndarray::{Array1, Array2};

pub(crate) fn transform(terms: Terms<'_>) -> Transform<'_> {
    let Terms { s, d, .. } = terms;
    let few = terms.few_observations();
    let order = s.nrows().min(s.ncols());
    // The transform so far is I + Sᵀ core S with few observations, and else I + core. In the first case every
    // vector is held as a combination of the rows of S, whose inner products are in `metric`.
    let metric = few.then(|| gram(s));
    let mut core = Array2::zeros((order, order));
    let [mut gain, mut anomalies, mut dual] = [(); 3].map(|()| vec![0.0; order]);
    vectorised(
        #[inline(always)]
        || {
            for (index, &innovation) in d.iter().enumerate() {
                let own = s.row(index).to_slice().expect("the terms are in standard layout");
                let original = metric.as_ref().map_or(own, |metric| row(metric, index));
                mix(original, flat(&core), &mut anomalies);
                if let Some(metric) = &metric {
                    anomalies[index] += 1.0;
                    mix(&anomalies[..=index], flat(metric), &mut dual);
                } else {
                    add_scaled(&mut anomalies, 1.0, original);
                    dual.copy_from_slice(&anomalies);
                }
                let variance = 1.0 + dot(&anomalies, &dual).max(0.0);
                let step = (innovation - dot(original, &gain)) / variance;
                let shrink = -1.0 / (variance + variance.sqrt());
                // With few observations, those still to come have no part in the transform yet.
                let rows =
                    flat_mut(&mut core).chunks_exact_mut(order).take(if few { index + 1 } else { order });
                for ((row, gain), own) in rows.zip(&mut gain).zip(&anomalies) {
                    // What a forecast row is multiplied by to give x sᵀ.
                    let probe = own + dot(row, &dual);
                    *gain += step * probe;
                    add_scaled(row, shrink * probe, &anomalies);
                }
            }
        },
    );
    let gain = Array1::from(gain);
    Transform::new(few.then_some((s, s)), core, if few { combine(gain.view(), s) } else { gain })
}

/// Sets `sum` to that of the rows of `matrix`, each times its weight.
#[inline(always)]
fn mix(weights: &[f64], matrix: &[f64], sum: &mut [f64]) {
    sum.fill(0.0);
    for (&weight, row) in weights.iter().zip(matrix.chunks_exact(sum.len())) {
        add_scaled(sum, weight, row);
    }
}
