//! Every term at once on a tiny river, against the joint Gaussian of all its observations.

use super::*;
use ndarray::{Array1, Array2, s};
use ndarray_linalg::{Cholesky, Determinant, Inverse, UPLO};
use std::f64::consts::TAU;

/// The flow crosses one cell in each substep, so the model is a shift.
const CONFIG: &str = r#"
[model]
geometry = "open"
cells = 4
length = 4.0
velocity = 1.0
substeps = 2
lifetime = [20.0, 5.0, 8.0, 40.0]
inflow = { values = [1.0, 3.0], period = 4.0, interpolation = "previous" }

[time]
step = 2.0
steps = 6

[prior]
concentration = { mean = 2.0, sd = [0.5, 0.2, 0.4, 0.3], drift = 0.1, correlation_length = 1.0 }
inflow = { sd = 0.4, drift = 0.15 }

[prior.source]
mean = 0.1
sd = [0.1, 0.5, 0.3, 0.2]
drift = [0.02, 0.2, 0.1, 0.05]
correlation_length = 0.8
cycle = { period = 9.0, harmonics = 2, sd = 0.25 }

[[observations]]
files = "readings.csv"
error = 0.15
error_factor = 2.0
bias = { by = "station", sd = 0.3, drift = 0.05 }
correlated = { sd = 0.2, time = 3.0 }

[filter]
scheme = "kalman"
lag = 6
smooth_concentration = true

[totals]
factor = 8.0
period = 6.0
regions = { second = [1, 2] }
"#;

/// A random number: its mean, what a unit of further source in the second cell and the first period adds to it, and
/// its weights on independent standard normals.
type Linear = Array1<f64>;

const TERMS: usize = 200;

struct Draws(usize);

impl Draws {
    fn one(&mut self, sd: f64) -> Linear {
        self.0 += 1;
        unit(self.0) * sd
    }

    fn field(&mut self, sds: [f64; 4], length: f64) -> Vec<Linear> {
        let correlation = |(i, j): (usize, usize)| (-0.5 * (i.abs_diff(j) as f64 / length).powi(2)).exp();
        let root = Array2::from_shape_fn((4, 4), correlation).cholesky(UPLO::Lower).unwrap();
        let white = [1.0; 4].map(|sd| self.one(sd));
        let cell = |i: usize| (0..4).fold(constant(0.0), |sum, j| sum + &white[j] * root[[i, j]] * sds[i]);
        (0..4).map(cell).collect()
    }
}

fn unit(index: usize) -> Linear {
    Array1::from_shape_fn(TERMS, |at| f64::from(at == index))
}

fn constant(value: f64) -> Linear {
    unit(0) * value
}

fn add(field: &mut [Linear], other: &[Linear], weight: f64) {
    field.iter_mut().zip(other).for_each(|(own, other)| own.scaled_add(weight, other));
}

fn prior_sd(number: &Linear) -> f64 {
    number.slice(s![2..]).pow2().sum().sqrt()
}

struct River {
    /// By step, then by cell.
    sources: Vec<Linear>,
    concentrations: Vec<Linear>,
    last_inflow: Linear,
    observed: Array2<f64>,
    innovations: Array1<f64>,
    precision: Array2<f64>,
    folder: Folder,
}

