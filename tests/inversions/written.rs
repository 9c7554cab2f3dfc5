//! The config that `enflux fit` writes, and what it refuses.

use super::*;

const CONFIG: &str = r#"# My river.
format_version = 1

[model]
geometry = "open"
cells = 6
length = 6.0
velocity = { file = "flow.csv" }  # from the weir
diffusivity = 0.3
inflow = 2.0

[time]
step = 1.0
steps = 30

[prior]
concentration = { mean = 2.0, sd = 0.5, drift = { values = [0.1, 0.2], positions = [0.0, 6.0] } }
# Only the town emits.
source.sd = 0.5
source.drift = [{ from = 1, to = 4, rate = 1 }]  # a guess

[[observations]]
files = ["read*.csv"]
error = 1.0  # too large, surely

[[observations]]
files = "more.csv"
error = 0.5
"#;

fn river() -> Folder {
    let folder = twin();
    as_real(&folder, "time.steps=30");
    folder.write("a [b]/c/river.toml", CONFIG).write("a [b]/c/readings.csv", folder.text("readings.csv"));
    folder.write("a [b]/c/flow.csv", "time,value\n0,0.8\n30,0.9\n");
    folder.write("a [b]/c/more.csv", "time,position,value\n3,2,2.5\n9,2,1.5\n");
    folder
}

#[test]
fn the_written_config_runs_from_anywhere_with_the_comments_and_the_changes() {
    let folder = river();
    folder.write("far/away/empty", "");
    let changes = "filter.scheme=kalman model.diffusivity=none time.steps=29 observations[1].gate=9";
    for place in ["river.fitted.toml", "far/away/x.toml", "a [b]/c/x.toml"] {
        let mut command = folder.command(&format!("fit --json {changes}"));
        command.arg("a [b]/c/river.toml").args(["-o", place].iter().filter(|_| place.contains('/')));
        let fit: Value = serde_json::from_slice(&command.output().unwrap().stdout).unwrap();
        let text = folder.text(place);
        for kept in CONFIG.lines().filter_map(|line| line.find('#').map(|at| &line[at..])) {
            assert!(text.contains(kept), "{kept} is not in {text}");
        }
        let keys: Vec<&String> = fit["fitted"].as_object().unwrap().keys().collect();
        let blocks = ["observations[0].error", "observations[1].error"];
        let prior = ["prior.source.drift.factor", "prior.concentration.drift.factor"];
        assert_eq!(keys, [&blocks[..], &prior].concat());
        assert!(
            text.contains("gate = 9") && !text.contains("diffusivity") && text.contains("format_version")
        );
        let output = folder.command("run --json").arg(place).output().unwrap();
        let run: Value = serde_json::from_slice(&output.stdout).expect(&text);
        assert!(run["steps"] == 29 && run["scheme"] == "kalman");
        assert!((number(&run, "log_likelihood") - number(&fit, "log_likelihood")).abs() < 1e-9);
    }
    assert!(folder.text("a [b]/c/x.toml").contains(r#"files = ["read*.csv"]"#));
}

#[test]
fn the_fit_does_not_depend_on_the_threads() {
    let folder = twin();
    for threads in [1, 3] {
        folder.json(&format!("fit twin.toml time.steps=20 --threads {threads} -o {threads}.toml"));
    }
    assert_eq!(folder.text("1.toml"), folder.text("3.toml"));
}

#[test]
fn what_cannot_be_fitted_is_refused_with_the_remedy() {
    let folder = twin();
    folder.write("notes.txt", "mine");
    for (changes, words) in [
        ("fit.keys=prior.source.drif", "did you mean `prior.source.drift`"),
        ("fit.keys=model.cells", "not a size that can be fitted"),
        ("fit.keys=model.lifetime", "give it a first guess"),
        ("fit.keys=[]", "no size to fit"),
        ("fit.key=1", "did you mean `keys`"),
        (r#"fit.keys=["observations.error","observations[0].error"]"#, "twice"),
        ("fit.keys=model.velocity prior.parameters.velocity={mean=1,sd=1,estimate=false}", "takes the place"),
        ("fit.start.model.velocity=1", "not among the fitted"),
        ("fit.start.observations.error=-1", "observations[0].error"),
        ("observations.every.steps=400", "nothing to fit"),
        ("filter.scheme=free prior.source.positive=true", "choose `letkf`"),
        ("filter.scheme=esmda", "no likelihood; fit with `kalman`"),
        ("-o twin.toml", "would overwrite the input"),
        ("-o notes.txt", "is no config"),
    ] {
        let message = folder.fails(&format!("fit twin.toml {changes}"), 2);
        assert!(message.contains(words), "{changes}: {message}");
    }
    assert!(folder.fails("check twin.toml fit.keys=model.cells", 2).contains("fit.keys"));
    assert!(folder.text("twin.toml") == TWIN && !folder.path("twin.fitted.toml").exists());
}

#[test]
fn ctrl_c_stops_it_and_leaves_an_earlier_result() {
    let folder = twin();
    folder.write("twin.fitted.toml", "earlier");
    let mut command = folder.command("fit twin.toml time.steps=100000");
    let mut child = command.stderr(std::process::Stdio::piped()).spawn().unwrap();
    while !folder.path("twin.fitted.toml.lock").exists() && child.try_wait().unwrap().is_none() {
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    std::process::Command::new("bash").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.code() == Some(1) && common::stderr(&output).contains("the best so far"));
    assert!(folder.text("twin.fitted.toml") == "earlier" && !folder.path("twin.fitted.toml.lock").exists());
}
