//! ES-MDA around a forward function of the caller's own.

use crate::analysis::{
    Algorithm, Correlation, Draws, Evidence, Filter, Locality, Part, Update, failed_columns,
};
use crate::ensemble::{
    Ensemble, first_wild, flat_mut, from_flat, mean_square_from, moments, require_finite, row,
};
use crate::linalg::pin_pool;
use crate::prior::Bounds;
use crate::{Error, Result};
use ndarray::{Array2, ArrayView1, ArrayView2, Axis};
use rayon::prelude::*;
use std::collections::BTreeMap;

/// Fits the unknowns of any function to measurements, by the ensemble smoother with multiple data assimilation
/// (Emerick and Reynolds 2013).
///
/// Either hand the function to [`run`](Esmda::run), or run it yourself, anywhere, on each column of
/// [`members`](Esmda::members) and give the results to [`assimilate`](Esmda::assimilate) until
/// [`is_done`](Esmda::is_done).
///
/// ```
/// use enflux::Esmda;
/// use enflux::ndarray::Array2;
///
/// // One unknown, anywhere from 0 to 5, whose square is measured as 9 ± 0.1.
/// let prior = Array2::from_shape_fn((1, 100), |(_, member)| 0.05 * (member as f64 + 0.5));
/// let mut esmda = Esmda::new(prior, &[9.0], &[0.1])?.iterations(8)?.bounds(0, 0.0, 5.0)?;
/// esmda.run(|unknowns| Ok::<_, String>(vec![unknowns[0] * unknowns[0]]))?;
/// assert!((esmda.mean()[0] - 3.0).abs() < 0.05);
/// # Ok::<(), enflux::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Esmda {
    members: Ensemble,
    witnesses: Ensemble,
    /// The column that each member had in the prior.
    numbers: Vec<usize>,
    values: Vec<f64>,
    errors: Vec<f64>,
    bounds: BTreeMap<usize, Bounds>,
    filter: Filter,
    seed: u64,
    done: usize,
    warnings: Vec<String>,
}

/// `array` in standard layout, without a copy if it has that already.
fn owned(key: &str, array: Array2<f64>) -> Result<Ensemble> {
    let array = if array.is_standard_layout() { array } else { array.as_standard_layout().into_owned() };
    if first_wild(&array).is_some() {
        require_finite(key, array.view())?;
    }
    Ok(array)
}

/// Keeps the ascending columns `kept`, in the same memory.
fn keep_columns(array: &mut Ensemble, kept: &[usize]) {
    let (rows, columns) = array.dim();
    if kept.len() == columns {
        return;
    }
    let (mut values, offset) = std::mem::take(array).into_raw_vec_and_offset();
    for row in 0..rows {
        for (to, from) in kept.iter().enumerate() {
            values[row * kept.len() + to] = values[offset.unwrap_or(0) + row * columns + from];
        }
    }
    values.truncate(rows * kept.len());
    *array = Ensemble::from_shape_vec((rows, kept.len()), values).expect("the rows are whole");
}

impl Esmda {
    /// `prior` is unknowns × members, and is corrected in place. `errors` are standard deviations.
    pub fn new(prior: Array2<f64>, values: &[f64], errors: &[f64]) -> Result<Self> {
        let filter = Filter::new(Algorithm::Esmda).members(prior.ncols()).checked()?;
        Error::unless(prior.nrows() > 0, "prior", "has no rows; it must be unknowns × members")?;
        Error::unless(!values.is_empty(), "values", "is empty; give at least one measurement")?;
        Error::unless(errors.len() == values.len(), "errors", "give one for each value")?;
        for (index, (&value, &error)) in values.iter().zip(errors).enumerate() {
            Error::unless_finite(&format!("values[{index}]"), value)?;
            Error::unless_positive(&format!("errors[{index}]"), error)?;
        }
        Ok(Self {
            witnesses: Ensemble::zeros((prior.nrows(), 0)),
            numbers: (0..prior.ncols()).collect(),
            members: owned("prior", prior)?,
            values: values.to_vec(),
            errors: errors.to_vec(),
            bounds: BTreeMap::new(),
            filter,
            seed: 1,
            done: 0,
            warnings: Vec::new(),
        })
    }

    /// The number of analyses, by default 4. The more the function bends, the more it takes.
    pub fn iterations(self, iterations: usize) -> Result<Self> {
        let begun = "sets the weight of every analysis; call it before the first, and before `resume`";
        Error::unless(self.done == 0, "iterations", begun)?;
        Ok(Self { filter: self.filter.clone().iterations(iterations).checked()?, ..self })
    }

