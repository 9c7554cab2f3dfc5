//! The exact filter against least squares, and the ensemble schemes against the exact filter.

use super::*;
use ndarray::{Array1, Array2, s};
use ndarray_linalg::Inverse;

#[test]
fn kalman_equals_the_batch_least_squares_solution() {
    let (cells, steps, step, courant_one) = (5, 4, 0.5, "model.velocity=2");
    // Time, position and value: inside steps, between centres and across the seam.
    let readings = [
        (0.0, 1.0, 1.3),
        (0.3, 0.2, 0.6),
        (0.5, 2.5, 1.9),
        (0.9, 4.9, 0.4),
        (1.2, 3.25, 1.1),
        (2.0, 1.5, 2.2),
    ];
    let rows: String =
        readings.iter().map(|(time, position, value)| format!("{time},{position},{value}\n")).collect();
    let folder = small();
    folder.write("readings.csv", format!("time,position,value\n{rows}"));
    let summary = folder.json(&format!(
        "run small.toml {FROM_FILE} model.cells=5 model.length=5 {courant_one} model.lifetime=3 model.substeps=1 time.step=0.5 time.steps=4 \
         prior.concentration.correlation_length=0.8 prior.source.correlation_length=1.2 prior.source.drift=0.3 \
         filter.scheme=kalman totals.period=[[0.25,1.5]] totals.factor=7 totals.regions.west=[0,1.5]"
    ));

    // The unknowns are c(0), g(0) and each step's noise; every c(k) and g(k) is a linear map of them.
    let ring = |weight: &dyn Fn(usize) -> f64| {
        Array2::from_shape_fn((cells, cells), |(i, j)| weight((cells + i - j) % cells))
    };
    let wrapped = |length: f64| {
        let images = move |d: usize| {
            (-9..=9).map(|k| (-0.5 * ((d as f64 + 5.0 * k as f64) / length).powi(2)).exp()).sum::<f64>()
        };
        ring(&|d| images(d) / images(0))
    };
    let implicit = ring(&|d| [1.0 + 2.0 * 0.1, -0.1, 0.0, 0.0, -0.1][d]).inv().unwrap();
    let model = implicit.dot(&ring(&|d| f64::from(d == 1))) * (-step / 3.0f64).exp();
    let size = cells * (steps + 2);
    let block =
        |index: usize| Array2::<f64>::eye(size).slice(s![index * cells..(index + 1) * cells, ..]).to_owned();
    let spread = |index: usize, variance: f64, length: f64| {
        block(index).t().dot(&wrapped(length)).dot(&block(index)) * variance
    };
    let (mut c, mut g, mut prior) =
        (vec![block(0)], vec![block(1)], spread(0, 0.25, 0.8) + spread(1, 0.04, 1.2));
    for k in 1..=steps {
        g.push(&g[k - 1] + &block(k + 1));
        c.push(model.dot(&c[k - 1]) + &g[k] * step);
        prior += &spread(k + 1, 0.09 * step, 1.2);
    }
    let guess = Array1::from_shape_fn(size, |index| [1.0, 0.1].get(index / cells).copied().unwrap_or(0.0));
    let mut seen = Array2::<f64>::zeros((readings.len(), size));
    for (mut row, (time, position, _)) in seen.rows_mut().into_iter().zip(readings) {
        let hat = |distance: f64| (1.0 - distance.abs()).max(0.0);
        let weights = Array1::from_shape_fn(cells, |cell| {
            [-5.0, 0.0, 5.0].map(|lap| hat(position + lap - 0.5 - cell as f64)).iter().sum()
        });
        (0..=steps).for_each(|k| row.scaled_add(hat(time / step - k as f64), &weights.dot(&c[k])));
    }
    let posterior = (prior.inv().unwrap() + seen.t().dot(&seen) / 0.04).inv().unwrap();
    let misfit = Array1::from_iter(readings.map(|reading| reading.2)) - seen.dot(&guess);
    let best = &guess + posterior.dot(&seen.t().dot(&misfit)) / 0.04;

    // The generated noise has its correlation to 1e-6.
    let close = |found: &[f64], expected: Array1<f64>| {
        assert!(largest_difference(found, &expected.to_vec()) < 1e-5, "{found:?}")
    };
    let sd = |map: &Array2<f64>, covariance: &Array2<f64>| {
        map.dot(covariance).dot(&map.t()).diag().mapv(f64::sqrt)
    };
    let row = |name: &str, k: usize| folder.read("small.h5", name)[(k - 1) * cells..k * cells].to_vec();
    for (k, source) in g.iter().enumerate().skip(1) {
        close(&row("source_smoothed", k), source.dot(&best));
        close(&row("source_smoothed_spread", k), sd(source, &posterior));
    }
    close(&row("concentration_analysis", steps), c[steps].dot(&best));
    close(&row("concentration_analysis_spread", steps), sd(&c[steps], &posterior));
    let regions = ndarray::array![[1.0, 1.0, 1.0, 1.0, 1.0], [1.0, 0.5, 0.0, 0.0, 0.0]] * (7.0 / 5.0);
    let totals = regions.dot(&(&g[1] * 0.2 + &g[2] * 0.4 + &g[3] * 0.4));
    let column = |name: &str| [0, 1].map(|region| number(&summary, &format!("totals.{region}.{name}")));
    close(&column("prior"), totals.dot(&guess));
    close(&column("prior_spread"), sd(&totals, &prior));
    close(&column("posterior"), totals.dot(&best));
    close(&column("posterior_spread"), sd(&totals, &posterior));
}

