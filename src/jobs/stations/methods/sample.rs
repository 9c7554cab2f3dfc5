//! All that a method may know.

use crate::jobs::stations::StationPlace;
use ndarray::{Array2, ArrayView2};
use std::collections::BTreeMap;

/// Some stations' values at one height, at the times when any of them reports.
pub(crate) struct StationSample<'a> {
    pub stations: Vec<&'a StationPlace>,
    /// Seconds since 1970 UTC, ascending.
    pub times: Vec<i64>,
    /// Each time's index in the record.
    pub rows: Vec<usize>,
    /// Times × stations; NaN where there is no report.
    pub values: Array2<f64>,
    /// The mean of the reporting stations at each time.
    pub means: Vec<f64>,
    /// The usual (median) interval between times, in seconds.
    pub step: i64,
}

/// Times at which the same stations report.
pub(super) struct ReportingPattern {
    pub stations: Vec<usize>,
    pub times: Vec<usize>,
}

impl<'a> StationSample<'a> {
    /// The `chosen` columns of `values` (times × stations).
    pub(crate) fn new(
        stations: &[&'a StationPlace],
        times: &[i64],
        values: ArrayView2<f64>,
        chosen: &[usize],
    ) -> Self {
        let reports = |&row: &usize| chosen.iter().any(|&station| !values[[row, station]].is_nan());
        let rows: Vec<usize> = (0..times.len()).filter(reports).collect();
        let times: Vec<i64> = rows.iter().map(|&row| times[row]).collect();
        let mut intervals: Vec<i64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
        intervals.sort_unstable();
        let mut sample = Self {
            stations: chosen.iter().map(|&station| stations[station]).collect(),
            values: Array2::from_shape_fn((rows.len(), chosen.len()), |(t, i)| values[[rows[t], chosen[i]]]),
            step: intervals.get(intervals.len().saturating_sub(1) / 2).copied().unwrap_or(12 * 3600),
            means: Vec::new(),
            times,
            rows,
        };
        let mean = |time| {
            sample.reports(time).map(|(_, value)| value).sum::<f64>() / sample.reports(time).count() as f64
        };
        sample.means = (0..sample.times.len()).map(mean).collect();
        sample
    }

    /// Each station that reports at a time, and its value.
    pub(super) fn reports(&self, time: usize) -> impl Iterator<Item = (usize, f64)> {
        self.values.row(time).into_iter().copied().enumerate().filter(|(_, value)| !value.is_nan())
    }

    pub(super) fn patterns(&self) -> Vec<ReportingPattern> {
        let mut patterns = BTreeMap::<Vec<usize>, Vec<usize>>::new();
        for time in 0..self.times.len() {
            patterns.entry(self.reports(time).map(|(station, _)| station).collect()).or_default().push(time);
        }
        patterns.into_iter().map(|(stations, times)| ReportingPattern { stations, times }).collect()
    }

    /// `entry` for each station (rows) and each of `places` (columns).
    pub(super) fn against(
        &self,
        places: &[&StationPlace],
        entry: impl Fn(&StationPlace, &StationPlace) -> f64,
    ) -> Array2<f64> {
        Array2::from_shape_fn((self.stations.len(), places.len()), |(i, j)| {
            entry(self.stations[i], places[j])
        })
    }
}

impl ReportingPattern {
    /// How many independent departures from the times' means it holds.
    pub(super) fn freedom(&self) -> usize {
        self.times.len() * (self.stations.len() - 1)
    }

    /// The part of a matrix over all stations that belongs to these.
    pub(super) fn among(&self, all: &Array2<f64>) -> Array2<f64> {
        let count = self.stations.len();
        Array2::from_shape_fn((count, count), |(i, j)| all[[self.stations[i], self.stations[j]]])
    }

    /// Times × stations, less each time's mean.
    pub(super) fn centred(&self, sample: &StationSample) -> Array2<f64> {
        Array2::from_shape_fn((self.times.len(), self.stations.len()), |(t, i)| {
            sample.values[[self.times[t], self.stations[i]]] - sample.means[self.times[t]]
        })
    }
}
