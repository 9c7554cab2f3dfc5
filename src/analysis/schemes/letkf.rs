//! The ensemble transform Kalman filter with the symmetric root (Hunt, Kostelich and Szunyogh 2007).

use super::Transform;
use crate::Result;
use crate::analysis::kernel::Terms;
use crate::analysis::kernel::{Method, functions};
use crate::linalg::{combine, eigh, gram, multiply};
use ndarray::{Array1, Array2, Axis};

/// x ← x A^(−1/2), and the mean gains x A⁻¹ Sᵀ d / √(N−1), with A = I + SᵀS.
pub(crate) fn transform(terms: Terms<'_>) -> Result<Transform<'_>> {
    // The quadrature has a limit on the variance ratio, which eigenvectors have not.
    let Ok((mut function, gain)) = functions(Method::Letkf, terms) else {
        return Ok(Spectrum::of(terms)?.transform(1.0));
    };
    if terms.few_observations() {
        return Ok(Transform::new(Some((terms.s, terms.s)), -function, gain));
    }
    function.diag_mut().mapv_inplace(|value| value - 1.0);
    Ok(Transform::new(None, function, gain))
}

/// The eigenvectors of the smaller of S Sᵀ and SᵀS.
pub(crate) struct Spectrum<'a> {
    terms: Terms<'a>,
    pub values: Array1<f64>,
    /// The eigenvectors, one to a row.
    vectors: Array2<f64>,
    /// d, or else Sᵀ d, along each eigenvector.
    pub innovations: Array1<f64>,
}

impl<'a> Spectrum<'a> {
    pub(crate) fn of(terms: Terms<'a>) -> Result<Self> {
        let Terms { s, d, .. } = terms;
        let (matrix, d) =
            if terms.few_observations() { (gram(s), d.to_owned()) } else { (gram(s.t()), combine(d, s)) };
        let (values, vectors) = eigh(matrix)?;
        let innovations = combine(d.view(), vectors.t());
        Ok(Self { terms, values: values.mapv(|value| value.max(0.0)), vectors, innovations })
    }

    /// The analysis of an ensemble whose covariance is first multiplied by `inflation`.
    pub(crate) fn transform(&self, inflation: f64) -> Transform<'a> {
        let s = self.terms.s;
        let few = self.terms.few_observations();
        // 1/√(1+g) − 1 = −g φ(g). With few observations the S on either side supply the factor g.
        let change = self.values.mapv(|value| {
            let root = (1.0 + inflation * value).sqrt();
            -inflation * if few { 1.0 } else { value } / (root * (1.0 + root))
        });
        let core = multiply(self.vectors.t(), (&self.vectors * &change.insert_axis(Axis(1))).view());
        let solved = &self.innovations * inflation.sqrt() / (&self.values * inflation + 1.0);
        let solved = combine(solved.view(), self.vectors.view());
        let gain = if few { combine(solved.view(), s) } else { solved };
        let mut transform = Transform::new(few.then_some((s, s)), core, gain);
        transform.stretch = inflation.sqrt();
        transform
    }
}
