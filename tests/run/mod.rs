//! `enflux run`, `check` and `init`, as a user calls them.

mod command_line;
mod data;
mod determinism;
mod esmda;
mod estimation;
mod exact;
mod faults;
mod first_hour;
mod fitting;
mod iterative;
mod numbers;
mod output;
#[cfg(feature = "mpi")]
mod ranks;
mod real_data;
mod reference;
mod refusals;
mod stored;

use crate::common::{self, Folder, number};

/// A twin that runs in milliseconds, on a grid that is no multiple of any vector width.
const SMALL: &str = r#"
[model]
geometry = "periodic"
cells = 37
length = 37.0
velocity = 0.7
diffusivity = 0.2

[time]
step = 1.0
steps = 30

[truth]
source = "prior"

[prior]
concentration = { mean = 1.0, sd = 0.5, correlation_length = 3.0 }
source = { mean = 0.1, sd = 0.2, correlation_length = 3.0, drift = 0.03 }

[[observations]]
every = { cells = 3, steps = 1 }
error = 0.2

[filter]
scheme = "letkf"
members = 30
lag = 5
localisation = { radius = 12.0 }
"#;

/// The same with no truth and `readings.csv` for its observations.
const FROM_FILE: &str = "truth=none observations.every=none observations.files=readings.csv";

const ENSEMBLE_SCHEMES: [&str; 7] = ["letkf", "enkf", "pi", "etkf", "denkf", "ensrf", "enkf-n"];

/// A folder that holds [`SMALL`] as `small.toml`.
fn small() -> Folder {
    let folder = Folder::new();
    folder.write("small.toml", SMALL);
    folder
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn largest_difference(first: &[f64], second: &[f64]) -> f64 {
    assert_eq!(first.len(), second.len());
    first.iter().zip(second).map(|(a, b)| (a - b).abs()).max_by(f64::total_cmp).unwrap()
}
