//! Every method at every target and height.

use super::methods::{StationSample, StationSeries};
use super::{Intake, StationMethod, StationPlace, StationRecord, Transect, Tuning};
use crate::parallel::*;
use crate::sort::Order;
use crate::{Error, Result};
use ndarray::{Array3, Axis};
use std::collections::BTreeMap;

#[derive(Clone, Debug)]
pub(crate) enum Targets {
    /// Each station in turn, from the others.
    LeaveOneOut,
    Points(Vec<StationPlace>),
    Line(Transect),
}

impl Targets {
    pub(crate) fn are_withheld(&self) -> bool {
        matches!(self, Self::LeaveOneOut)
    }

    pub(crate) fn places<'a>(&'a self, stations: &'a [StationPlace]) -> &'a [StationPlace] {
        match self {
            Self::LeaveOneOut => stations,
            Self::Points(points) | Self::Line(Transect { points, .. }) => points,
        }
    }

    /// Km along the line, if they form one.
    pub(crate) fn positions(&self) -> Option<&[f64]> {
        if let Self::Line(line) = self { Some(&line.positions) } else { None }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Study {
    pub methods: Vec<StationMethod>,
    pub targets: Targets,
    /// Each target uses only this many stations.
    pub nearest: Option<usize>,
    pub tuning: Tuning,
}

/// Methods × targets × heights, each over the record's times; NaN when no station in use reports.
pub(crate) type Estimates = Array3<StationSeries>;

impl Study {
    /// Drops the heights that too few stations reach, and names them. Refuses a record that has no other.
    pub(crate) fn admit(&self, record: &mut StationRecord, intake: &Intake) -> Result<Vec<String>> {
        let (needed, job) =
            if self.targets.are_withheld() { (3, "leave-one-out") } else { (2, "an estimate") };
        let (kept, dropped): (Vec<usize>, Vec<usize>) =
            (0..record.heights.len()).partition(|&layer| record.reporting(layer).len() >= needed);
        if kept.is_empty() {
            let names: Vec<&str> =
                record.reporting(0).iter().map(|&i| record.stations[i].name.as_str()).collect();
            let problem = format!(
                "too few stations: {job} needs at least {needed} with values, and there {} ({}); \
                 add stations ({intake})",
                if names.len() == 1 { "is 1".to_owned() } else { format!("are {}", names.len()) },
                names.join(", ")
            );
            return Err(Error::setting("data.observations", problem));
        }
        let names = dropped.into_iter().map(|layer| record.layer_name(layer)).collect();
        record.keep_layers(&kept);
        let problem =
            "no two stations report at the same time; bring them together with `data.round_minutes`";
        let can_score = record.lone_times() < record.times.len();
        Error::unless(can_score || !self.targets.are_withheld(), "data.observations", problem)?;
        Ok(names)
    }

    /// The peak, in bytes: the record, the estimates, one dataset's copy of them and the CSV text.
    pub(crate) fn memory(&self, record: &StationRecord) -> f64 {
        let tracks =
            |method: &StationMethod| 2 + if method.is_filter() { 2 * self.tuning.leads.len() } else { 0 };
        let series = self.targets.places(&record.stations).len() * record.heights.len();
        let numbers = series as f64 * self.methods.iter().map(tracks).sum::<usize>() as f64;
        numbers * record.times.len() as f64 * 48.0 + record.values.len() as f64 * 16.0
    }

    /// Which of the stations `reporting` at a height serve a target.
    fn serving(&self, record: &StationRecord, reporting: &[usize], target: usize) -> Vec<usize> {
        let place = &self.targets.places(&record.stations)[target];
        let mut serving: Vec<usize> = reporting
            .iter()
            .copied()
            .filter(|&station| !self.targets.are_withheld() || station != target)
            .collect();
        if let Some(nearest) = self.nearest {
            let distance = |&station: &usize| record.stations[station].distance(place);
            serving.order_by(|a, b| distance(a).total_cmp(&distance(b)));
            serving.truncate(nearest);
            serving.sort_unstable();
        }
        serving
    }

    /// `progress` is told of each batch of series that is done.
    pub(crate) fn estimate(
        &self,
        record: &StationRecord,
        progress: impl Fn(usize) + Sync,
    ) -> Result<Estimates> {
        let stations = Vec::from_iter(&record.stations);
        let targets = self.targets.places(&record.stations);
        // Targets that share their stations share the fits and factorisations too.
        let mut groups = BTreeMap::<(usize, Vec<usize>), Vec<usize>>::new();
        for layer in 0..record.heights.len() {
            let reporting = record.reporting(layer);
            for target in 0..targets.len() {
                groups.entry((layer, self.serving(record, &reporting, target))).or_default().push(target);
            }
        }
        let run = |((layer, serving), group): (&(usize, Vec<usize>), &Vec<usize>)| {
            let sample = StationSample::new(
                &stations,
                &record.times,
                record.values.index_axis(Axis(0), *layer),
                serving,
            );
            let places: Vec<&StationPlace> = group.iter().map(|&target| &targets[target]).collect();
            let by_method = self.methods.par_iter().map(|&method| {
                let mut all = method.estimate(&sample, &places, &self.tuning)?;
                for (series, place) in all.iter_mut().zip(&places) {
                    if !series.tracks().all(|track| spread(track, &sample.rows, record.times.len())) {
                        return Err(broke_down(method, place));
                    }
                }
                progress(all.len());
                Ok(all)
            });
            by_method.collect::<Vec<Result<Vec<StationSeries>>>>()
        };
        let results: Vec<_> = Vec::from_iter(&groups).into_par_iter().map(run).collect();
        let mut estimates = Estimates::default((self.methods.len(), targets.len(), record.heights.len()));
        for (((layer, _), group), by_method) in groups.iter().zip(results) {
            for (method, all) in by_method.into_iter().enumerate() {
                group
                    .iter()
                    .zip(all?)
                    .for_each(|(&target, series)| estimates[[method, target, *layer]] = series);
            }
        }
        Ok(estimates)
    }
}

/// Moves a sample's `track` to its `rows` among `length` times. False if any of it is not finite.
fn spread(track: &mut Vec<f64>, rows: &[usize], length: usize) -> bool {
    let sampled = std::mem::replace(track, vec![f64::NAN; length]);
    rows.iter().zip(&sampled).for_each(|(&row, &value)| track[row] = value);
    sampled.iter().all(|value| value.is_finite())
}

fn broke_down(method: StationMethod, target: &StationPlace) -> Error {
    Error::Numerical(format!(
        "`{}` overflowed at `{}`; check the data for fill values (`data.missing`) and the size of `data.error`",
        method.name(),
        target.name
    ))
}
