//! Whole configs, drawn across all the options together, and what must be true of each.

use super::*;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

const CELLS: usize = 8;
const STEPS: usize = 9;
const WITNESSES: usize = 400;

const BASE: &str = r#"
model = { cells = 8, length = 8.0, diffusivity = 0.2 }
time = { steps = 9 }
truth = { source = "prior" }
prior.concentration = { mean = 1.0, sd = 0.5, correlation_length = 1.0 }
prior.source = { mean = [1.0, 2.0, 0.5, 1.0, 1.5, 1.0, 0.5, 2.0], sd = 0.4, correlation_length = 1.5 }
observations = [{ every = { cells = 3, steps = 1 }, error = 0.6 }, { positions = [4.2], every.steps = 2, error = 0.4 }]
totals = { factor = 8.0, regions = { west = [0, 2.5] } }
"#;

/// `ENFLUX_DRAWS` asks for a longer search.
fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("ENFLUX_DRAWS").map_or(usual, |count| count.parse().unwrap())
}

/// The keys that one draw adds to [`BASE`].
struct Drawn {
    problem: String,
    filter: String,
    /// The keys of `filter` that make an ensemble differ from the exact smoother, however large it is.
    liberties: String,
    positive: bool,
    /// In steps.
    period: f64,
}

impl Drawn {
    fn new(seed: u64) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let mut pick = |choices: &[&'static str]| choices[random.random_range(0..choices.len())];
        let step: f64 = pick(&["0.5", "1", "2.5"]).parse().unwrap();
        let period: f64 = pick(&["9", "3", "2.5"]).parse().unwrap();
        let positive = pick(&["false", "false", "true"]);
        let problem = [
            &format!(
                "seed={seed} time.step={step} totals.period={} prior.source.positive={positive}",
                period * step
            ),
            pick(&["model.geometry=periodic", "model.geometry=open model.inflow=1"]),
            pick(&["model.velocity=0", "model.velocity=0.7", "model.velocity=-1.3"]),
            pick(&["", "model.lifetime=6"]),
            pick(&["", "prior.source.drift=0.1", "prior.source.relaxation_time=5"]),
            pick(&["", "prior.source.window=2", "prior.source.window=4"]),
            pick(&["", "prior.source.regions=3", "prior.source.regions={a=[0,2],b=[3,7]}"]),
            pick(&["", "prior.source.scale_factors=true"]),
            pick(&[
                "",
                "observations[0].bias={sd=0.4,true='prior'}",
                "observations[1].bias={sd=0.4,by='station',true='prior'}",
            ]),
            // A station that is far off, and that the gate shuts out.
            pick(&[
                "",
                "",
                "observations[1].bias=none observations[1].bias={sd=0.1,true=1e4} observations.gate=12",
            ]),
            pick(&["filter.lag=0", "filter.lag=2", "filter.lag=9"]),
        ];
        let scheme = pick(&["letkf", "letkf", "etkf", "enkf", "ensrf", "enkf-n", "denkf", "pi"]);
        let wide = pick(&["", "filter.localisation={radius=9,taper='step'}"]);
        let liberties = [
            if matches!(scheme, "denkf" | "pi") { format!("filter.scheme={scheme}") } else { String::new() }
                .as_str(),
            pick(&[
                "",
                "filter.localisation={radius=3,taper='gaspari-cohn'}",
                "filter.localisation={radius=2,taper='step'}",
            ]),
            pick(&["", "filter.inflation=1.2", "filter.adaptive_inflation=true"]),
            pick(&["", "filter.relax_to_prior_spread=0.4", "filter.relax_to_prior_perturbations=0.4"]),
            pick(&["", "", "filter.mode=flux-only"]),
        ]
        .join(" ");
        let scheme = if matches!(scheme, "denkf" | "pi") { "letkf" } else { scheme };
        let filter = format!("filter.scheme={scheme} {wide}");
        Self { problem: problem.join(" "), filter, liberties, positive: positive == "true", period }
    }

    fn run(&self, folder: &Folder, keys: &str) -> Value {
        let line = format!("run c.toml {} {} {keys} --threads 1", self.problem, self.filter);
        println!("{line}");
        folder.json(&line)
    }

