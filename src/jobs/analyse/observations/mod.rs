//! The blocks of observations: read, placed on the grid, screened, and predicted by the members.

mod operator;
mod reading;
mod superob;

pub(super) use reading::Reading;

use super::reach::Reach;
use super::state::{Content, State};
use super::summary::Counts;
use super::{Block, Remarks, Setup, Treatment};
use crate::Result;
use crate::analysis::Evidence;
use crate::analysis::inflation::{inflate, inflate_predictions};
use crate::diagnostics::chi2;
use crate::ensemble::{self, Ensemble, Moments};
use crate::io::grid::Role;
use crate::observation::{FileReport, Skipped};
use crate::space::axis::{NEGLIGIBLE, Weights, without_missing};
use std::cmp::Ordering;
use std::collections::HashSet;

const UNKNOWN: Moments = Moments { mean: f64::NAN, variance: f64::NAN };

/// What became of a row that its file's reader passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fate {
    Used,
    /// It went into a mean, which was used.
    Averaged,
    /// No member predicts it.
    Missing,
    Outside,
    Masked,
    Rejected,
}

impl Fate {
    pub(super) fn name(self) -> &'static str {
        ["used", "averaged", "missing", "outside", "masked", "rejected"][self as usize]
    }
}

/// A row whose numbers are all there and finite, in the units of the members' files.
#[derive(Clone, Debug)]
pub(super) struct Measurement {
    /// One for each [`Role`]; NaN where it is not known.
    pub coordinates: [f64; Role::ALL.len()],
    /// On the scale of the vertical radius; NaN if it has no level.
    pub height: f64,
    pub value: f64,
    /// The whole standard deviation, above zero.
    pub error: f64,
    /// The part of it that the row states itself.
    own_error: f64,
    /// The index of its file and its line there; `None` for a mean of rows.
    pub origin: Option<(usize, u32)>,
    pub fate: Fate,
    /// The rows of the variable that is interpolated.
    weights: Weights,
    /// Or else each member's prediction.
    predicted: Box<[f64]>,
    /// After inflation.
    pub forecast: Moments,
    pub analysis: Moments,
}

impl Measurement {
    /// Its coordinates in these `roles`, and then 0.
    pub(super) fn horizontal(&self, roles: &[Role]) -> [f64; 2] {
        [0, 1].map(|axis| roles.get(axis).map_or(0.0, |&role| self.coordinates[role as usize]))
    }

    /// By place, then value. Two that are equal repeat each other.
    fn order(&self, other: &Self) -> Ordering {
        fn numbers(one: &Measurement) -> impl Iterator<Item = &f64> {
            one.coordinates.iter().chain([&one.value, &one.error]).chain(&one.predicted)
        }
        let compare = |(a, b): (&f64, &f64)| a.partial_cmp(b).unwrap_or_else(|| a.is_nan().cmp(&b.is_nan()));
        numbers(self).zip(numbers(other)).map(compare).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    }

    fn is_predicted(&self) -> bool {
        matches!(self.fate, Fate::Used | Fate::Averaged | Fate::Rejected)
    }
}

/// One block's observations, in an order that does not depend on that of the files and rows.
pub(super) struct Observed {
    pub measurements: Vec<Measurement>,
    pub files: Vec<FileReport>,
    /// All the files' rows, and those of them that their readers dropped.
    read: usize,
    dropped: Skipped,
    /// The index of the variable that is interpolated.
    pub variable: Option<usize>,
}

impl Observed {
    pub(super) fn used(&self) -> impl Iterator<Item = &Measurement> + Clone {
        self.measurements.iter().filter(|one| one.fate == Fate::Used)
    }

    /// How many of its observations `other` has too, whatever error each block gives them.
    pub(super) fn shared_with(&self, other: &Self) -> usize {
        let identity = |one: &Measurement| {
            let numbers = one.coordinates.iter().chain([&one.value]).chain(&one.predicted);
            numbers.map(|number| number.to_bits()).collect::<Vec<_>>()
        };
        if self.variable != other.variable {
            return 0;
        }
        let known: HashSet<_> = other.used().map(identity).collect();
        self.used().filter(|one| known.contains(&identity(one))).count()
    }

    pub(super) fn counts(&self) -> Counts {
        let count = |fate: Fate| self.measurements.iter().filter(|one| one.fate == fate).count();
        let mut skipped = self.dropped;
        skipped.missing += count(Fate::Missing);
        skipped.outside += count(Fate::Outside);
        skipped.masked += count(Fate::Masked);
        skipped.rejected += count(Fate::Rejected);
        let used = count(Fate::Used);
        Counts { read: self.read, used, merged: self.read - used - skipped.total(), skipped }
    }

