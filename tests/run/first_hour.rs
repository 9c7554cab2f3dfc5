//! What a new user meets in an empty folder.

use crate::common::{self, Folder};

#[test]
fn every_config_of_init_runs_offline_or_says_that_it_needs_data() {
    let listed = Folder::new().json("init --list");
    assert_eq!(listed["needs_data"], serde_json::json!(["methane", "sf6"]));
    let folder = Folder::new();
    std::fs::create_dir(folder.path("work")).unwrap();
    for name in ["komarov2001", "komarov2002", "zuev2003"] {
        folder.json(&format!("init {name} -o work/{name}.toml"));
        assert!(folder.text(&format!("work/{name}.toml")).contains("are invented"));
        let scores = folder.json(&format!("stations work/{name}.toml"));
        assert!(common::number(&scores, "rmse.kriging") < common::number(&scores, "rmse.mean"), "{name}");
    }
    folder.json("init plume -o work/plume.toml");
    folder.json("stations work/wind.toml -o work/wind.h5");
    assert!(common::number(&folder.json("run work/plume.toml"), "rmse.source_smoothed") < 0.32);
    folder.json("init sf6 -o work/sf6.toml");
    assert!(folder.fails("run work/sf6.toml", 2).contains("`enflux data -o work/data`"));
    let Some(data) = common::data() else { return };
    folder.json(&format!("data {} -o work/data", data.display()));
    folder.json("check work/sf6.toml");
}

#[test]
fn a_beginner_s_slips_are_told_their_remedy() {
    let folder = Folder::with(&["twin", "popov2006"]);
    folder.write("old.toml", folder.text("twin.toml").replace('\n', "\r"));
    for (line, words) in [
        ("run popov2006.toml", "use `enflux network popov2006.toml`"),
        ("stations twin.toml", "use `enflux run twin.toml`"),
        ("analyse twin.toml -o out", "use `enflux run twin.toml`"),
        ("run twin.toml filter.localisation=0.125", "{ radius = 0.125 }"),
        ("run twin.toml filter.scheme=enks", "filter.lag"),
        ("run old.toml", "CR alone"),
    ] {
        let message = folder.fails(line, 2);
        assert!(message.contains(words), "{line}: {message}");
    }
    let notes =
        common::stderr(&folder.output("check twin.toml filter.inflation=0.05 filter.localisation.radius=30"));
    assert!(notes.contains("shrinks the ensemble") && notes.contains("wider than the domain"), "{notes}");
    let exact = folder
        .output(r#"compare twin.toml --tune --seeds 1 model.cells=12 compare.grid.filter.scheme=["kalman"]"#);
    assert!(
        common::stderr(&exact).contains("not tuned")
            && !String::from_utf8_lossy(&exact.stdout).contains("tuning")
    );
}