    /// Each total of `file` is the sum of its smoothed source.
    fn assert_totals_are_sums(&self, folder: &Folder, file: &str) {
        let source = folder.read(file, "source_smoothed");
        let overlap =
            |index: usize, from: f64, to: f64| (to.min(index as f64 + 1.0) - from.max(index as f64)).max(0.0);
        for (index, total) in folder.read(file, "totals/posterior").into_iter().enumerate() {
            let from = (index / 2) as f64 * self.period;
            let to = (from + self.period).min(STEPS as f64);
            let east = [CELLS as f64, 2.5][index % 2];
            let part = |(at, rate): (usize, &f64)| {
                rate * overlap(at / CELLS, from, to) * overlap(at % CELLS, 0.0, east)
            };
            assert_near(
                total,
                source.iter().enumerate().map(part).sum::<f64>() / (to - from),
                1e-9 * total.abs().max(1.0),
            );
            assert!(!self.positive || total > 0.0);
        }
    }
}

/// Each total and parameter, with its ±.
fn estimates(summary: &Value) -> impl Iterator<Item = (f64, f64)> {
    let all = list(summary, "totals").iter().chain(list(summary, "parameters"));
    all.map(|one| (number(one, "posterior"), number(one, "posterior_spread")))
}

fn folder() -> Folder {
    let folder = Folder::new();
    folder.write("c.toml", BASE).write("none.csv", "time,position,value\n");
    folder
}

#[test]
fn totals_are_sums_of_their_fields_and_their_errors_hold_and_witnesses_move_nothing() {
    let folder = folder();
    let run = |seed: u64| {
        let drawn = Drawn::new(seed);
        let keys = format!("{} filter.members=15 output.members=true", drawn.liberties);
        let summary = drawn.run(&folder, &format!("{keys} -o with.h5"));
        drawn.assert_totals_are_sums(&folder, "with.h5");
        drawn.run(&folder, &format!("{keys} filter.witnesses=0 -o without.h5"));
        combinations::assert_same_members(&folder, "with.h5", "without.h5");
        summary
    };
    let twins: Twins = seeds(60).map(run).collect();
    // Sixty twins have about 120 independent totals, so these are three standard errors.
    let [narrow, wide] = twins.coverage();
    println!("coverage {narrow} {wide}");
    assert_near(narrow, 68.0, 13.0);
    assert_near(wide, 95.0, 6.0);
}

#[test]
fn a_large_ensemble_agrees_with_the_exact_smoother_or_knows_how_far_off_it_is() {
    let folder = folder();
    let large = format!("filter.members=2000 filter.witnesses={WITNESSES}");
    for drawn in seeds(24).map(Drawn::new).filter(|drawn| !drawn.positive) {
        let exact = drawn.run(&folder, "filter.scheme=kalman");
        drawn.assert_totals_are_sums(&folder, "c.h5");
        let plain = drawn.run(&folder, &large);
        for (exact, plain) in estimates(&exact).zip(estimates(&plain)) {
            assert_near(plain.0, exact.0, 0.5 * exact.1);
            assert_near(plain.1, exact.1, chance(WITNESSES) * exact.1);
        }
        // The error of the best estimate from all the data is uncorrelated with anything that is made of them, so
        // the variance of another estimate's distance from it is the difference of their variances.
        let best = drawn.run(&folder, &format!("filter.scheme=kalman filter.lag={STEPS}"));
        let free = drawn.run(&folder, &format!("{large} {} filter.members=100", drawn.liberties));
        for ((best, least), (found, error)) in estimates(&best).zip(estimates(&free)) {
            let most = error * (1.0 + chance(WITNESSES));
            assert!(most > least, "{error} is below {least}");
            assert_near(found, best, 4.0 * (most * most - least * least).sqrt());
        }
    }
}

#[test]
fn with_no_observations_the_posterior_is_the_prior() {
    let folder = folder();
    let blind = "truth=none observations=[{files='none.csv',error=1,bias={mean=0.2,sd=0.4}}]";
    for drawn in seeds(24).map(Drawn::new) {
        // The prior of a positive source comes from a sample of 2,000, and so does its posterior here.
        let members = if drawn.positive { 2000 } else { 5 };
        let keys =
            format!("{} {blind} filter.members={members} filter.witnesses={WITNESSES}", drawn.liberties);
        let summary = drawn.run(&folder, &keys);
        for one in list(&summary, "totals").iter().chain(list(&summary, "parameters")) {
            let spread = number(one, "prior_spread");
            let [off, wider] = if drawn.positive { [4.0 / 1000f64.sqrt(), 2.0] } else { [1e-9, 1.0] };
            assert_near(number(one, "posterior"), number(one, "prior"), off * spread);
            assert_near(number(one, "posterior_spread"), spread, wider * chance(WITNESSES) * spread);
        }
    }
}
