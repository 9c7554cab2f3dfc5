//! The error that each run expects of itself, which needs no truth.

use super::{TWIN, case, cases, config};
use crate::common::{Folder, number, stderr};

/// [`TWIN`] with readings in place of its truth.
fn measured(compare: &str) -> Folder {
    let row = |index: usize| format!("{},{},0\n", (index / 8 + 1) as f64 / 24.0, (index % 8) as f64 / 8.0);
    let lines = TWIN.lines().filter(|line| !line.starts_with("truth") && !line.starts_with("observations"));
    let base =
        lines.collect::<Vec<_>>().join("\n") + "\nobservations = [{ files = 'o.csv', error = 0.05 }]\n";
    let folder = config(&base, compare);
    folder.write("o.csv", format!("time,position,value\n{}", (0..192).map(row).collect::<String>()));
    folder
}

#[test]
fn the_table_shows_what_a_run_of_the_same_case_expects() {
    let folder =
        config(TWIN, "seeds = 1\ncases = [{ name = 'seen', filter.witnesses = 20 }, { name = 'unseen' }]");
    let results = folder.json("compare c.toml");
    let alone = folder.json("run c.toml filter.witnesses=20 -o r.h5");
    let expected = number(&alone, "expected_error.source_smoothed");
    assert_eq!(number(case(&results, "seen"), "expected_error"), expected);
    assert_eq!(folder.read("c.h5", "expected_error")[0], expected);
    assert!(case(&results, "unseen")["expected_error"].is_null());
    assert!(String::from_utf8(folder.output("compare c.toml").stdout).unwrap().contains("expected"));
}

#[test]
fn on_real_data_it_ranks_larger_ensembles_nearer_to_the_exact_smoother() {
    let folder = measured("seeds = 2\nscore = 'expected_error'\ngrid.filter.members = [5, 16, 200]");
    let results = folder.json("compare c.toml filter.localisation=none --report");
    let exact =
        number(&folder.json("run c.toml filter.scheme=kalman -o r.h5"), "expected_error.source_smoothed");
    let errors: Vec<f64> = cases(&results).iter().map(|case| number(case, "expected_error")).collect();
    assert!(errors[0] > errors[1] && errors[1] > errors[2] && errors[2] > exact, "{errors:?} {exact}");
    assert_eq!(cases(&results)[2]["best"], true);
    for (case, error) in cases(&results).iter().zip(errors) {
        assert!((number(case, "rmse") / error - 1.0).abs() < 1e-12);
        assert!((number(case, "over_exact") * exact / error - 1.0).abs() < 1e-12);
    }
    assert!(folder.text("c.html").contains("the error that each run expects of its smoothed source"));
}

#[test]
fn it_tunes_the_filter_and_refuses_to_tune_an_assumption() {
    let folder = measured("seeds = 1\nscore = 'expected_error'\ncases = [{ filter.members = 8 }]");
    let tuned = folder.json("compare c.toml compare.tune.filter.localisation.radius=[0.001,0.3,'none']");
    assert!(cases(&tuned)[0]["changes"].as_str().unwrap().contains("radius=0.3"), "{tuned}");
    assert!(folder.fails("compare c.toml compare.tune.prior.source.sd=[0.1,1]", 2).contains("boldest"));
    assert!(folder.fails("compare c.toml filter.witnesses=0", 2).contains("needs witnesses"));
    let apart = folder.output("compare c.toml compare.grid.prior.source.sd=[0.1,1]");
    assert!(stderr(&apart).contains("2 groups"));
}
