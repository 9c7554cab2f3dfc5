//! `enflux compare`, as a user calls it.

mod expected;
mod faults;
mod files;
mod klimova;
mod refusals;
mod table;
mod tuning;

use crate::common::Folder;
use serde_json::Value;

/// A twin small enough for the exact smoother to take no time.
const TWIN: &str = r#"
model = { cells = 24, length = 1.0, velocity = 1.0, diffusivity = 2e-3 }
time = { start = 0.0, end = 1.0, steps = 24 }
truth = { source = [{ from = 0.25, to = 0.5, rate = 1.0 }] }
prior.concentration = { mean = 0.0, sd = 0.05, correlation_length = 0.05 }
prior.source = { mean = 0.0, sd = 1.0, correlation_length = 0.05, drift = 0.3 }
observations = [{ every = { cells = 1, steps = 1 }, error = 0.05 }]
filter = { members = 16, lag = 4, localisation.radius = 0.3 }
"#;

/// A short run of Lorenz-96, in which 12 members need localisation.
const CHAOS: &str = r#"
model.kind = "lorenz96"
time = { start = 0.0, step = 0.05, steps = 500 }
truth = {}
observations = [{ every = { cells = 1, steps = 1 }, error = 1.0 }]
filter = { members = 12, inflation = 1.05 }
score.steps = [201, 500]
"#;

/// A folder whose c.toml is `base` with this `[compare]` table.
fn config(base: &str, compare: &str) -> Folder {
    let folder = Folder::new();
    folder.write("c.toml", format!("{base}[compare]\n{compare}\n"));
    folder
}

fn cases(results: &Value) -> &[Value] {
    results["cases"].as_array().unwrap()
}

fn names(results: &Value) -> Vec<&str> {
    cases(results).iter().map(|case| case["name"].as_str().unwrap()).collect()
}

fn case<'a>(results: &'a Value, name: &str) -> &'a Value {
    cases(results)
        .iter()
        .find(|case| case["name"] == name)
        .unwrap_or_else(|| panic!("no {name} in {results}"))
}

/// Every number of two files but the seconds has the same bits.
fn assert_same_results(folder: &Folder, first: &str, second: &str) {
    let [first, second] = [first, second].map(|file| {
        folder.bits(file).into_iter().filter(|(name, _)| !name.contains("seconds")).collect::<Vec<_>>()
    });
    assert!(first.len() > 20 && first.len() == second.len());
    first.iter().zip(&second).for_each(|(a, b)| assert!(a == b, "{} differs", a.0));
}
