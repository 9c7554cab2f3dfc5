//! What a finished comparison has found. The field names are those of `--json`.

use super::statistics::{CaseStatistics, TrialScore, mean, tabulate};
use super::trial::Trial;
use super::{Case, Changes, Comparison, Journal};
use serde::Serialize;
use serde_json::Value;

#[derive(Serialize)]
pub(crate) struct ComparisonResults {
    /// The name of the measure.
    pub score: String,
    pub scored_steps: [usize; 2],
    pub seeds: Vec<u64>,
    pub tuning_seeds: Vec<u64>,
    pub cases: Vec<Standing>,
    pub warnings: Vec<String>,
}

#[derive(Serialize)]
pub(crate) struct Standing {
    pub name: String,
    pub family: String,
    pub scheme: &'static str,
    pub members: Option<usize>,
    pub lag: usize,
    /// The case's group of like truths and observations, counted from 1.
    pub group: usize,
    /// All that differs from the config, the tuned values too.
    pub settings: Changes,
    /// The changed keys, as `--set` takes them.
    pub changes: String,
    #[serde(flatten)]
    pub row: CaseStatistics,
    pub rmse_by_seed: Vec<f64>,
    /// Why it diverged, on the first seed that it did.
    pub failure: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tuning: Vec<Candidate>,
    #[serde(skip)]
    pub(super) outcomes: Vec<TrialScore>,
    #[serde(skip)]
    pub(super) variant: usize,
}

/// A variant on the tuning seeds.
#[derive(Serialize)]
pub(crate) struct Candidate {
    pub changes: String,
    pub rmse: f64,
    pub diverged: usize,
    pub chosen: bool,
}

impl Standing {
    /// The value that it gave to `key`; empty if it left the key alone.
    pub(crate) fn setting(&self, key: &str) -> String {
        match self.settings.get(key) {
            None => String::new(),
            Some(Value::Null) => "none".to_owned(),
            Some(Value::String(text)) => text.clone(),
            Some(other) => other.to_string(),
        }
    }

