//! A forecast whose predictions of the observations were made elsewhere.

use super::inflation::inflate_predictions;
use super::{Evidence, Forecast, Locality, Part};
use crate::Result;
use ndarray::ArrayViewMut2;

/// Inflation widens the predictions as it does the fields, which is exact for a linear operator.
pub(crate) struct GivenForecast<'a, 'b> {
    pub fields: Vec<ArrayViewMut2<'a, f64>>,
    pub witnesses: Vec<ArrayViewMut2<'a, f64>>,
    /// The fields after this many hold earlier times, as in a [`Part`].
    pub current: usize,
    pub locality: Locality<'b>,
    /// The update takes the evidence away.
    pub evidence: Evidence,
}

impl Forecast for GivenForecast<'_, '_> {
    fn parts(&mut self) -> Vec<Part<'_>> {
        let fields = self.fields.iter_mut().map(|field| field.view_mut()).collect();
        let witnesses = self.witnesses.iter_mut().map(|field| field.view_mut()).collect();
        vec![Part { witnesses, ..Part::new(fields, self.current, self.locality) }]
    }

    fn predict(&mut self, inflation: f64, evidence: &mut Evidence) -> Result<()> {
        *evidence = std::mem::take(&mut self.evidence);
        inflate_predictions(evidence.predicted.view_mut(), inflation);
        Ok(())
    }
}
