//! The output file, in the tools that users open it with.

use super::*;
use crate::common::python::Python;

const DATED: &str = "time.start=2020-12-20 time.unit=day totals.regions={'=1+1'=[0,9]} totals.unit=t/d output.members=true \
                     observations.every=none observations.positions={a=3,b=20} observations.withhold=b observations.gate=1.5 \
                     prior.parameters.velocity.sd=0.1 influence.position=4";

#[test]
fn xarray_opens_every_group_with_named_dimensions_and_real_dates() {
    let Some(python) = Python::find() else { return };
    let folder = small();
    folder.json(&format!("run small.toml {DATED}"));
    let code = r#"
import tomllib, xarray
for engine in ["netcdf4", "h5netcdf"]:
    tree = xarray.open_datatree("small.h5", engine=engine)
    print(*sorted(tree.children), *tree.source_members.dims, *tree["totals/posterior"].dims, str(tree.time.values[0])[:13],
          str(tree["observations/time"].values.max())[:7], tomllib.loads(tree.attrs["config"])["time"]["unit"])
"#;
    let expected = "observations parameters rejected scores stations totals withheld time x member period region 2020-12-21T00 2021-01 day\n";
    assert_eq!(python.code(&folder, code), expected.repeat(2));
}

#[test]
fn ncdump_shows_the_dimensions() {
    let folder = small();
    folder.json(&format!("run small.toml {DATED}"));
    let Ok(dump) = std::process::Command::new("ncdump").arg("-t").arg(folder.path("small.h5")).output()
    else {
        return common::skip("ncdump is not installed");
    };
    let text = String::from_utf8_lossy(&dump.stdout);
    assert!(
        dump.status.success() && text.contains("double source_smoothed(time, x)") && !text.contains("phony")
    );
}

#[test]
fn the_totals_are_the_same_in_the_summary_the_file_and_the_csv_where_names_stay_text() {
    let folder = small();
    let summary = folder.json(&format!("run small.toml {DATED}"));
    let posterior = number(&summary, "totals.3.posterior");
    assert_eq!(folder.read("small.h5", "totals/posterior")[3], posterior);
    let table = folder.text("small.totals.csv");
    let row: Vec<&str> = table.lines().nth(4).unwrap().split(',').collect();
    assert_eq!(
        (&row[..4], row[6].parse(), row[10]),
        (
            &["'=1+1", "2021-01-01 to 2021-01-19", "2021-01-01T00:00:00Z", "2021-01-19T00:00:00Z"][..],
            Ok(posterior),
            "t/d"
        )
    );
}

#[test]
fn the_summary_s_scores_follow_from_the_stored_fields() {
    let folder = small();
    let summary = folder.json("run small.toml score.steps=[11,20] output.members=true");
    let read = |name: &str| folder.read("small.h5", name);
    let squares: Vec<f64> =
        read("source_smoothed").iter().zip(read("source_true")).map(|(a, b)| (a - b).powi(2)).collect();
    let errors: Vec<f64> = squares.chunks(37).map(|cells| mean(cells).sqrt()).collect();
    assert!((mean(&errors[10..20]) - number(&summary, "rmse.source_smoothed")).abs() < 1e-14);
    assert!(largest_difference(&errors, &read("scores/source_smoothed_rmse")) < 1e-14);
    let means: Vec<f64> = read("source_members").chunks(30).map(mean).collect();
    assert!(largest_difference(&means, &read("source_analysis")) < 1e-14);
    let [value, forecast, error, spread] =
        ["value", "forecast", "error", "forecast_spread"].map(|name| read(&format!("observations/{name}")));
    let terms: Vec<f64> = (130..260)
        .map(|i| (value[i] - forecast[i]).powi(2) / (error[i].powi(2) + spread[i].powi(2)))
        .collect();
    assert!((mean(&terms) - number(&summary, "chi2")).abs() < 1e-12);
}

#[test]
fn storing_every_seventh_step_changes_no_value_and_no_score() {
    let folder = small();
    let (all, some) = (folder.json("run small.toml -o all.h5"), folder.json("run small.toml output.every=7"));
    assert_eq!((folder.read("small.h5", "time"), &all["rmse"]), (vec![7.0, 14.0, 21.0, 28.0], &some["rmse"]));
    for name in ["source_smoothed", "source_true", "concentration_analysis_spread"] {
        let kept: Vec<f64> =
            folder.read("all.h5", name).chunks(37).skip(6).step_by(7).flatten().copied().collect();
        assert_eq!(kept, folder.read("small.h5", name));
    }
}
