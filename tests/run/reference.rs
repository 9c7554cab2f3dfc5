//! The reference twin against the exact smoother.

use super::*;

#[test]
fn over_five_seeds_each_scheme_is_near_the_exact_smoother_and_gains_from_a_longer_lag() {
    let folder = Folder::with(&["twin"]);
    let errors = |scheme: &str| {
        let run = |seed| {
            folder
                .json(&format!("run twin.toml seed={seed} filter.scheme={scheme} output.observations=false"))
        };
        let summaries: Vec<_> = (1..=5).map(run).collect();
        [0, 10, 20].map(|lag| {
            mean(&summaries.iter().map(|one| number(one, &format!("rmse_by_lag.{lag}"))).collect::<Vec<_>>())
        })
    };
    let exact = errors("kalman");
    // An independent implementation gives 0.097 to 0.101 and 0.088 to 0.092 on single seeds.
    assert!((0.094..0.104).contains(&exact[0]) && (0.085..0.095).contains(&exact[2]), "{exact:?}");
    for (scheme, most) in [("letkf", 1.10), ("pi", 1.25), ("enkf", 1.25)] {
        let found = errors(scheme);
        println!("{scheme}: {found:.4?} against {exact:.4?}");
        assert!(found[0] > found[1] && found[1] > found[2], "{scheme}: {found:?}");
        assert!((1.0..most).contains(&(found[2] / exact[2])), "{scheme}: {found:?} against {exact:?}");
    }
}

#[test]
fn ten_thousand_members_match_the_exact_filter() {
    let folder = Folder::with(&["twin"]);
    let error = |settings: &str| {
        let summary = folder
            .json(&format!("run twin.toml time.end=0.025 time.steps=6 score=none filter.lag=2 {settings}"));
        number(&summary, "rmse.source_smoothed")
    };
    assert!((error("filter.members=10000") / error("filter.scheme=kalman") - 1.0).abs() < 0.02);
}