    /// Lets an unknown see only the measurements whose predictions it is clearly correlated with. This helps where
    /// there are far more unknowns and measurements than members.
    pub fn correlation(self, threshold: Correlation) -> Result<Self> {
        Ok(Self { filter: self.filter.clone().correlation(threshold).checked()?, ..self })
    }

    /// Keeps the unknown in this `row` between `min` and `max`, where its prior must lie.
    pub fn bounds(mut self, row: usize, min: f64, max: f64) -> Result<Self> {
        let key = format!("bounds[{row}]");
        Error::unless(row < self.members.nrows(), &key, "the prior has no such row")?;
        let bounds = Bounds::new(&key, min, max)?;
        self.check_bounds(row, bounds)?;
        self.bounds.insert(row, bounds);
        Ok(self)
    }

    /// Adds witnesses: further draws from the prior, unknowns × witnesses. They are corrected as the mean is but have
    /// no say in it, so [`error`](Esmda::error) then holds even for few members.
    pub fn with_witnesses(mut self, witnesses: Array2<f64>) -> Result<Self> {
        Error::unless(
            witnesses.nrows() == self.members.nrows(),
            "witnesses",
            "must have a row for each unknown",
        )?;
        self.witnesses = owned("witnesses", witnesses)?;
        self.bounds.iter().try_for_each(|(&row, &bounds)| self.check_bounds(row, bounds))?;
        Ok(self)
    }

    /// Seeds the perturbed measurements; by default 1.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Says that the ensemble has been through `done` analyses already, in another process.
    pub fn resume(self, done: usize) -> Result<Self> {
        let passes = self.filter.most_iterations();
        Error::unless(
            done <= passes,
            "resume",
            &format!("there are only {passes} analyses; call `iterations` first"),
        )?;
        Ok(Self { done, ..self })
    }

    /// Says which column each member had in the prior, where some have been dropped in another process.
    pub(crate) fn numbered(self, numbers: Vec<usize>) -> Result<Self> {
        Error::unless(
            numbers.len() == self.members.ncols(),
            "ensemble",
            "has changed its shape; leave it as it is",
        )?;
        Ok(Self { numbers, ..self })
    }

    /// Whether all analyses have been made.
    pub fn is_done(&self) -> bool {
        self.done >= self.filter.most_iterations()
    }

