//! From scores by case and seed to the rows of the table.

use serde::Serialize;
use statrs::distribution::{ContinuousCDF, StudentsT};

/// One case on one seed. What is not known is NaN; a run that broke down has no `rmse`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TrialScore {
    pub rmse: f64,
    pub expected_error: f64,
    pub spread: f64,
    pub crps: f64,
    pub chi2: f64,
    /// The exact smoother's `rmse`.
    pub exact: f64,
    pub seconds: f64,
    pub diverged: bool,
}

/// One case over all seeds. What is not defined is NaN (in JSON, null).
#[derive(Clone, Debug, Serialize)]
pub(crate) struct CaseStatistics {
    /// The mean. One run that broke down leaves it undefined, since the mean of the rest would flatter.
    pub rmse: f64,
    /// Half the width of its 95 % confidence interval.
    pub rmse_interval: f64,
    /// A run that broke down counts as the worst.
    pub median: f64,
    /// What the runs themselves expect of the field that is shown.
    pub expected_error: f64,
    pub spread: f64,
    pub crps: f64,
    pub chi2: f64,
    /// The mean over seeds of the error less that of the group's best case.
    pub difference: f64,
    pub difference_interval: f64,
    /// The mean error over the exact smoother's.
    pub over_exact: f64,
    /// The mean time of the runs that ended.
    pub seconds: f64,
    /// The number of seeds on which the case diverged.
    pub diverged: usize,
    pub best: bool,
}

/// The row of each case. A case is its group, and an outcome for each seed; all have the same seeds in the
/// same order, and the cases of one group the same truths.
pub(crate) fn tabulate(cases: &[(usize, Vec<TrialScore>)]) -> Vec<CaseStatistics> {
    let errors: Vec<Vec<f64>> =
        cases.iter().map(|(_, outcomes)| outcomes.iter().map(|outcome| outcome.rmse).collect()).collect();
    let means: Vec<f64> = errors.iter().map(|errors| mean(errors.iter().copied())).collect();
    let row = |(case, (group, outcomes)): (usize, &(usize, Vec<TrialScore>))| {
        let rivals = (0..cases.len()).filter(|&rival| cases[rival].0 == *group && !means[rival].is_nan());
        let best = rivals.min_by(|&a, &b| means[a].total_cmp(&means[b]));
        let less_best =
            |(seed, error): (usize, &f64)| error - best.map_or(f64::NAN, |best| errors[best][seed]);
        let differences: Vec<f64> = errors[case].iter().enumerate().map(less_best).collect();
        let average = |of: fn(&TrialScore) -> f64| mean(outcomes.iter().map(of));
        CaseStatistics {
            rmse: means[case],
            rmse_interval: interval(&errors[case]),
            median: median(&errors[case]),
            expected_error: average(|outcome| outcome.expected_error),
            spread: average(|outcome| outcome.spread),
            crps: average(|outcome| outcome.crps),
            chi2: average(|outcome| outcome.chi2),
            difference: mean(differences.iter().copied()),
            difference_interval: interval(&differences),
            over_exact: means[case] / average(|outcome| outcome.exact),
            seconds: mean(outcomes.iter().map(|outcome| outcome.seconds).filter(|seconds| !seconds.is_nan())),
            diverged: outcomes.iter().filter(|outcome| outcome.diverged).count(),
            best: best == Some(case),
        }
    };
    cases.iter().enumerate().map(row).collect()
}

pub(super) fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (count, sum) = values.fold((0.0, 0.0), |(count, sum), value| (count + 1.0, sum + value));
    sum / count
}

/// Half the width of Student's 95 % interval for the mean.
fn interval(values: &[f64]) -> f64 {
    let centre = mean(values.iter().copied());
    let freedom = values.len() as f64 - 1.0;
    let standard_error = (mean(values.iter().map(|value| (value - centre).powi(2))) / freedom).sqrt();
    StudentsT::new(0.0, 1.0, freedom).map_or(f64::NAN, |student| student.inverse_cdf(0.975) * standard_error)
}

fn median(values: &[f64]) -> f64 {
    let mut sorted: Vec<f64> = values.iter().copied().filter(|value| !value.is_nan()).collect();
    sorted.sort_by(f64::total_cmp);
    let at = |index: usize| sorted.get(index).copied().unwrap_or(f64::NAN);
    0.5 * (at(values.len().saturating_sub(1) / 2) + at(values.len() / 2))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn case(group: usize, errors: &[f64]) -> (usize, Vec<TrialScore>) {
        let outcome = |&rmse: &f64| TrialScore {
            rmse,
            expected_error: 1.0,
            spread: 1.0,
            crps: 1.0,
            chi2: 1.0,
            exact: 2.0,
            seconds: rmse,
            diverged: rmse.is_nan(),
        };
        (group, errors.iter().map(outcome).collect())
    }

    #[test]
    fn intervals_are_students_and_differences_are_paired() {
        let rows = tabulate(&[case(0, &[1.5, 2.5, 3.5, 4.5, 5.5]), case(0, &[1.0, 2.0, 3.0, 4.0, 5.0])]);
        // The standard error is √½, and tables give t = 2.776 for four degrees of freedom.
        assert!((rows[0].rmse_interval - 2.776 * 0.5f64.sqrt()).abs() < 1e-3);
        assert_eq!((rows[0].difference, rows[0].difference_interval, rows[0].best), (0.5, 0.0, false));
        assert_eq!((rows[1].rmse, rows[1].median, rows[1].over_exact, rows[1].best), (3.0, 3.0, 1.5, true));
    }

    #[test]
    fn a_run_that_broke_down_is_the_worst_and_leaves_no_mean() {
        let rows = tabulate(&[case(0, &[1.0, f64::NAN, 2.0]), case(0, &[7.0, 8.0, 9.0])]);
        assert!(rows[0].rmse.is_nan() && rows[0].difference.is_nan() && rows[1].best);
        assert_eq!((rows[0].median, rows[0].diverged, rows[0].seconds), (2.0, 1, 1.5));
        assert!(median(&[1.0, f64::NAN]).is_nan() && median(&[4.0, 1.0, 2.0, 9.0]) == 3.0);
    }

    #[test]
    fn each_group_has_its_own_best_and_one_seed_gives_no_interval() {
        let rows = tabulate(&[case(0, &[1.0]), case(1, &[5.0]), case(1, &[4.0]), case(2, &[f64::NAN])]);
        assert_eq!(rows.iter().map(|row| row.best).collect::<Vec<_>>(), [true, false, true, false]);
        assert!(rows[1].difference == 1.0 && rows[1].rmse_interval.is_nan());
    }
}
