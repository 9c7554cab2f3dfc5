//! `Cycle`, a time loop of the caller's own.

use super::{Gaussian, normal, refusal};
use enflux::{Algorithm, Analysis, Cycle, Filter, Grid, Taper};
use ndarray::{Array2, Axis, concatenate, s};

#[test]
fn on_a_linear_model_it_is_the_kalman_filter_and_the_fixed_lag_smoother() {
    let model = normal(1, 4, 4) / 2.0;
    let operator = normal(2, 2, 4);
    let prior = normal(3, 4, 7);
    for algorithm in [Algorithm::Etkf, Algorithm::Ensrf] {
        let mut cycle = Cycle::new(prior.clone(), &Filter::new(algorithm).lag(2)).unwrap();
        // The model has no noise, so each step's state is a known map of the first, whose posterior is exact.
        let mut first = Gaussian::of(prior.view());
        let mut maps = vec![Array2::eye(4)];
        for (step, values) in (1..).zip(normal(4, 5, 2).rows()) {
            let values = values.to_vec();
            let forecast = model.dot(&cycle.ensemble());
            cycle.ensemble_mut().assign(&forecast);
            cycle.analyse(Analysis::new(operator.dot(&forecast).view(), &values, &[0.5; 2])).unwrap();

            maps.push(model.dot(&maps[step - 1]));
            first = first.given(&operator.dot(&maps[step]), &values, 0.5);
            first.mapped(&maps[step]).assert_is_that_of(cycle.ensemble());
            for lag in 0..step.min(3) {
                first.mapped(&maps[step - lag]).assert_is_that_of(cycle.smoothed(lag).unwrap());
            }
            assert!(refusal(cycle.smoothed(3)).contains("the filter's lag is 2"));
            assert!(
                step > 2 || refusal(cycle.smoothed(step)).contains(&format!("have been {step} analyses"))
            );
        }
    }
}

#[test]
fn witnesses_show_the_error_that_three_members_miss() {
    let draws = normal(1, 6, 2003);
    let mut cycle = Cycle::new(draws.clone(), &Filter::new(Algorithm::Etkf).witnesses(2000)).unwrap();
    cycle.analyse(Analysis::new(draws.view(), &[0.0; 6], &[0.5; 6])).unwrap();
    // Under the members' gain K, a truth from N(0, I) is missed by (I − K)(truth − mean) − K ε.
    let members = Gaussian::of(draws.slice(s![.., ..3]));
    let gain = members.gain(&Array2::eye(6), 0.5);
    let kept = Array2::<f64>::eye(6) - &gain;
    let variances = (kept.pow2() + gain.pow2() * 0.25).sum_axis(Axis(1)) + kept.dot(&members.mean).pow2();
    for ((error, spread), variance) in cycle.error().into_iter().zip(cycle.spread()).zip(variances) {
        // 2,000 witnesses give an error to 1.6 %.
        assert!(
            (error / variance.sqrt() - 1.0).abs() < 0.06 && spread < error,
            "{error} {spread} {variance}"
        );
    }
}

#[test]
fn inflation_widens_the_forecast_and_the_fit_counts_a_nan_as_skipped() {
    let prior = normal(1, 2, 5);
    let mut cycle = Cycle::new(prior.clone(), &Filter::new(Algorithm::Etkf).inflation(1.5)).unwrap();
    let fit = cycle.analyse(Analysis::new(prior.view(), &[2.0, f64::NAN], &[0.5; 2])).unwrap();
    let mut forecast = Gaussian::of(prior.view());
    forecast.covariance *= 1.5;
    forecast.given(&ndarray::array![[1.0, 0.0]], &[2.0], 0.5).assert_is_that_of(cycle.ensemble());
    let chi2 = (2.0 - forecast.mean[0]).powi(2) / (0.25 + forecast.covariance[[0, 0]]);
    assert!(fit.used == 1 && fit.skipped == 1 && (fit.chi2 - chi2).abs() < 1e-12, "{fit:?}");
}

#[test]
fn a_radius_leaves_far_cells_alone_and_each_step_draws_anew() {
    let prior = normal(1, 8, 6);
    let grid = Grid::periodic(8, 8.0).unwrap();
    let filter = Filter::new(Algorithm::Enkf).localisation(1.5, Taper::GaspariCohn);
    let mut cycle = Cycle::new(prior.clone(), &filter).unwrap();
    let [first, second] = [(); 2].map(|()| {
        cycle.ensemble_mut().assign(&prior);
        cycle.analyse(Analysis::new(prior.slice(s![..1, ..]), &[1.0], &[0.5]).on(&grid, &[0.5])).unwrap();
        cycle.ensemble().to_owned()
    });
    let moved: Vec<usize> = (0..8).filter(|&cell| first.row(cell) != prior.row(cell)).collect();
    assert_eq!(moved, [0, 1, 7]);
    assert_ne!(first, second);
}

#[test]
fn what_makes_no_sense_is_refused_and_changes_nothing() {
    let prior = normal(1, 2, 5);
    let etkf = Filter::new(Algorithm::Etkf).lag(1);
    assert!(
        refusal(Cycle::new(prior.clone(), &etkf.clone().witnesses(4))).contains("besides the 4 witnesses")
    );
    assert!(refusal(Cycle::new(prior.clone(), &Filter::new(Algorithm::Ienks))).contains("`Inversion`"));
    let mut cycle = Cycle::new(prior.clone(), &etkf).unwrap();
    let wide = concatenate![Axis(1), prior, prior];
    for (analysis, words) in [
        (Analysis::new(prior.view(), &[1.0; 2], &[1.0, 0.0]), "errors[1]"),
        (Analysis::new(prior.t(), &[1.0; 2], &[1.0; 2]), "transpose"),
        (Analysis::new(wide.view(), &[1.0; 2], &[1.0; 2]), "has 10 columns"),
        (Analysis::new(prior.view(), &[1.0; 2], &[1.0; 2]).earlier(1), "lag"),
    ] {
        assert!(refusal(cycle.analyse(analysis)).contains(words), "{words}");
    }
    assert!(cycle.ensemble() == prior && refusal(cycle.smoothed(1)).contains("0 analyses"));
}
