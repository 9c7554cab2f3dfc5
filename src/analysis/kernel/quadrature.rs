//! Functions of a square root as sums of shifted inverses (Hale, Higham and Trefethen 2008).
//!
//! Each is an integral ∫₀^∞ f(t) dt / (t² + λ). With t = sc(u) of the right modulus, the midpoint rule in u
//! converges geometrically for all λ in a range, at a rate that falls only with the logarithm of its width.

use std::f64::consts::{FRAC_2_PI, FRAC_PI_2, LN_2, PI};
use std::sync::OnceLock;

/// Rules are tabulated for upper bounds 2, 4, 8 … Beyond the last, a matrix's round-off exceeds the identity.
const CLASSES: usize = 48;
/// π's rules, in the order in which they are tried: where each expects the eigenvalues to start, and how many times the
/// nodes it has that real ones would need. Those of C + ¼I cluster about ¼, but some are complex.
pub(super) const PI_RULES: [(f64, f64); 4] =
    [(1.0 / 8.0, 1.0), (1.0 / 32.0, 1.4), (1.0 / 32.0, 2.8), (1.0 / 32.0, 7.5)];
/// The test of a rule's error looks at frequencies below its highest, and so wants this many nodes more.
const PI_SPARE: usize = 3;

/// One term, a weight over (`square` + λ).
#[derive(Clone, Copy)]
pub(super) struct Node {
    /// t².
    pub square: f64,
    /// The weight for 1/√λ.
    pub weight: f64,
}

/// A rule for 1 ≤ λ ≤ `bound` that is good to round-off, with an even number of nodes.
pub(super) fn symmetric(bound: f64) -> Option<&'static [Node]> {
    static RULES: [OnceLock<Vec<Node>>; CLASSES] = [const { OnceLock::new() }; CLASSES];
    let class = class(bound)?;
    Some(RULES[class].get_or_init(|| rule(1.0, class, needed(class, 1.0).next_multiple_of(2))))
}

/// A rule for |λ| ≤ `bound`. Whether it is fine enough depends on how near the negative axis λ comes.
pub(super) fn general(bound: f64, attempt: usize) -> Option<&'static [Node]> {
    static RULES: [[OnceLock<Vec<Node>>; PI_RULES.len()]; CLASSES] =
        [const { [const { OnceLock::new() }; PI_RULES.len()] }; CLASSES];
    let (lowest, refinement) = PI_RULES[attempt];
    let class = class(bound / lowest)?;
    Some(RULES[class][attempt].get_or_init(|| rule(lowest, class, needed(class, refinement) + PI_SPARE)))
}

/// Class c spans a ratio of 2^(c+1).
fn class(ratio: f64) -> Option<usize> {
    let class = (ratio.ceil() as u64).max(2).checked_next_power_of_two()?.ilog2() as usize - 1;
    (class < CLASSES && !ratio.is_nan()).then_some(class)
}

/// `refinement` times the nodes that real eigenvalues need. The error falls as exp(−2π² nodes / ln(16 ratio)), times
/// the nodes where φ has a double pole.
fn needed(class: usize, refinement: f64) -> usize {
    (refinement * 40.0 * (class + 5) as f64 * LN_2 / (2.0 * PI * PI)).ceil() as usize
}

fn rule(lowest: f64, class: usize, count: usize) -> Vec<Node> {
    let logarithm = (class + 1) as f64 * LN_2;
    let complement = (-0.5 * logarithm).exp();
    let quarter = FRAC_PI_2 / arithmetic_geometric_mean(1.0, complement);
    let step = quarter / count as f64;
    let node = |index: usize| {
        let u = (index as f64 + 0.5) * step;
        // The recurrence cancels near the pole at u = K, so the upper half comes from the lower.
        let t = if 2 * index < count {
            sc(u, complement)
        } else {
            1.0 / (complement * sc((count - index) as f64 * step - 0.5 * step, complement))
        };
        let slope = t.hypot(1.0) * (complement * t).hypot(1.0);
        Node { square: lowest * t * t, weight: FRAC_2_PI * lowest.sqrt() * step * slope }
    };
    (0..count).map(node).collect()
}

fn arithmetic_geometric_mean(a: f64, b: f64) -> f64 {
    (0..12).fold((a, b), |(a, b), _| (0.5 * (a + b), (a * b).sqrt())).0
}

/// Jacobi's sn/cn for the complementary modulus k′, by Landen's transformation towards k′ = 0, where it is sinh.
fn sc(u: f64, complement: f64) -> f64 {
    if complement < 1e-30 {
        return u.sinh();
    }
    let next = (complement / (1.0 + (1.0 - complement * complement).sqrt())).powi(2);
    let t = sc(u / (1.0 + next), next);
    (1.0 + next) * t / (1.0 - next * t * t)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_rule_gives_both_functions_to_round_off() {
        for class in 0..CLASSES {
            let bound = 2f64.powi(class as i32 + 1);
            let nodes = symmetric(bound).unwrap();
            for lambda in (0..=200).map(|step| bound.powf(f64::from(step) / 200.0)) {
                let term = |node: &Node| node.weight / (node.square + lambda);
                let inverse_root: f64 = nodes.iter().map(term).sum();
                let phi: f64 = nodes.iter().map(|node| term(node) / (1.0 + node.square)).sum();
                let root = lambda.sqrt();
                let errors = [inverse_root * root - 1.0, phi * root * (1.0 + root) - 1.0];
                assert!(errors.iter().all(|error| error.abs() < 2e-14), "{bound} {lambda}: {errors:?}");
            }
        }
        assert!([1e15, f64::INFINITY, f64::NAN].into_iter().all(|bound| symmetric(bound).is_none()));
    }
}
