//! Parameters that are uncertain but not estimated.

use super::*;

/// A box that is held at 100 by a source of 100 / lifetime.
fn steady_box() -> Folder {
    let folder = Folder::new();
    let rows: String = (1..=200).map(|step| format!("{},0.5,100\n", 0.1 * f64::from(step))).collect();
    folder.write("o.csv", format!("time,position,value\n{rows}")).write(
        "c.toml",
        r#"
        model = { cells = 1, length = 1.0, lifetime = 10.0 }
        time = { step = 0.1, steps = 200 }
        prior = { concentration = { mean = 100.0, sd = 0.1 }, source = { mean = 8.0, sd = 10.0 } }
        observations = [{ files = "o.csv", error = 0.1 }]
        filter = { lag = 200 }
        "#,
    );
    folder
}

#[test]
fn doubt_about_the_lifetime_reaches_the_total_s_error_and_moves_no_estimate() {
    let folder = steady_box();
    for scheme in ["kalman", "letkf", "enkf"] {
        let line = format!("run c.toml filter.scheme={scheme}");
        let (total, sure) = first(&folder.json(&line), "totals");
        let doubted = folder.json(&format!("{line} prior.parameters.lifetime={{sd=1,estimate=false}}"));
        let (same, error) = first(&doubted, "totals");
        assert!(sure < 0.01);
        assert_near(same, total, 1e-9);
        // For a log-normal τ of 10 ± 1, the rms of 100/τ − 10 is 10 √(1.01³ − 2 × 1.01 + 1).
        assert_near(error, 10.0 * (1.01f64.powi(3) - 2.02 + 1.0).sqrt(), 0.02);
        assert_eq!(doubted["parameters"][0]["estimated"], false);
        assert_near(first(&doubted, "parameters").0, 10.0, 1e-12);
        assert_near(first(&doubted, "parameters").1, 1.0, 1e-9);
        assert!(!doubted["warnings"].to_string().contains("trust themselves"), "{}", doubted["warnings"]);
    }
}

#[test]
fn doubt_needs_witnesses() {
    let line = "run c.toml prior.parameters.lifetime={sd=1,estimate=false} filter.witnesses=0";
    assert!(steady_box().fails(line, 2).contains("filter.witnesses"));
}

#[test]
fn the_exact_filter_s_error_holds_on_twins_that_draw_their_own_velocity() {
    let line = format!(
        "run ring.toml {SMALL_RING} time.steps=16 filter.scheme=kalman model.velocity=0.6 observations.error=0.2 \
         prior.parameters.velocity={{sd=0.15,estimate=false}}"
    );
    let twins = twins(&ring(), &line, 40);
    assert_near(twins.expected_over_true("source_smoothed"), 1.0, 0.2);
    assert!(twins.typical("spread", "source_smoothed") < 0.7 * twins.typical("rmse", "source_smoothed"));
}