impl River {
    fn new() -> Self {
        let mut draws = Draws(1);
        let mut state = draws.field([0.5, 0.2, 0.4, 0.3], 1.0);
        add(&mut state, &vec![constant(2.0); 4], 1.0);
        let mut walk = draws.field([0.1, 0.5, 0.3, 0.2], 0.8);
        let waves = [0; 4].map(|_| draws.field([0.25; 4], 0.8));
        let mut inflow = draws.one(0.4);
        let mut offsets = [0.3; 3].map(|sd| draws.one(sd));
        let mut lasting = [0.2; 3].map(|sd| draws.one(sd));
        let (mut sources, mut concentrations, mut observed, mut values) = (vec![], vec![], vec![], vec![]);
        let mut table = "time,station,position,value,error\n".to_owned();
        for step in 0..6 {
            let start = 2.0 * step as f64;
            add(&mut walk, &draws.field([0.02, 0.2, 0.1, 0.05], 0.8), 2f64.sqrt());
            inflow += &draws.one(0.15 * 2f64.sqrt());
            let mut source: Vec<Linear> = walk.iter().map(|walk| walk + constant(0.1)).collect();
            for harmonic in 0..2 {
                let speed = TAU * (harmonic + 1) as f64 / 9.0;
                let [from, to] = [speed * start, speed * (start + 2.0)];
                add(&mut source, &waves[2 * harmonic], (to.sin() - from.sin()) / (to - from));
                add(&mut source, &waves[2 * harmonic + 1], (from.cos() - to.cos()) / (to - from));
            }
            source[1][1] = f64::from(step < 3);
            let before = state.clone();
            for _ in 0..2 {
                state.pop();
                state.insert(0, &inflow + constant([1.0, 3.0][step % 2]));
                let lifetimes = [20f64, 5.0, 8.0, 40.0];
                state.iter_mut().zip(lifetimes).for_each(|(cell, lifetime)| *cell *= (-1.0 / lifetime).exp());
                add(&mut state, &source, 1.0);
            }
            add(&mut state, &draws.field([0.1; 4], 1.0), 2f64.sqrt());
            for (station, (cell, late)) in [(0, 1.0), (2, 0.25), (3, 1.0)].into_iter().enumerate() {
                let kept = (-2.0f64 / 3.0).exp();
                offsets[station] += &draws.one(0.05 * 2f64.sqrt());
                lasting[station] = &lasting[station] * kept + draws.one(0.2 * (1.0 - kept * kept).sqrt());
                let own_error = 0.05 * (1 + step % 3) as f64;
                let seen = &state[cell] * late
                    + &before[cell] * (1.0 - late)
                    + &offsets[station]
                    + &lasting[station];
                observed.extend(seen + draws.one((2.0 * own_error).hypot(0.15)));
                let value = 2.0 + ((7 * step + 3 * station) as f64).sin();
                values.push(value);
                table +=
                    &format!("{},S{station},{},{value},{own_error}\n", start + 2.0 * late, cell as f64 + 0.5);
            }
            sources.extend(source);
            concentrations.extend(state.clone());
        }
        assert!(draws.0 < TERMS);
        let observed = Array2::from_shape_vec((values.len(), TERMS), observed).unwrap();
        let random = observed.slice(s![.., 2..]);
        let folder = Folder::new();
        folder.write("river.toml", CONFIG).write("readings.csv", table);
        Self {
            sources,
            concentrations,
            last_inflow: inflow + constant(3.0),
            innovations: Array1::from(values) - observed.column(0),
            precision: random.dot(&random.t()).inv().unwrap(),
            observed,
            folder,
        }
    }

    /// The mean and the sd given all observations, and the share of the further source that the mean follows.
    fn posterior(&self, number: &Linear) -> [f64; 3] {
        let covariance = self.observed.slice(s![.., 2..]).dot(&number.slice(s![2..]));
        let gain = self.precision.dot(&covariance);
        let sd = (prior_sd(number).powi(2) - gain.dot(&covariance)).sqrt();
        [number[0] + gain.dot(&self.innovations), sd, gain.dot(&self.observed.column(1)) / number[1]]
    }

    fn log_likelihood(&self) -> f64 {
        let squares = self.innovations.dot(&self.precision.dot(&self.innovations));
        -0.5 * ((squares - self.precision.det().unwrap().ln()) / self.innovations.len() as f64 + TAU.ln())
    }

    /// The second cell's.
    fn total(&self, steps: std::ops::Range<usize>) -> Linear {
        let share = 8.0 / 4.0 / steps.len() as f64;
        steps.fold(constant(0.0), |sum, step| sum + &self.sources[4 * step + 1] * share)
    }