    /// Sets aside what leans on missing values and what the gate rejects, and averages dense rows. Returns the
    /// predictions before inflation, measurements × members.
    pub(super) fn screen(
        &mut self,
        setup: &Setup,
        block: &Block,
        state: &State,
        batch: usize,
        remarks: &mut Remarks,
    ) -> Result<Ensemble> {
        let (mut predicted, leaning) = self.predict(state, batch, |_, _| ())?;
        if let Some(variable) =
            self.variable.map(|index| &state.variables[index]).filter(|one| leaning > 0 && !one.has_mask())
        {
            remarks.warn(format!(
                "{}: {leaning} of its rows lean on cells where `{}` has no spread; if those are land, name a mask in \
                 `ensemble.mask`",
                block.options.key, variable.name
            ));
        }
        for (one, forecast) in self.measurements.iter_mut().zip(ensemble::moments(&predicted)) {
            let inflated = Moments { variance: forecast.variance * setup.filter.inflation, ..forecast };
            if one.fate == Fate::Used
                && block.gate.is_some_and(|gate| chi2(one.value, one.error, inflated) > gate * gate)
            {
                one.fate = Fate::Rejected;
            }
        }
        if let Some(side) = block.superob {
            let shape = &state.variables[self.variable.unwrap_or(0)].shape;
            superob::average(&mut self.measurements, shape, side, block.error);
            predicted = self.predict(state, batch, |_, _| ())?.0;
        }
        Ok(predicted)
    }

    /// The predictions of the inflated state, given those before. A variable that the `block` may not change is
    /// not inflated on its account, but must be predicted as widely as those that are.
    pub(super) fn inflated(
        &mut self,
        block: &Block,
        mut predicted: Ensemble,
        state: &State,
        batch: usize,
        inflation: f64,
        reaches: &[Reach],
    ) -> Result<Ensemble> {
        match self.variable {
            None => inflate_predictions(predicted.view_mut(), inflation),
            Some(index) if inflation == 1.0 || state.variables[index].treatment == Treatment::Smoothed => {}
            Some(index) if !block.may_change(&state.variables[index].name) => {
                inflate_predictions(predicted.view_mut(), inflation);
            }
            Some(index) => {
                let widen = |values: &mut Ensemble, rows: &[usize]| {
                    inflate(
                        values.view_mut(),
                        inflation,
                        |_| f64::INFINITY,
                        |at| reaches[index].reaches(rows[at]),
                    );
                };
                predicted = self.predict(state, batch, widen)?.0;
            }
        }
        Ok(predicted)
    }

    /// Notes each forecast, and appends the observations that are used to `evidence`.
    pub(super) fn testify(&mut self, predicted: &Ensemble, evidence: &mut Evidence) {
        let all = self.measurements.iter_mut().zip(ensemble::moments(predicted)).zip(predicted.rows());
        for ((one, forecast), members) in all.filter(|((one, _), _)| one.is_predicted()) {
            one.forecast = forecast;
            if one.fate == Fate::Used {
                evidence.predicted.push_row(members).expect("all blocks have the same members");
                evidence.values.push(one.value);
                evidence.errors.push(one.error);
            }
        }
    }

    /// Notes what the analysed state gives for each observation, if it is interpolated.
    pub(super) fn verify(&mut self, state: &State, batch: usize) -> Result<()> {
        if self.variable.is_some() {
            let analyses = ensemble::moments(&self.predict(state, batch, |_, _| ())?.0);
            let all = self.measurements.iter_mut().zip(analyses);
            all.filter(|(one, _)| one.is_predicted()).for_each(|(one, analysis)| one.analysis = analysis);
        }
        Ok(())
    }

    /// Measurements × members, with zeros for those that are set aside; and how many lean on rows with no spread.
    /// `adjust` is given the state's rows with their numbers, for `batch` measurements at a time.
    fn predict(
        &mut self,
        state: &State,
        batch: usize,
        adjust: impl Fn(&mut Ensemble, &[usize]),
    ) -> Result<(Ensemble, usize)> {
        let members = state.members.count();
        let (mut predicted, mut leaning) = (Ensemble::zeros((self.measurements.len(), members)), 0);
        let Some(field) = self.variable.map(|index| &state.fields[index]) else {
            let given =
                self.measurements.iter().zip(predicted.rows_mut()).filter(|(one, _)| one.is_predicted());
            given.for_each(|(one, mut row)| row.assign(&ndarray::aview1(&one.predicted)));
            return Ok((predicted, 0));
        };
        let batches = ensemble::flat_mut(&mut predicted).chunks_mut(batch * members);
        for (measurements, predicted) in self.measurements.chunks_mut(batch).zip(batches) {
            let mut rows: Vec<usize> =
                measurements.iter().flat_map(|one| &one.weights).map(|&(row, _)| row).collect();
            rows.sort_unstable();
            rows.dedup();
            let mut values = field.pick(&rows)?;
            let contents = field.classify(&mut values, |at| Some(rows[at]))?;
            adjust(&mut values, &rows);
            let at = |row: usize| rows.partition_point(|&other| other < row);
            let has_gaps = contents.iter().any(|&content| content != Content::Uncertain);
            for one in measurements.iter_mut().filter(|one| has_gaps && one.is_predicted()) {
                match without_missing(std::mem::take(&mut one.weights), |row| {
                    contents[at(row)] == Content::Missing
                }) {
                    Some(weights) => one.weights = weights,
                    None => one.fate = Fate::Masked,
                }
                let is_certain = |&(row, weight): &(usize, f64)| {
                    weight > NEGLIGIBLE && contents[at(row)] == Content::Certain
                };
                leaning += usize::from(one.weights.iter().any(is_certain));
            }
            ensemble::for_slice_rows(predicted, members, |index, sum| {
                let weights = measurements[index].weights.iter();
                weights.for_each(|&(row, weight)| {
                    ensemble::add_scaled(sum, weight, ensemble::row(&values, at(row)))
                });
            });
        }
        Ok((predicted, leaning))
    }
}