#[test]
fn large_ensembles_tend_to_the_exact_smoother_in_fields_and_totals() {
    let folder = small();
    let inventory = "prior.source.mean=[{from=0,to=20,rate=0.3},{from=10,to=37,rate=0.2}] prior.source.scale_factors=true";
    let by_regions =
        format!("{inventory} prior.source.regions=4 prior.source.window=4 prior.source.relaxation_time=9");
    for prior in ["", &by_regions] {
        let common = format!("run small.toml filter.localisation=none time.steps=12 totals.period=5 {prior}");
        folder.json(&format!("{common} filter.scheme=kalman -o exact.h5"));
        for scheme in ["letkf", "enkf"] {
            // The root mean square miss of the mean, in exact spreads, and of the spread itself.
            let miss = |members: usize| {
                folder.json(&format!(
                    "{common} filter.scheme={scheme} filter.members={members} filter.witnesses={}",
                    members.min(4000)
                ));
                [
                    ("source_smoothed", "source_smoothed_spread"),
                    ("totals/posterior", "totals/posterior_spread"),
                ]
                .map(|(name, spread)| {
                    let scale = folder.read("exact.h5", spread);
                    [name, spread].map(|name| {
                        let pairs =
                            folder.read("small.h5", name).into_iter().zip(folder.read("exact.h5", name));
                        mean(
                            &pairs
                                .zip(&scale)
                                .map(|((a, b), scale)| ((a - b) / scale).powi(2))
                                .collect::<Vec<_>>(),
                        )
                        .sqrt()
                    })
                })
            };
            let (few, many) = (miss(100), miss(10_000));
            assert!(many[0][0] < 0.3 * few[0][0], "{scheme}: {few:?} {many:?}");
            // An error's sampling error is 1.1 % at this size.
            assert!(
                many.iter().all(|[mean, spread]| *mean < 0.15 && *spread < 0.03),
                "{scheme} {prior}: {many:?}"
            );
        }
    }
}

#[test]
fn the_smoother_equals_the_filter_at_the_last_step_and_never_changes_it() {
    let folder = small();
    for scheme in ENSEMBLE_SCHEMES.into_iter().chain(["kalman"]) {
        let common =
            format!("run small.toml filter.scheme={scheme} filter.inflation=1.05 filter.rotate=true");
        folder.json(&format!("{common} filter.lag=0 -o filter.h5"));
        folder.json(&format!("{common} filter.lag=7 totals.period=10"));
        for name in ["source_analysis", "source_analysis_spread", "concentration_analysis"] {
            assert!(folder.read("filter.h5", name) == folder.read("small.h5", name), "{scheme} {name}");
        }
        let (filtered, smoothed) =
            (folder.read("small.h5", "source_analysis"), folder.read("small.h5", "source_smoothed"));
        assert_eq!(filtered[29 * 37..], smoothed[29 * 37..]);
        assert_ne!(filtered[28 * 37..], smoothed[28 * 37..]);
        assert_eq!(filtered, folder.read("filter.h5", "source_smoothed"));
    }
}

#[test]
fn a_source_and_its_observations_across_the_seam_behave_as_anywhere_else() {
    let folder = small();
    let estimate = |shift: usize, settings: &str| {
        let place = |position: f64| (position + shift as f64) % 37.0;
        let reading = |step: usize| {
            format!("{step},{},{}\n{step},{},1.0\n", place(1.2), 1.0 + 0.2 * step as f64, place(33.9))
        };
        folder.write(
            "readings.csv",
            format!("time,position,value\n{}", (1..=10).map(reading).collect::<String>()),
        );
        folder.json(&format!("run small.toml {FROM_FILE} time.steps=10 {settings}"));
        let mut source = folder.read("small.h5", "source_smoothed")[9 * 37..].to_vec();
        source.rotate_left(shift);
        source
    };
    let exact = estimate(0, "filter.scheme=kalman");
    assert!(exact[36] > 0.2 && largest_difference(&exact, &estimate(17, "filter.scheme=kalman")) < 1e-5);
    assert!(
        largest_difference(&estimate(0, "filter.members=20000"), &estimate(17, "filter.members=20000"))
            < 0.02
    );
}

#[test]
fn the_etkf_is_the_unlocalised_letkf_and_the_serial_filter_has_its_mean_and_covariance() {
    let folder = small();
    let covariance = |scheme: &str| {
        let common = "filter.localisation=none time.steps=1 output.members=true";
        folder.json(&format!("run small.toml {common} filter.scheme={scheme} -o {scheme}.h5"));
        let members =
            Array2::from_shape_vec((37, 30), folder.read(&format!("{scheme}.h5"), "source_members")).unwrap();
        // The second moments about zero, with the means.
        [members.dot(&members.t()).into_raw_vec_and_offset().0, members.sum_axis(ndarray::Axis(1)).to_vec()]
            .concat()
    };
    let (letkf, etkf, ensrf) = (covariance("letkf"), covariance("etkf"), covariance("ensrf"));
    assert!(letkf == etkf && largest_difference(&etkf, &ensrf) < 1e-11);
}
