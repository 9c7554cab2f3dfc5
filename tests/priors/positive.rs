//! A positive source's prior totals in a cycle, against sums over every two cells and steps.

use super::*;
use std::f64::consts::{PI, TAU};

const POSITIVE: &str =
    "still.toml filter.scheme=free filter.members=2 filter.witnesses=0 prior.source.positive=true";

/// A source's prior on cells of unit width, in steps of unit length.
#[derive(Clone)]
struct Case {
    means: Vec<f64>,
    sds: Vec<f64>,
    /// The drift of each cell, and a factor on it in each step.
    drifts: Vec<f64>,
    growth: [f64; 6],
    /// The sd of a cycle of 5 steps; empty if there is none.
    cycle_sds: Vec<f64>,
    is_ring: bool,
    is_exponential: bool,
}

impl Case {
    fn uniform(cells: usize) -> Self {
        Self {
            means: (0..cells).map(|cell| (cell % 4) as f64).collect(),
            sds: vec![0.8; cells],
            drifts: vec![0.4; cells],
            growth: [1.0; 6],
            cycle_sds: Vec::new(),
            is_ring: false,
            is_exponential: false,
        }
    }

    fn keys(&self) -> String {
        let cells = self.means.len();
        let positions: Vec<f64> = (0..cells).map(|cell| cell as f64 + 0.5).collect();
        let field = |values: &[f64]| match values.iter().all(|value| *value == values[0]) {
            true => values[0].to_string(),
            false => format!("{{values={values:?},positions={positions:?}}}").replace(' ', ""),
        };
        let mut keys = format!(
            "model.cells={cells} model.length={cells} model.geometry={} prior.source.correlation={} \
             prior.source.correlation_length=2 prior.source.relaxation_time=4 prior.source.mean={} prior.source.sd={}",
            if self.is_ring { "periodic" } else { "open" },
            if self.is_exponential { "exponential" } else { "gaussian" },
            field(&self.means),
            field(&self.sds),
        );
        if self.growth == [1.0; 6] {
            keys += &format!(" prior.source.drift={}", field(&self.drifts));
        } else {
            keys += " prior.source.drift={file='drift.csv',interpolation='previous'}";
        }
        if !self.cycle_sds.is_empty() {
            keys += &format!(" prior.source.cycle={{period=5,sd={}}}", field(&self.cycle_sds));
        }
        keys
    }

    fn drift(&self, step: usize, cell: usize) -> f64 {
        self.drifts[cell] * if cell < 3 { self.growth[step] } else { 1.0 }
    }

    fn folder(&self) -> Folder {
        let row = |(step, cell): (usize, usize)| {
            format!("{step},{},{}\n", cell as f64 + 0.5, self.drift(step.min(5), cell))
        };
        let rows: String = ndarray::indices((7, self.means.len())).into_iter().map(row).collect();
        let folder = still("");
        folder.write("drift.csv", format!("time,position,value\n{rows}"));
        folder
    }

    /// The covariance of z between two steps and cells, all counted from 0.
    fn covariance(&self, (t, i): (usize, usize), (u, j): (usize, usize)) -> f64 {
        let cells = self.means.len() as f64;
        let apart = i.abs_diff(j) as f64;
        let gaussian = |distance: f64| (-distance * distance / 8.0).exp();
        let wrapped =
            |distance: f64| (-5..=5).map(|turn| gaussian(distance + f64::from(turn) * cells)).sum::<f64>();
        let correlation = match (self.is_exponential, self.is_ring) {
            (true, true) => (-apart.min(cells - apart) / 2.0).exp(),
            (true, false) => (-apart / 2.0).exp(),
            (false, true) => wrapped(apart) / wrapped(0.0),
            (false, false) => gaussian(apart),
        };
        let faded = |steps: usize| (-(steps as f64) / 4.0).exp();
        let of_start = self.sds[i] * self.sds[j] * faded(t + u + 2);
        let of_kick =
            |s: usize| self.drift(s, i) * self.drift(s, j) * 2.0 * (1.0 - faded(2)) * faded(t + u - 2 * s);
        let wave = ((PI / 5.0).sin() / (PI / 5.0)).powi(2) * (TAU * t.abs_diff(u) as f64 / 5.0).cos();
        let of_cycle = self.cycle_sds.get(i).map_or(0.0, |sd| sd * self.cycle_sds[j] * wave);
        correlation * (of_start + (0..=t.min(u)).map(of_kick).sum::<f64>() + of_cycle)
    }

