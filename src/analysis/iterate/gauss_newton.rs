//! Gauss-Newton iterations for the weights of one ensemble (Sakov, Oliver and Bertino 2012; Bocquet and Sakov 2014).
//!
//! An iterate is the prior ensemble X under an ETKF's transform: x̄ + X (w 1ᵀ + T). The model is run from it, and the
//! transform is taken out of its predictions again. What is left is what a model that is linear about the iterate
//! would have predicted from the prior, and the ETKF of that is the next iterate.

use crate::Result;
use crate::analysis::kernel::{Batch, Terms};
use crate::analysis::schemes::{Method, TILE_ROWS, Tiles, Transform};
use crate::ensemble::{Ensemble, centre, flat, flat_mut, row_means};
use crate::linalg::{dot, eigh, gram, mean, multiply};
use ndarray::Array1;
use pulp::Arch;
use rayon::prelude::*;

/// The iterations end when the square of a change of the weights is below this. A weight is worth more of the prior's
/// standard deviations the more members there are, so beyond 20 members the bound holds the step to 0.06 of one.
fn tolerance(members: usize) -> f64 {
    (1e-5 * members as f64).min(3.8e-3 / (members - 1) as f64)
}

/// The predictions, observations × members, whose linear analysis is the last iterate.
pub(crate) struct Linearised {
    pub predicted: Ensemble,
    pub iterations: usize,
    pub converged: bool,
}

/// One iterate, as a map of the prior's rows.
pub(crate) struct Iterate<'a> {
    terms: Terms<'a>,
    transform: Transform<'a>,
}

impl Iterate<'_> {
    pub(crate) fn apply(&self, field: &mut Ensemble) {
        let pieces = flat_mut(field).par_chunks_mut(TILE_ROWS * self.terms.members()).with_min_len(4);
        pieces.for_each_init(Tiles::default, |tiles, rows| {
            self.transform.apply(self.terms.arch, rows, &mut [], true, tiles);
        });
    }

    /// Anomalies Y become Y T⁻¹ = Y T (I + SᵀS), and the mean loses Y T⁻¹ w.
    fn undo(&self, mut predicted: Ensemble) -> Ensemble {
        let members = self.terms.members();
        let means: Vec<f64> = flat(&predicted).chunks_exact(members).map(mean).collect();
        flat_mut(&mut predicted).chunks_exact_mut(members).for_each(centre);
        self.apply(&mut predicted);
        flat_mut(&mut predicted).chunks_exact_mut(members).for_each(centre);
        let s = self.terms.s;
        let more = match self.terms.few_observations() {
            true => multiply(multiply(predicted.view(), s.t()).view(), s),
            false => multiply(predicted.view(), gram(s.t()).view()),
        };
        predicted += &more;
        let weights = self.transform.weights.as_slice().expect("an owned vector is contiguous");
        for (anomalies, mean) in flat_mut(&mut predicted).chunks_exact_mut(members).zip(means) {
            let centre = mean - dot(anomalies, weights);
            anomalies.iter_mut().for_each(|anomaly| *anomaly += centre);
        }
        predicted
    }
}

/// `predicted` comes from the prior, and `run` gives the predictions from an iterate.
pub(crate) fn linearise(
    mut predicted: Ensemble,
    (values, errors): (&[f64], &[f64]),
    most_iterations: usize,
    mut run: impl FnMut(&Iterate) -> Result<Ensemble>,
) -> Result<Linearised> {
    let members = predicted.ncols();
    let mut weights = Array1::zeros(members);
    let mut iterations = 0;
    loop {
        iterations += 1;
        let mut scaled = predicted.clone();
        let mut batch =
            Batch { predicted: scaled.view_mut(), values, errors, perturbations: None, witnesses: None };
        let innovations = batch.scale(true)?;
        let terms = batch.terms(&innovations, Arch::new());
        let iterate = Iterate { terms, transform: Method::Letkf.transform(terms)? };
        weights -= &iterate.transform.weights;
        let converged = weights.iter().map(|change| change * change).sum::<f64>() < tolerance(members);
        if converged || iterations >= most_iterations {
            return Ok(Linearised { predicted, iterations, converged });
        }
        weights.assign(&iterate.transform.weights);
        predicted = iterate.undo(run(&iterate)?);
    }
}

/// One step of [`linearise`] for a caller that runs the model itself: `predicted` comes from the analysis of `last`.
#[cfg(feature = "python")]
pub(crate) fn relinearise(
    mut last: Ensemble,
    (values, errors): (&[f64], &[f64]),
    predicted: Ensemble,
) -> Result<Ensemble> {
    let mut batch =
        Batch { predicted: last.view_mut(), values, errors, perturbations: None, witnesses: None };
    let innovations = batch.scale(true)?;
    let terms = batch.terms(&innovations, Arch::new());
    Ok(Iterate { terms, transform: Method::Letkf.transform(terms)? }.undo(predicted))
}

/// What a regression on the `unknowns` explains of `predicted`. With fewer unknowns than members the rest would draw the
/// weights where they move no unknown (Evensen et al. 2019).
pub(crate) fn linear_part(mut predicted: Ensemble, mut unknowns: Ensemble) -> Result<Ensemble> {
    let members = predicted.ncols();
    if unknowns.nrows() >= members - 1 {
        return Ok(predicted);
    }
    for row in flat_mut(&mut unknowns).chunks_exact_mut(members) {
        let middle = mean(row);
        row.iter_mut().for_each(|value| *value -= middle);
        let length = dot(row, row).sqrt().max(f64::MIN_POSITIVE);
        row.iter_mut().for_each(|value| *value /= length);
    }
    let (values, mut vectors) = eigh(gram(unknowns.view()))?;
    for (mut vector, value) in vectors.rows_mut().into_iter().zip(values) {
        vector *= if value > 1e-12 { value.sqrt().recip() } else { 0.0 };
    }
    let basis = multiply(vectors.view(), unknowns.view());
    let means = row_means(&predicted);
    predicted -= &means;
    Ok(multiply(multiply(predicted.view(), basis.t()).view(), basis.view()) + &means)
}
