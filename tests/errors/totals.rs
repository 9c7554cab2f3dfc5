//! Combinations of options that once gave a wrong total or a wrong ±. The inputs are in tests/data/totals.

use super::*;
use std::path::Path;

fn case(name: &str) -> Folder {
    let folder = Folder::new();
    folder.copy_in(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/totals").join(name), "");
    folder
}

#[test]
fn a_positive_region_under_localisation_has_the_total_of_its_own_field() {
    let folder = case("positive-regions-localised-total");
    let (total, error) = first(&folder.json("run c.toml"), "totals");
    assert_near(total, folder.read("c.h5", "source_smoothed").iter().sum::<f64>() / 10.0, 1e-12);
    assert_near(total, 8.0, 3.0 * error);
    assert!(error < 0.2, "{error}");
}

#[test]
fn inflation_and_relaxation_do_not_shrink_a_total_s_error() {
    let folder = case("inflation-shrinks-total-spread");
    // No estimate's error is below the exact smoother's.
    let (exact, least) = first(&folder.json("run c.toml filter.scheme=kalman"), "totals");
    for keys in [
        "filter.inflation=1.1",
        "filter.inflation=1.3",
        "filter.relax_to_prior_spread=0.5",
        "filter.relax_to_prior_perturbations=0.5",
    ] {
        let (total, error) =
            first(&folder.json(&format!("run c.toml {keys} filter.witnesses=800")), "totals");
        assert!(error > least * (1.0 - chance(800)), "{keys}: {error} is below {least}");
        assert_near(total, exact, 4.0 * error);
    }
    // A true 95 % interval holds fewer than 16 of 20 once in 400 times.
    assert!(twins(&folder, "run c.toml filter.inflation=1.3", 20).coverage()[1] >= 80.0);
}

#[test]
fn a_long_step_gives_the_source_of_a_short_one() {
    let folder = case("long-step-biases-source");
    // Downstream of a steady leak, the concentration times the velocity is its rate.
    for scheme in ["kalman", "letkf"] {
        for (step, position) in [(1, 12.5), (2, 12.5), (2, 13.5), (4, 13.5)] {
            let keys = format!("filter.scheme={scheme} time.step={step} observations.position={position}");
            let summary = folder.json(&format!("run c.toml {keys}"));
            assert_eq!(summary["substeps"], step);
            assert_near(first(&summary, "totals").0, 1.0, 0.01);
        }
    }
    // A steady 10 with a lifetime of 2 takes a source of 5. A loss of 2 % in a substep biases it by 1 %.
    for step in [0.1, 1.0, 2.0] {
        assert_near(first(&folder.json(&format!("run loss.toml time.step={step}")), "totals").0, 5.0, 0.06);
    }
}

#[test]
fn a_region_learns_as_much_from_one_station_at_any_radius_that_reaches_it() {
    let folder = case("localised-pooling-dilutes");
    let (exact, error) = first(&folder.json("run c.toml filter.scheme=kalman"), "totals");
    for radius in [3.0, 5.2, 6.0, 20.0] {
        let summary = folder.json(&format!("run c.toml filter.localisation.radius={radius}"));
        let (total, own) = first(&summary, "totals");
        assert_near(total, exact, 0.5 * error);
        assert_near(own, error, chance(64) * error);
    }
}

#[test]
fn the_bias_of_a_block_with_one_station_is_that_station_s() {
    let folder = case("localised-pooling-dilutes");
    let [block, station] = ["block", "station"].map(|by| {
        first(
            &folder.json(&format!("run bias.toml filter.members=100 observations[1].bias.by={by}")),
            "parameters",
        )
    });
    assert_eq!(block, station);
    assert!(block.1 < 0.1);
}

#[test]
fn a_positive_source_s_prior_does_not_depend_on_how_long_the_run_goes_on() {
    let folder = case("positive-depends-on-run-length");
    let [short, long] =
        [10, 400].map(|steps| folder.json(&format!("run c.toml filter.members=20 time.steps={steps}")));
    assert_eq!(short["totals"], long["totals"]);
    assert_near(number(&long, "totals.0.prior"), 3.0, 0.01);
}

#[test]
fn inflation_keeps_an_unobserved_source_within_three_prior_spreads() {
    let folder = case("positive-depends-on-run-length");
    // This drift keeps the sd at 1: 0.2 × √(50 / 2).
    folder.json("run cap.toml prior.source.drift=0.2");
    let widest = folder.read("cap.h5", "source_analysis_spread").into_iter().fold(0.0, f64::max);
    assert!((2.0..=3.0 + 1e-9).contains(&widest), "{widest}");
}

#[test]
fn with_no_observations_a_positive_parameter_reads_as_its_prior() {
    let folder = case("lognormal-prior-misreported");
    for members in [10, 2000] {
        for parameter in list(&folder.json(&format!("run c.toml filter.members={members}")), "parameters") {
            assert_near(number(parameter, "posterior"), number(parameter, "prior"), 1e-9);
            assert_near(number(parameter, "posterior_spread"), number(parameter, "prior_spread"), 1e-9);
        }
    }
}

#[test]
fn rows_that_the_gate_rejects_cause_no_inflation() {
    let folder = case("rejected-rows-still-inflate");
    let both = "run c.toml observations.files=['o.csv','bad.csv']";
    let rejected = folder.json(both);
    assert_eq!(rejected["observations"]["skipped"]["rejected"], 6);
    for other in [folder.json("run c.toml"), folder.json(&format!("{both} observations.withhold=B"))] {
        assert_eq!(first(&rejected, "totals"), first(&other, "totals"));
    }
}

#[test]
fn two_tiny_errors_that_disagree_give_their_mean_or_a_refusal() {
    let folder = case("tiny-errors-garbage");
    for scheme in ["letkf", "ensrf", "enkf", "denkf", "enkf-n", "kalman"] {
        let mut analysed = 0;
        for error in ["1e-4", "1e-6", "1e-8", "1e-10", "1e-14"] {
            let output =
                folder.output(&format!("run c.toml filter.scheme={scheme} observations.error={error}"));
            if output.status.success() {
                println!("{scheme}, {error}");
                folder
                    .read("c.h5", "observations/analysis")
                    .iter()
                    .for_each(|&found| assert_near(found, 4.25, 0.01));
                analysed += 1;
            } else {
                let message = common::stderr(&output);
                assert!(output.status.code() == Some(1) && message.contains("step 3"), "{scheme}: {message}");
            }
        }
        assert!(analysed > 0, "{scheme}");
    }
}
