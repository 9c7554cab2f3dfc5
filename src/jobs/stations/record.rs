//! What a network measured, on a grid of heights, times and stations.

use super::{StationPlace, Vertical};
use jiff::Timestamp;
use ndarray::Array3;
use std::collections::HashMap;

#[derive(Clone, Debug)]
pub(crate) struct StationRecord {
    /// In order of name.
    pub stations: Vec<StationPlace>,
    /// Seconds since 1970 UTC, ascending.
    pub times: Vec<i64>,
    /// Km above the ground; 0 alone for surface reports.
    pub heights: Vec<f64>,
    pub vertical: Vertical,
    /// Heights × times × stations; NaN where there is no report.
    pub values: Array3<f64>,
    /// By station and time, the values at hours that are not in use. They only verify forecasts.
    pub spare: HashMap<(usize, i64), Vec<f64>>,
    pub unit: String,
}

/// The readers keep times within jiff's range.
pub(crate) fn date(seconds: i64) -> Timestamp {
    Timestamp::from_second(seconds).unwrap_or(Timestamp::MAX)
}

impl StationRecord {
    /// What `station` reported at any time, in use or not; NaN if nothing.
    pub(super) fn reported(&self, layer: usize, time: i64, station: usize) -> f64 {
        match self.times.binary_search(&time) {
            Ok(index) => self.values[[layer, index, station]],
            Err(_) => self.spare.get(&(station, time)).map_or(f64::NAN, |values| values[layer]),
        }
    }

    /// The stations that have any value at a height.
    pub(super) fn reporting(&self, layer: usize) -> Vec<usize> {
        let reports =
            |&station: &usize| self.values.slice(ndarray::s![layer, .., station]).iter().any(|v| !v.is_nan());
        (0..self.stations.len()).filter(reports).collect()
    }

    /// At how many times fewer than two stations report.
    pub(crate) fn lone_times(&self) -> usize {
        let lowest = self.values.index_axis(ndarray::Axis(0), 0);
        lowest.rows().into_iter().filter(|row| row.iter().filter(|value| !value.is_nan()).count() < 2).count()
    }

    pub(super) fn keep_layers(&mut self, layers: &[usize]) {
        let pick = |all: &[f64]| layers.iter().map(|&layer| all[layer]).collect::<Vec<f64>>();
        self.heights = pick(&self.heights);
        self.values = self.values.select(ndarray::Axis(0), layers);
        self.spare.values_mut().for_each(|values| *values = pick(values));
    }

    /// A height for people.
    pub(crate) fn layer_name(&self, layer: usize) -> String {
        match (self.heights[layer], self.vertical) {
            (0.0, _) => "ground".to_owned(),
            (top, Vertical::Layers) => format!("0-{top} km"),
            (height, Vertical::Levels) => format!("{height} km"),
        }
    }
}
