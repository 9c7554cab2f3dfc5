//! Which cases have the same truths and observations. Only those can be ranked seed by seed.

use super::{Case, Measure, Variant, refuse};
use crate::Result;
use crate::problem::Problem;
use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

/// The group of each case, numbered from 0 in the order of the cases.
pub(super) fn of(cases: &[Case], variants: &[Variant], measure: Measure, seed: u64) -> Result<Vec<usize>> {
    if variants.iter().all(|variant| variant.setup == variants[0].setup) {
        return Ok(vec![0; cases.len()]);
    }
    let mut digests = HashMap::new();
    let mut numbers = HashMap::new();
    let mut group_of = |variant: &Variant| {
        let digest = match measure {
            // A narrower prior, or a smaller stated error, lowers what is expected whether or not it is true.
            Measure::Expected => variant.setup as u64,
            _ => *digests.entry(variant.setup).or_insert_with(|| digest(&*variant.problem, seed)),
        };
        let next = numbers.len();
        *numbers.entry(digest).or_insert(next)
    };
    let group = |case: &Case| {
        let group = group_of(&variants[case.variants.start]);
        match variants[case.variants.clone()].iter().find(|variant| group_of(variant) != group) {
            None => Ok(group),
            Some(Variant { label, .. }) if measure == Measure::Expected => Err(refuse(
                "tune",
                format!(
                    "`{label}` changes more than the filter, so by the expected error the boldest assumption would \
                     win; tune that key by another compare.score"
                ),
            )),
            Some(Variant { label, .. }) => Err(refuse(
                "tune",
                format!(
                    "`{label}` changes the truth or the observations, so the easiest problem would win; \
                     sweep that key in compare.grid"
                ),
            )),
        }
    };
    cases.iter().map(group).collect()
}

/// A digest of all that a case is scored on. Which keys reach the truth depends on the config, so the truth is run.
fn digest(problem: &dyn Problem, seed: u64) -> u64 {
    let problem = problem.for_trial(seed, &[]);
    let description = problem.describe();
    let mut hash = DefaultHasher::new();
    description.scored_steps().hash(&mut hash);
    description.network.stations.iter().for_each(|station| station.withheld.hash(&mut hash));
    problem.for_each_scored_value(&mut |value| hash.write_u64(value.to_bits()));
    hash.finish()
}

pub(super) fn note(groups: &[usize], measure: Measure) -> Option<String> {
    let count = groups.iter().max()? + 1;
    (count > 1).then(|| match measure {
        Measure::Expected => format!(
            "the cases fall into {count} groups that differ in more than their filter, and each group is ranked \
             apart: the expected error trusts the model, the prior and the stated errors, so it cannot judge them"
        ),
        _ => format!(
            "the cases fall into {count} groups that differ in their truth, observations or scored steps, and \
             each group is ranked apart; to vary the filter's model alone, fix the truth's in [truth.model]"
        ),
    })
}