    /// The mean and the sd of log-normal factors' totals: by period, and then for all cells and for the first four.
    fn log_normal_totals(&self) -> [Vec<f64>; 2] {
        let cells = self.means.len();
        let [mut means, mut sds] = [Vec::new(), Vec::new()];
        for (steps, width) in [0..6, 2..5].into_iter().flat_map(|steps| [(steps.clone(), cells), (steps, 4)])
        {
            let points: Vec<(usize, usize)> =
                steps.clone().flat_map(|step| (0..width).map(move |cell| (step, cell))).collect();
            let mean = |at: (usize, usize)| {
                self.means[at.1] * (self.covariance(at, at) / 2.0).exp() / (cells * steps.len()) as f64
            };
            let parts: Vec<((usize, usize), f64)> = points.into_iter().map(|at| (at, mean(at))).collect();
            let with_all = |&(at, mean): &((usize, usize), f64)| {
                parts
                    .iter()
                    .map(|&(other, its_mean)| mean * its_mean * self.covariance(at, other).exp_m1())
                    .sum::<f64>()
            };
            means.push(parts.iter().map(|(_, mean)| mean).sum());
            sds.push(parts.iter().map(with_all).sum::<f64>().sqrt());
        }
        [means, sds]
    }

    fn assert_log_normal_totals(&self, tolerance: f64) {
        let totals = "totals.period=[[0,6],[2,5]] totals.regions={left=[0,4]}";
        let line = format!("run {POSITIVE} prior.source.scale_factors=true {totals} {}", self.keys());
        let summary = self.folder().json(&line);
        let [means, sds] = self.log_normal_totals();
        assert_close(&of_totals(&summary, "prior"), &means, 1e-12, &line);
        let ratios: Vec<f64> =
            of_totals(&summary, "prior_spread").iter().zip(sds).map(|(found, sd)| found / sd).collect();
        println!("{ratios:?}");
        assert_close(&ratios, &[1.0; 4], tolerance, &line);
    }
}

/// The Gaussian correlation is good to 1e-6.
#[test]
fn log_normal_totals_are_those_of_the_dense_sum_whatever_the_patterns() {
    let uniform = Case::uniform(7);
    let patterned = Case {
        sds: vec![0.0, 0.3, 1.2, 0.5, 0.5, 0.0, 0.9],
        drifts: vec![0.5, 0.0, 0.0, 0.2, 0.2, 0.0, 0.6],
        ..uniform.clone()
    };
    for case in [
        uniform.clone(),
        Case { is_ring: true, cycle_sds: vec![0.5; 7], ..uniform.clone() },
        Case { is_ring: true, is_exponential: true, growth: [1.0, 0.0, 2.0, 0.5, 1.5, 1.0], ..uniform },
        Case { is_exponential: true, ..patterned.clone() },
        Case { cycle_sds: vec![0.7, 0.1, 0.0, 0.4, 0.4, 0.0, 0.3], ..patterned },
    ] {
        case.assert_log_normal_totals(2e-6);
    }
}

#[test]
fn more_proportions_than_there_are_groups_move_the_spread_by_under_a_thousandth() {
    let ramp: Vec<f64> = (0..120).map(|cell| f64::from(cell) / 120.0).collect();
    let sds = ramp.iter().map(|share| 1.0 - share).collect();
    Case { sds, drifts: ramp, ..Case::uniform(120) }.assert_log_normal_totals(1e-3);
}

/// Two regions of one cell each have the correlation exp(−1), and the third cell keeps z = 0.
#[test]
fn a_softplus_total_is_that_of_a_double_integral_in_check_and_in_run_with_any_seed() {
    let source = |z: f64| 0.1 * ((0.3 + z) / 0.1).exp().ln_1p();
    let scores: Vec<f64> = (-160..160).map(|index| (f64::from(index) + 0.5) / 20.0).collect();
    let expect = |value: &dyn Fn(f64) -> f64| {
        scores.iter().map(|&x| value(x) * (-0.5 * x * x).exp()).sum::<f64>() / 20.0 / TAU.sqrt()
    };
    let correlation = (-1.0f64).exp();
    let total = |x: f64, y: f64| {
        (source(x) + source(correlation * x + (1.0 - correlation * correlation).sqrt() * y) + source(0.0))
            / 3.0
    };
    let mean = expect(&|x| expect(&|y| total(x, y)));
    let sd = expect(&|x| expect(&|y| (total(x, y) - mean).powi(2))).sqrt();

    let folder = still("");
    let keys = format!(
        "{POSITIVE} model.cells=3 model.length=3 prior.source.mean=0.3 prior.source.regions={{a=[0,1],b=[1,2]}} \
         prior.source.correlation=exponential prior.source.correlation_length=1 prior.source.window=4 totals.period=[[0,1],[0,6]]"
    );
    let run = folder.json(&format!("run {keys}"));
    assert_close(&of_totals(&run, "prior"), &[mean; 2], 1e-7, "mean");
    assert_close(&of_totals(&run, "prior_spread"), &[sd; 2], 1e-6, "sd");
    let reseeded = folder.json(&format!("run {keys} seed=2"));
    let check = folder.json(&format!("check {keys}"));
    for (in_run, in_check) in [("prior", "prior.0.start"), ("prior_spread", "prior.0.start_spread")] {
        assert_eq!(of_totals(&run, in_run), of_totals(&reseeded, in_run));
        assert_eq!(of_totals(&run, in_run)[0], number(&check, in_check));
    }
}