    /// Unknowns × members.
    pub fn members(&self) -> ArrayView2<'_, f64> {
        self.members.view()
    }

    /// Unknowns × witnesses.
    pub fn witnesses(&self) -> ArrayView2<'_, f64> {
        self.witnesses.view()
    }

    /// For each column of [`members`](Esmda::members), its column in the prior.
    pub fn survivors(&self) -> &[usize] {
        &self.numbers
    }

    /// Of each unknown.
    pub fn mean(&self) -> Vec<f64> {
        moments(&self.members).into_iter().map(|moments| moments.mean).collect()
    }

    /// The error of each unknown's mean as the witnesses show it, or without them the members' spread.
    pub fn error(&self) -> Vec<f64> {
        let rows = moments(&self.members).into_iter().enumerate();
        rows.map(|(index, moments)| match self.witnesses.ncols() {
            0 => moments.spread(),
            _ => mean_square_from(moments.mean, row(&self.witnesses, index)).sqrt(),
        })
        .collect()
    }

    /// One for each analysis that dropped a member or a witness.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Makes all remaining analyses. `forward` gives the measurements that one member's unknowns imply, and is called
    /// from several threads. A member is dropped if it fails, gives a number that is not finite, or misses a million
    /// times as far as the median member.
    pub fn run<E: std::fmt::Display>(
        &mut self,
        forward: impl Fn(ArrayView1<f64>) -> Result<Vec<f64>, E> + Sync,
    ) -> Result<()> {
        while !self.is_done() {
            let mut cause = None;
            let mut predict = |set: &Ensemble| {
                let columns = set.axis_iter(Axis(1)).into_par_iter();
                let outcomes: Vec<_> =
                    columns.map(|column| forward(column).map_err(|error| error.to_string())).collect();
                let mut predicted =
                    from_flat(vec![f64::NAN; set.ncols() * self.values.len()], self.values.len());
                for (mut own, outcome) in predicted.rows_mut().into_iter().zip(outcomes) {
                    match outcome {
                        Ok(values) if values.len() == own.len() => own.assign(&ArrayView1::from(&values)),
                        Ok(values) => {
                            let problem =
                                format!("gave {} numbers for {} measurements", values.len(), own.len());
                            return Err(Error::setting("forward", problem));
                        }
                        Err(error) => drop(cause.get_or_insert(error)),
                    }
                }
                Ok(predicted.reversed_axes())
            };
            let (predicted, witnessed) = (predict(&self.members)?, predict(&self.witnesses)?);
            self.analyse(predicted.view(), witnessed.view(), Locality::Global, cause)?;
        }
        Ok(())
    }

    /// Makes the next analysis. `predicted` is measurements × members. Fill a failed member's column with NaN: it is
    /// dropped, with a warning.
    pub fn assimilate(&mut self, predicted: ArrayView2<f64>) -> Result<()> {
        Error::unless(
            self.witnesses.is_empty(),
            "predicted",
            "there are witnesses; call `assimilate_with_witnesses`",
        )?;
        self.analyse(predicted, Ensemble::zeros((self.values.len(), 0)).view(), Locality::Global, None)
    }

    /// The same, with the witnesses' predictions.
    pub fn assimilate_with_witnesses(
        &mut self,
        predicted: ArrayView2<f64>,
        witnessed: ArrayView2<f64>,
    ) -> Result<()> {
        self.analyse(predicted, witnessed, Locality::Global, None)
    }

    /// `cause` is what the first failure said.
    pub(crate) fn analyse(
        &mut self,
        predicted: ArrayView2<f64>,
        witnessed: ArrayView2<f64>,
        locality: Locality,
        cause: Option<String>,
    ) -> Result<()> {
        let (pass, passes) = (self.done + 1, self.filter.most_iterations());
        Error::unless(!self.is_done(), "predicted", &format!("all {passes} analyses have been made"))?;
        for (key, given, set) in
            [("predicted", predicted.dim(), &self.members), ("witnessed", witnessed.dim(), &self.witnesses)]
        {
            let shape = (self.values.len(), set.ncols());
            Error::unless(
                given == shape,
                key,
                &format!("must be {} measurements × {} columns", shape.0, shape.1),
            )?;
        }
        let (kept, kept_witnesses) = (self.sound_columns(predicted), self.sound_columns(witnessed));
        let cause = cause.map_or(String::new(), |cause| format!(" (first: {cause})"));
        let filter = self.filter.clone().members(kept.len()).checked().map_err(|_| {
            Error::Numerical(format!("analysis {pass}: only {} members did not fail{cause}", kept.len()))
        })?;
        let failed: Vec<usize> = (0..self.numbers.len())
            .filter(|column| kept.binary_search(column).is_err())
            .map(|column| self.numbers[column])
            .collect();
        let lost = witnessed.ncols() - kept_witnesses.len();
        self.warnings.extend((failed.len() + lost > 0).then(|| {
            format!(
                "analysis {pass} dropped the failed members {failed:?} and {lost} witnesses{cause}, so the result leaves \
                 out that part of the prior"
            )
        }));
        self.numbers = kept.iter().map(|&column| self.numbers[column]).collect();
        keep_columns(&mut self.members, &kept);
        keep_columns(&mut self.witnesses, &kept_witnesses);

        pin_pool();
        let evidence = Evidence {
            predicted: predicted.select(Axis(1), &kept).as_standard_layout().into_owned(),
            witnesses: witnessed.select(Axis(1), &kept_witnesses).as_standard_layout().into_owned(),
            values: self.values.clone(),
            errors: self.errors.clone(),
            ..Evidence::default()
        };
        self.map_bounded(Bounds::free);
        let mut part = Part::new(vec![self.members.view_mut()], 1, locality);
        part.witnesses.extend((!kept_witnesses.is_empty()).then(|| self.witnesses.view_mut()));
        let mut update = Update::new(&filter, self.seed).expect("the scheme has one");
        let outcome = update.correct_by(evidence, &mut [part], Draws::Pass { pass, passes });
        self.map_bounded(Bounds::value);
        outcome.map(|_| self.done = pass)
    }

    fn sound_columns(&self, predicted: ArrayView2<f64>) -> Vec<usize> {
        let failed = failed_columns(predicted, self.values.iter().copied().zip(self.errors.iter().copied()));
        (0..failed.len()).filter(|&column| !failed[column]).collect()
    }

    fn map_bounded(&mut self, map: fn(Bounds, f64) -> f64) {
        for set in [&mut self.members, &mut self.witnesses] {
            let columns = set.ncols();
            for (&index, &bounds) in &self.bounds {
                flat_mut(set)[index * columns..][..columns]
                    .iter_mut()
                    .for_each(|value| *value = map(bounds, *value));
            }
        }
    }

    fn check_bounds(&self, index: usize, bounds: Bounds) -> Result<()> {
        let mut values = row(&self.members, index).iter().chain(row(&self.witnesses, index));
        match values.find(|value| !(bounds.min..=bounds.max).contains(*value)) {
            Some(value) => Err(Error::setting(
                format!("bounds[{index}]"),
                format!("the prior has {value}, outside them"),
            )),
            None => Ok(()),
        }
    }
}
