//! The shape of a cycle's correlation, as one observation shows it: the analysis is the correlation with its cell.

use super::*;

/// A value of 1.25 with an error of 0.5 moves a cell whose prior sd is 1 to just 1.
fn observed_at(position: f64) -> Folder {
    still(&format!("1,{position},1.25\n"))
}

const EXPONENTIAL: &str = "{sd=1,correlation='exponential',correlation_length=40}";

/// Each scheme, with the tolerance of its analysis. That of an ensemble is five standard errors.
const SCHEMES: [(&str, f64); 2] =
    [("kalman", 1e-12), ("ensrf filter.members=10000 filter.witnesses=0", 0.05)];

#[test]
fn an_exponential_prior_of_the_source_or_the_state_falls_as_its_formula_on_every_grid() {
    let even = [15.0, 45.0, 75.0, 105.0, 135.0, 165.0];
    let latitudes = [-5.0, -3.0, -1.0, 1.0, 3.0, 5.0f64].map(|sixths| (sixths / 6.0).asin().to_degrees());
    for (model, centres, period) in [
        ("model.length=180", even, f64::INFINITY),
        ("model.length=180 model.geometry=periodic", even, 180.0),
        ("model.length=none model.geometry=latitude", latitudes, f64::INFINITY),
    ] {
        let folder = observed_at(centres[1]);
        let apart = centres.map(|centre| (centre - centres[1]).abs());
        let expected = apart.map(|apart| (-apart.min(period - apart) / 40.0).exp());
        for (prior, field) in [
            (format!("prior.source={EXPONENTIAL}"), "source_analysis"),
            (format!("prior.source.sd=0 prior.concentration={EXPONENTIAL}"), "concentration_analysis"),
        ] {
            for (scheme, tolerance) in SCHEMES {
                let line = format!("run still.toml time.steps=1 {model} {prior} filter.scheme={scheme}");
                folder.json(&line);
                assert_close(&folder.read("still.h5", field), &expected, tolerance, &line);
            }
        }
    }
}

#[test]
fn regions_correlate_by_the_distance_between_their_middles() {
    let folder = observed_at(15.0);
    let regions = "prior.source.regions={a=[0,60],b=[60,90],c=[150,180]}";
    for (geometry, last) in [("open", 135.0f64), ("periodic", 45.0)] {
        let expected = [1.0, 1.0, (-45.0f64 / 40.0).exp(), 0.0, 0.0, (-last / 40.0).exp()];
        for (scheme, tolerance) in SCHEMES {
            let model = format!("time.steps=1 model.length=180 model.geometry={geometry}");
            let line =
                format!("run still.toml {model} prior.source={EXPONENTIAL} {regions} filter.scheme={scheme}");
            folder.json(&line);
            assert_close(&folder.read("still.h5", "source_analysis"), &expected, tolerance, &line);
        }
    }
}

#[test]
fn a_shape_with_no_length_is_refused() {
    let folder = still("");
    for table in ["source", "concentration"] {
        let message = folder.fails(&format!("check still.toml prior.{table}.correlation=exponential"), 2);
        assert!(
            message.contains(&format!("prior.{table}.correlation")) && message.contains("correlation_length")
        );
    }
}
