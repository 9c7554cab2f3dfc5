//! The search for each case's best settings.

use super::{CHAOS, TWIN, case, cases, config};
use crate::common::{number, stderr};

#[test]
fn the_winner_on_the_tuning_seeds_is_scored_on_the_others() {
    let tune = "tune = { seeds = [11], filter.inflation = [1, 1.3], filter.localisation.radius = [0.05, 0.2, 'none'] }";
    let folder = config(TWIN, &format!("seeds = [4]\ngrid.filter.scheme = ['enkf', 'etkf', 'free']\n{tune}"));
    let results = folder.json("compare c.toml");
    let error = |seed: u64, of: &serde_json::Value| {
        let line = format!("run c.toml -o r.h5 seed={seed} {}", of["changes"].as_str().unwrap());
        number(&folder.json(&line), "rmse.source_smoothed")
    };
    for (name, count) in [("enkf", 6), ("etkf", 2)] {
        let case = case(&results, name);
        let tried = case["tuning"].as_array().unwrap();
        assert_eq!(tried.len(), count);
        tried.iter().for_each(|one| assert_eq!(number(one, "rmse"), error(11, one)));
        let sound = tried.iter().filter(|one| one["diverged"] == 0);
        let best = sound.min_by(|a, b| number(a, "rmse").total_cmp(&number(b, "rmse"))).unwrap();
        assert!(best["chosen"] == true && best["changes"] == case["changes"]);
        assert_eq!(number(case, "rmse"), error(4, best));
    }
    assert!(case(&results, "free")["tuning"].is_null());
    assert_eq!(folder.read("c.h5", "tuning/chosen").iter().sum::<f64>(), 2.0);
}

#[test]
fn tuning_rescues_a_small_ensemble_on_lorenz96() {
    let folder = config(CHAOS, "seeds = 2\ngrid.filter.members = [8]");
    assert!(number(&folder.json("compare c.toml"), "cases.0.rmse") > 2.0);
    let tuned = folder.json("compare c.toml --tune compare.tune.seeds=1");
    assert_eq!(tuned["tuning_seeds"], serde_json::json!([3]));
    // DAPPER's tuned LETKF reaches 0.22 with 7 members.
    assert!(number(&cases(&tuned)[0], "rmse") < 0.27, "{tuned}");
}

#[test]
fn a_winner_at_the_end_of_its_list_earns_a_warning() {
    let folder = config(TWIN, "seeds = 1\ncases = [{}]\ntune.filter.members = [3, 40]");
    assert!(
        stderr(&folder.output("compare c.toml")).contains("filter.members = 40, the largest that was tried")
    );
}
