//! Variables as one entry for each measurement.

use crate::Result;
use crate::io::calendar::MeasuredPeriod;
use crate::io::cf::{self, Dataset};
use crate::io::judge::is_fill;
use crate::io::{ReadOptions, in_si};
use netcdf::Variable;
use netcdf::types::NcVariableType;

#[derive(Clone, Copy)]
pub(super) struct ListVariables<'a> {
    pub dataset: &'a Dataset,
    pub value: &'a Variable<'a>,
    pub options: &'a ReadOptions,
}

impl ListVariables<'_> {
    /// Whether a variable's first dimension is that of the values.
    pub(super) fn runs_along(&self, variable: &Variable) -> bool {
        let along = |variable: &Variable| variable.dimensions().first().map(netcdf::Dimension::name);
        along(variable) == along(self.value)
    }

    /// A variable with a single entry serves every record.
    fn for_each_record<T: Clone>(&self, variable: &Variable, entries: Vec<T>) -> Result<Vec<T>> {
        match &entries[..] {
            [only] => Ok(vec![only.clone(); self.value.len()]),
            _ if entries.len() == self.value.len() && self.runs_along(variable) => Ok(entries),
            _ => {
                let name = variable.name();
                let value = self.value.name();
                Err(self.dataset.error(format!("`{name}` must have one entry for each of `{value}`")))
            }
        }
    }

    pub(super) fn numbers(&self, variable: &Variable) -> Result<Vec<Option<f64>>> {
        let numbers = self.for_each_record(variable, self.dataset.numbers(variable)?)?;
        Ok(numbers.into_iter().map(|number| self.options.present(number).filter(|&x| !is_fill(x))).collect())
    }

    pub(super) fn words(&self, variable: &Variable) -> Result<Vec<String>> {
        let is_letter_each = matches!(variable.vartype(), NcVariableType::Char)
            && variable.dimensions().len() == 1
            && self.runs_along(variable);
        let words =
            if is_letter_each { self.dataset.letters(variable)? } else { self.dataset.words(variable)? };
        self.for_each_record(variable, words)
    }

    /// Each record's time, with the length of its averaging interval where the file says that.
    pub(super) fn periods(&self, time: &Variable) -> Result<Vec<Option<MeasuredPeriod>>> {
        let dated = self.options.dated;
        let times = self.for_each_record(time, self.dataset.times(time, dated)?)?;
        let is_start = cf::text(time, "comment").is_some_and(|comment| says_start(&comment));
        let periods: Vec<MeasuredPeriod> = if let Some(bounds) = self.bounds(time)? {
            let period = |(ends, &time): (&[f64], _)| match ends[0] < ends[1] {
                true => MeasuredPeriod::between(ends[0], ends[1]),
                false => MeasuredPeriod::instant(time),
            };
            bounds.chunks(2).zip(&times).map(period).collect()
        } else {
            let lengths = if dated { self.lengths(time, &times, is_start)? } else { vec![0.0; times.len()] };
            let period = |(&time, length): (&f64, f64)| MeasuredPeriod {
                middle: if is_start { time + length / 2.0 } else { time },
                length,
            };
            times.iter().zip(lengths).map(period).collect()
        };
        Ok(periods.into_iter().map(|period| Some(period).filter(|period| !period.middle.is_nan())).collect())
    }

    /// The start and the end of each record, from CF's `bounds`, which share the time's units.
    fn bounds(&self, time: &Variable) -> Result<Option<Vec<f64>>> {
        let bounds = cf::text(time, "bounds").and_then(|name| self.dataset.variable(&name));
        let bounds = bounds.filter(|bounds| self.runs_along(bounds) && bounds.len() == 2 * self.value.len());
        bounds.map(|bounds| self.dataset.times_as(&bounds, time, self.options.dated)).transpose()
    }

    /// In seconds; 0 where it is not known.
    fn lengths(&self, time: &Variable, times: &[f64], is_start: bool) -> Result<Vec<f64>> {
        let dataset = self.dataset;
        let listed = |name: &str| {
            dataset.variable(name).filter(|variable| variable.len() == 1 || self.runs_along(variable))
        };
        if let Some(interval) = listed("time_interval").or(listed("sampling_period")) {
            return Ok(self
                .numbers(&interval)?
                .into_iter()
                .map(|seconds| seconds.unwrap_or(0.0).max(0.0))
                .collect());
        }
        let stated = ["sampling_time_seconds", "sampling_period_seconds"]
            .map(|name| cf::attribute_numbers(time, name));
        if let Some(seconds) = stated.concat().first() {
            return Ok(vec![seconds.max(0.0); times.len()]);
        }
        let starts = listed("start_time").filter(|start| !is_start && cf::text(start, "units").is_some());
        if let Some(Ok(starts)) =
            starts.map(|start| self.for_each_record(&start, dataset.times(&start, true)?))
        {
            return Ok(times
                .iter()
                .zip(starts)
                .map(|(middle, start)| (2.0 * (middle - start)).max(0.0))
                .collect());
        }
        // For times that are no starts, this may be only how often a flask is filled.
        let unit = dataset.attribute("dataset_data_frequency_unit").filter(|_| is_start);
        let seconds = unit.as_deref().and_then(in_si).filter(|(si, _)| *si == "s");
        let length = dataset
            .number("dataset_data_frequency")
            .zip(seconds)
            .map(|(count, (_, seconds))| count * seconds);
        Ok(vec![length.unwrap_or(0.0).max(0.0); times.len()])
    }
}

/// Whether a comment on the time says such as "the start of the sampling period" or "beginning of the 1-minute mean".
fn says_start(comment: &str) -> bool {
    let comment = comment.to_lowercase();
    let names_a_period = |rest: &str| {
        let mut words = rest.split([' ', '.', ',']).take(3);
        words.any(|word| ["averaging", "sampling", "mean", "interval", "period"].contains(&word))
    };
    ["start of ", "beginning of "].iter().any(|mark| comment.split(mark).skip(1).any(names_a_period))
}