    /// Every text of the table but the name: its name in the files, and its value.
    pub(crate) fn texts(&self) -> [(&'static str, &str); 4] {
        let failure = self.failure.as_deref().unwrap_or("");
        [("family", &self.family), ("scheme", self.scheme), ("changes", &self.changes), ("failure", failure)]
    }

    /// Every number of the table: its name in the files, what it is, and its value.
    pub(crate) fn numbers(&self) -> [(&'static str, &'static str, f64); 16] {
        let row = &self.row;
        [
            ("members", "size of the ensemble", self.members.map_or(f64::NAN, |members| members as f64)),
            ("lag", "lag of the smoother, in steps", self.lag as f64),
            ("group", "cases of one group share their truths and observations", self.group as f64),
            ("best", "1 for the lowest error of the group", f64::from(row.best)),
            ("diverged", "seeds on which it diverged", row.diverged as f64),
            ("rmse", "error, mean over seeds", row.rmse),
            ("rmse_interval", "half-width of the 95 % interval of the error", row.rmse_interval),
            ("median", "error, median over seeds", row.median),
            ("spread", "spread", row.spread),
            ("crps", "continuous ranked probability score", row.crps),
            ("difference", "paired difference from the best of the group", row.difference),
            (
                "difference_interval",
                "half-width of the 95 % interval of the difference",
                row.difference_interval,
            ),
            ("over_exact", "error over that of the exact smoother", row.over_exact),
            ("chi2", "mean squared innovation over its expected variance", row.chi2),
            ("seconds", "time of one run", row.seconds),
            ("expected_error", "error that the runs expect of their estimate", row.expected_error),
        ]
    }
}

impl Comparison {
    pub(super) fn trial<'a>(&self, variant: usize, seed: u64, journal: &'a Journal) -> &'a Trial {
        journal.get(&self.variants[variant].label, seed).expect("every job has been run")
    }

    /// How often a variant diverged on the tuning seeds, and its mean error there.
    fn tuning_score(&self, variant: usize, journal: &Journal) -> (usize, f64) {
        let trials = self.options.tuning_seeds.iter().map(|&seed| self.trial(variant, seed, journal));
        let diverged = trials.clone().filter(|trial| trial.failure.is_some()).count();
        (diverged, mean(trials.map(|trial| trial.rmse.unwrap_or(f64::INFINITY))))
    }

    /// Of the variants that diverged least often on the tuning seeds, the one with the lowest error.
    pub(super) fn choose(&self, case: &Case, journal: &Journal) -> usize {
        let order = |&a: &usize, &b: &usize| {
            let a = self.tuning_score(a, journal);
            let b = self.tuning_score(b, journal);
            a.0.cmp(&b.0).then(a.1.total_cmp(&b.1))
        };
        case.variants.clone().min_by(order).unwrap_or(case.variants.start)
    }

    fn outcomes(&self, variant: usize, journal: &Journal) -> Vec<TrialScore> {
        let outcome = |&seed: &u64| {
            let trial = self.trial(variant, seed, journal);
            let exact = self.references[variant].and_then(|reference| {
                let exact = self.trial(reference.variant, seed, journal);
                reference.lag.map_or(exact.rmse, |lag| *exact.rmse_by_lag.get(&lag)?)
            });
            let [rmse, spread, crps, chi2, exact, seconds] =
                [trial.rmse, trial.spread, trial.crps, trial.chi2, exact, trial.seconds]
                    .map(|known| known.unwrap_or(f64::NAN));
            let expected_error = trial.expected_error.unwrap_or(f64::NAN);
            let diverged = trial.failure.is_some();
            TrialScore { rmse, expected_error, spread, crps, chi2, exact, seconds, diverged }
        };
        self.options.seeds.iter().map(outcome).collect()
    }

    pub(super) fn results(&self, chosen: &[usize], journal: &Journal) -> ComparisonResults {
        let seeds = &self.options.seeds;
        let first = &self.first();
        let outcomes = chosen.iter().map(|&variant| self.outcomes(variant, journal));
        let scores: Vec<_> = self.groups.iter().copied().zip(outcomes).collect();
        let mut cases = Vec::new();
        let mut warnings = self.warnings.clone();
        for (index, (row, (group, outcomes))) in tabulate(&scores).into_iter().zip(scores).enumerate() {
            let case = &self.cases[index];
            let variant = chosen[index];
            let failure = seeds.iter().find_map(|&seed| {
                Some(format!("seed {seed}: {}", self.trial(variant, seed, journal).failure.as_ref()?))
            });
            if let Some(failure) = &failure {
                let name = &case.name;
                let count = seeds.len();
                warnings.push(format!("`{name}` diverged on {} of {count} seeds; {failure}", row.diverged));
            }
            warnings.extend(self.at_the_edge(case, variant));
            let candidate = |other: usize| {
                let (diverged, rmse) = self.tuning_score(other, journal);
                let changes = &self.variants[other].label;
                Candidate { changes: changes.clone(), rmse, diverged, chosen: other == variant }
            };
            let super::Variant { label, changes, problem, .. } = &self.variants[variant];
            let filter = problem.describe().filter;
            cases.push(Standing {
                name: case.name.clone(),
                family: case.family.clone(),
                scheme: filter.name(),
                members: filter.ensemble_size(),
                lag: filter.lag,
                group: group + 1,
                settings: changes.clone(),
                changes: label.clone(),
                row,
                rmse_by_seed: outcomes.iter().map(|outcome| outcome.rmse).collect(),
                failure,
                tuning: case.variants.clone().filter(|_| case.variants.len() > 1).map(candidate).collect(),
                outcomes,
                variant,
            });
        }
        ComparisonResults {
            score: self.measure.name(first),
            scored_steps: first.scored_steps(),
            seeds: seeds.clone(),
            tuning_seeds: self.options.tuning_seeds.clone(),
            cases,
            warnings,
        }
    }

    /// Warns of a tuned value beyond which a better one may lie. An inflation of 1 and a zero are natural ends.
    fn at_the_edge(&self, case: &Case, chosen: usize) -> impl Iterator<Item = String> {
        self.options.tuned_keys.iter().filter_map(move |key| {
            let value = |variant: usize| self.variants[variant].changes.get(key).map(|value| value.as_f64());
            let best = value(chosen)??;
            // No localisation is the widest radius.
            let tried = case.variants.clone().filter_map(value).map(|value| value.unwrap_or(f64::INFINITY));
            let below = tried.clone().any(|other| other < best);
let above = tried.clone().any(|other| other > best);
            let natural = best == 0.0 || (best == 1.0 && key == "filter.inflation");
            let end = match (below, above) {
                (true, false) => "largest",
                (false, true) if !natural => "smallest",
                _ => return None,
            };
            Some(format!(
                "`{}` did best at {key} = {best}, the {end} that was tried; list more values in [compare.tune]",
                case.name
            ))
        })
    }
}
