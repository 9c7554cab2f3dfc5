//! How well the withheld stations were estimated.

use super::{Estimates, StationRecord, Study, date};
use ndarray::{Array2, Array4, s};

pub(crate) const SEASONS: [&str; 5] = ["all", "DJF", "MAM", "JJA", "SON"];

/// 95 % of a normal distribution lies within this many standard deviations.
const NORMAL_95: f64 = 1.959_964;

/// Sums that pool by adding. A figure is NaN where nothing was scored.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct StationScore {
    pub count: usize,
    errors: f64,
    squares: f64,
    /// The sum of squares of the observed values' departures from their own station's mean.
    variation: f64,
    with_bars: usize,
    covered: usize,
}

/// An estimate, the standard deviation that it claims for its difference from a report, and the report.
type Case = (f64, Option<f64>, f64);

impl StationScore {
    fn of(cases: impl Iterator<Item = Case>) -> Self {
        let mut score = Self::default();
        let mut mean = 0.0;
        for (estimate, bar, observed) in
            cases.filter(|(estimate, _, observed)| !(estimate - observed).is_nan())
        {
            let error = estimate - observed;
            let departure = observed - mean;
            score.count += 1;
            score.errors += error;
            score.squares += error * error;
            mean += departure / score.count as f64;
            score.variation += departure * (observed - mean);
            score.with_bars += usize::from(bar.is_some());
            score.covered += usize::from(bar.is_some_and(|bar| error.abs() <= NORMAL_95 * bar));
        }
        score
    }

    fn and(self, other: &Self) -> Self {
        Self {
            count: self.count + other.count,
            errors: self.errors + other.errors,
            squares: self.squares + other.squares,
            variation: self.variation + other.variation,
            with_bars: self.with_bars + other.with_bars,
            covered: self.covered + other.covered,
        }
    }

    /// The papers' δ.
    pub(crate) fn rmse(&self) -> f64 {
        (self.squares / self.count as f64).sqrt()
    }

    /// The papers' θ: δ over the standard deviation at the station.
    pub(crate) fn relative_error(&self) -> f64 {
        if self.variation > 0.0 { (self.squares / self.variation).sqrt() } else { f64::NAN }
    }

    pub(crate) fn bias(&self) -> f64 {
        self.errors / self.count as f64
    }

    /// The fraction of reports inside the 95 % interval.
    pub(crate) fn coverage(&self) -> f64 {
        self.covered as f64 / self.with_bars as f64
    }
}

pub(crate) struct Scores {
    /// Methods × stations × heights × [`SEASONS`].
    pub all: Array4<StationScore>,
    /// Methods × leads, pooled; empty scores for a method that does not forecast.
    pub forecasts: Array2<StationScore>,
}

impl Scores {
    /// The targets of `study` must be the stations.
    pub(crate) fn new(study: &Study, record: &StationRecord, estimates: &Estimates) -> Self {
        let season =
            |&time: &i64| 1 + jiff::tz::TimeZone::UTC.to_datetime(date(time)).month() as usize % 12 / 3;
        let seasons: Vec<usize> = record.times.iter().map(season).collect();
        let (methods, stations, layers) = estimates.dim();
        let mut all = Array4::default((methods, stations, layers, SEASONS.len()));
        let mut forecasts = Array2::<StationScore>::default((methods, study.tuning.leads.len()));
        for ((method, station, layer), series) in estimates.indexed_iter() {
            // A filter's error is against the true value; that of kriging includes a report's own already.
            let noise = if study.methods[method].is_filter() { study.tuning.error } else { 0.0 };
            let case = |values: &[f64], errors: &[f64], time: usize, observed| {
                (values[time], errors.get(time).map(|error| error.hypot(noise)), observed)
            };
            for (season, score) in all.slice_mut(s![method, station, layer, ..]).indexed_iter_mut() {
                let times = (0..seasons.len()).filter(|&time| season == 0 || seasons[time] == season);
                *score =
                    StationScore::of(times.map(|t| {
                        case(&series.values, &series.errors, t, record.values[[layer, t, station]])
                    }));
            }
            for ((score, lead), [values, errors]) in
                forecasts.row_mut(method).into_iter().zip(&study.tuning.leads).zip(&series.forecasts)
            {
                let times = record.times.iter().enumerate();
                *score =
                    score.and(&StationScore::of(times.map(|(t, time)| {
                        case(values, errors, t, record.reported(layer, time + lead, station))
                    })));
            }
        }
        Self { all, forecasts }
    }

    /// Pooled over the stations and the heights that are `None`.
    pub(crate) fn pooled(
        &self,
        method: usize,
        station: Option<usize>,
        layer: Option<usize>,
        season: usize,
    ) -> StationScore {
        let range =
            |index: Option<usize>| index.map_or(ndarray::Slice::from(..), |index| (index..=index).into());
        self.all
            .slice(s![method, range(station), range(layer), season])
            .iter()
            .fold(StationScore::default(), StationScore::and)
    }
}
