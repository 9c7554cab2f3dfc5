//! A trial of an inversion through footprints.

use super::Measure;
use super::sampling::Sampling;
use super::trial::Trial;
use super::watcher::{Means, finite};
use crate::diagnostics::Innovations;
use crate::inversion::{FIELD, InverseProblem, Outcome};
use crate::observation::Verdict;
use crate::{Error, halt};

/// `None` if it was halted.
pub(super) fn trial(inversion: &InverseProblem, measure: Measure, sampling: &Sampling) -> Option<Trial> {
    let Outcome { summary, innovations, scores, .. } =
        match halt::catching(|| InverseProblem { halves: 0, ..inversion.clone() }.run()) {
            Ok(outcome) => outcome,
            Err(Error::Interrupted(_)) => return None,
            Err(error) => return Some(Trial { failure: Some(error.to_string()), ..Trial::default() }),
        };
    let (mut series, mut whole) = (vec![Means::default(); sampling.steps().len()], Means::default());
    let mut add = |time: f64, values: [f64; 2]| {
        whole.add(values);
        sampling.point_of(time).into_iter().for_each(|point| series[point].add(values));
    };
    if measure.is_of_field() {
        for (step, [error, expected, spread]) in (1..).zip(scores) {
            add(
                inversion.clock.end_of(step),
                [if measure == Measure::Expected { expected } else { error }, spread],
            );
        }
    } else {
        let Innovations { observations, analysis, .. } = &innovations;
        for row in innovations.with(Verdict::Withheld) {
            add(
                observations[row].time,
                [(observations[row].value - analysis[row].mean).powi(2), analysis[row].variance],
            );
        }
    }
    let root =
        |means: Means| means.get().map(|mean| finite(if measure.is_of_field() { mean } else { mean.sqrt() }));
    let [rmse, spread] = root(whole);
    Some(Trial {
        rmse,
        spread,
        chi2: summary.chi2.and_then(finite),
        seconds: Some(summary.seconds.total),
        failure: rmse.is_none().then(|| "it has no score".to_owned()),
        series: series.into_iter().map(root).collect(),
        expected_error: summary.expected_error.get(FIELD).copied().and_then(finite),
        ..Trial::default()
    })
}