    /// `tolerance` is in standard deviations.
    fn compare(&self, changes: &str, tolerance: f64) -> Value {
        let summary = self.folder.json(&format!("run river.toml {changes}"));
        let agrees = |what: &str, found: [f64; 2], number: &Linear| {
            let [mean, sd, _] = self.posterior(number);
            let miss = (found[0] - mean).abs().max(2.0 * (found[1] - sd).abs()) / sd;
            assert!(miss < tolerance, "{changes}: {what} is {found:?}, not {mean} ± {sd}");
        };
        for (name, field) in
            [("source_smoothed", &self.sources), ("concentration_smoothed", &self.concentrations)]
        {
            let [means, sds] =
                ["", "_spread"].map(|part| self.folder.read("river.h5", &format!("{name}{part}")));
            field.iter().enumerate().for_each(|(at, number)| agrees(name, [means[at], sds[at]], number));
        }
        let pair =
            |entry: &Value, name: &str| [number(entry, name), number(entry, &format!("{name}_spread"))];
        let [first, second] = totals(&summary, "second")[..] else { panic!("two periods") };
        agrees("the first total", pair(first, "posterior"), &self.total(0..3));
        agrees("the second total", pair(second, "posterior"), &self.total(3..6));
        agrees("the change", pair(second, "change"), &(self.total(3..6) - self.total(0..3)));
        agrees("the inflow", pair(&summary["parameters"][0], "posterior"), &self.last_inflow);
        let share = self.posterior(&self.total(0..3))[2];
        assert!((0.1..0.9).contains(&share), "{share}");
        assert!((number(first, "data_share") - share).abs() < 0.5 * tolerance, "{first} for {share}");
        assert!((number(second, "prior_spread") / prior_sd(&self.total(3..6)) - 1.0).abs() < 1e-5);
        summary
    }
}

/// The program's correlations are good to about 1e-6.
#[test]
fn the_exact_filter_and_its_likelihood_equal_the_batch_solution() {
    let river = River::new();
    let summary = river.compare("", 1e-4);
    assert!((number(&summary, "log_likelihood") - river.log_likelihood()).abs() < 1e-5);
    let fit = river.folder.json("fit river.toml");
    assert!((number(&fit, "log_likelihood_before") - river.log_likelihood()).abs() < 1e-5);
    let fitted = river.folder.json("run river.fitted.toml");
    assert!((number(&fit, "log_likelihood") - number(&fitted, "log_likelihood")).abs() < 1e-9);
    assert!(number(&fit, "log_likelihood") > river.log_likelihood());
}

/// With 18 observations, N members miss a mean by about √(18 χ²/N) standard deviations: here by 0.04.
#[test]
fn large_ensembles_tend_to_the_batch_solution() {
    let river = River::new();
    for scheme in ["letkf", "enkf"] {
        let summary =
            river.compare(&format!("filter.scheme={scheme} filter.members=20000 filter.witnesses=4000"), 0.2);
        assert!((number(&summary, "log_likelihood") - river.log_likelihood()).abs() < 0.05);
    }
}

#[test]
fn check_states_the_prior_of_each_region_at_both_ends() {
    let river = River::new();
    let prior = &river.folder.json("check river.toml")["prior"][1];
    let [start, end] = [0..1, 5..6].map(|step| prior_sd(&river.total(step)));
    for (name, expected) in [("start", 0.2), ("start_spread", start), ("end", 0.2), ("end_spread", end)] {
        assert!((number(prior, name) / expected - 1.0).abs() < 1e-5, "{name}: {prior}");
    }
    let text = String::from_utf8(river.folder.output("check river.toml totals.unit=kg/h").stdout).unwrap();
    let row = text.lines().find(|line| line.trim().starts_with("second")).unwrap();
    assert!(
        text.contains("in kg/h")
            && row.contains(&format!("± {start:.1}"))
            && row.ends_with(&format!("± {end:.1}"))
    );
}

/// A constant source g fills a box as g t, whose mean over days 2 to 6 is 4 g.
#[test]
fn a_mean_over_several_steps_weighs_the_source_as_theory_says() {
    let folder = Folder::new();
    folder.write("box.csv", "from,to,position,value\n2020-01-03 00:00,2020-01-07 00:00,0.5,10\n").write(
        "box.toml",
        "model = { cells = 1, length = 1.0 }
         time = { start = 2020-01-01, step = 1.0, steps = 8, unit = 'day' }
         prior = { concentration.sd = 0, source.sd = 1 }
         observations = { files = 'box.csv', error = 3.0 }
         filter = { lag = 8, members = 5000 }",
    );
    for (scheme, tolerance) in [("kalman", 1e-9), ("etkf", 0.03)] {
        let total = &folder.json(&format!("run box.toml filter.scheme={scheme}"))["totals"][0];
        assert!((number(total, "posterior") / 1.6 - 1.0).abs() < tolerance, "{total}");
        assert!((number(total, "ensemble_spread") / 0.6 - 1.0).abs() < tolerance, "{total}");
    }
}
