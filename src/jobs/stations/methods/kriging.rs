//! Ordinary kriging, with a covariance fitted to the sample's whole record.

use super::likelihood::{self, Whitener};
use super::{Finding, StationSample, StationSeries, Tuning};
use crate::jobs::stations::StationPlace;
use crate::{Error, Result};
use ndarray::{Array1, Array2, Axis};

/// Calm days and stormy ones differ, so each time's variance is a blend of its own reports' scatter and the
/// record's, which counts as this many reports.
const RECORD_WEIGHT: f64 = 6.0;

pub(super) const FINDINGS: [Finding; 4] = [
    Finding { name: "length", long_name: "length of the Matern covariance", unit: Some("km") },
    Finding { name: "smoothness", long_name: "smoothness of the Matern covariance", unit: Some("1") },
    Finding { name: "sd", long_name: "standard deviation of the correlated field", unit: None },
    Finding { name: "nugget_sd", long_name: "standard deviation of the nugget", unit: None },
];

/// The error is that against what a station at the target would report: it includes the nugget.
pub(super) fn estimate(
    sample: &StationSample,
    targets: &[&StationPlace],
    tuning: &Tuning,
) -> Result<Vec<StationSeries>> {
    // How much lower each place reads than it would at sea level; used only if known at every station.
    let fall = |place: &StationPlace| place.elevation.map(|metres| tuning.lapse_rate * metres / 1000.0);
    let falls: Option<Array1<f64>> = sample.stations.iter().map(|station| fall(station)).collect();
    let reduced = falls.as_ref().map(|falls| {
        let all: Vec<usize> = (0..sample.stations.len()).collect();
        StationSample::new(&sample.stations, &sample.times, (&sample.values + falls).view(), &all)
    });
    let sample = reduced.as_ref().unwrap_or(sample);

    let patterns = sample.patterns();
    let chords = sample.against(&sample.stations, StationPlace::chord);
    let matern = likelihood::fit(sample, &patterns, &chords);
    let among = matern.among(&chords);
    let towards: Array2<f64> = sample.against(targets, |a, b| matern.at(a.chord(b)));
    let blank = vec![0.0; sample.times.len()];
    let mut all =
        vec![
            StationSeries { values: sample.means.clone(), errors: blank.clone(), ..StationSeries::default() };
            targets.len()
        ];
    let mut scatter = blank;
    for pattern in &patterns {
        let whitener = Whitener::new(pattern, &among).ok_or_else(|| {
            Error::Numerical(
                "kriging: the covariance is singular; leave out one of two close stations".into(),
            )
        })?;
        let splits: Vec<_> =
            pattern.centred(sample).rows().into_iter().map(|row| whitener.split(row)).collect();
        pattern.times.iter().zip(&splits).for_each(|(&time, (_, rest))| scatter[time] = rest.dot(rest));
        let falls =
            falls.as_ref().map(|falls| whitener.split(falls.select(Axis(0), &pattern.stations).view()));
        let towards = towards.select(Axis(0), &pattern.stations);
        for ((series, target), towards) in all.iter_mut().zip(targets).zip(towards.columns()) {
            let towards = whitener.apply(towards);
            let krige = |(mean, rest): &(f64, Array1<f64>)| mean + towards.dot(rest);
            // A target of unknown elevation stands as high as the stations around it.
            let fall = falls.as_ref().map_or(0.0, |falls| fall(target).unwrap_or_else(|| krige(falls)));
            let of_mean = (1.0 - towards.dot(&whitener.ones)).powi(2) / whitener.precision;
            let unexplained = (1.0 + matern.nugget - towards.dot(&towards) + of_mean).max(0.0);
            for (&time, split) in pattern.times.iter().zip(&splits) {
                series.values[time] += krige(split) - fall;
                series.errors[time] = unexplained.sqrt();
            }
        }
    }

    // The stated error counts as one report, for a record in which no two stations report together.
    let freedom: usize = patterns.iter().map(|pattern| pattern.freedom()).sum();
    let variance = (scatter.iter().sum::<f64>() + tuning.error.powi(2)) / (freedom + 1) as f64;
    let blend = |(time, scatter): (usize, &f64)| {
        ((scatter + RECORD_WEIGHT * variance) / (sample.reports(time).count() as f64 - 1.0 + RECORD_WEIGHT))
            .sqrt()
    };
    let scales: Vec<f64> = scatter.iter().enumerate().map(blend).collect();
    for series in &mut all {
        series.errors.iter_mut().zip(&scales).for_each(|(error, scale)| *error *= scale);
        series.findings =
            vec![matern.length, matern.smoothness, variance.sqrt(), (variance * matern.nugget).sqrt()];
    }
    Ok(all)
}
