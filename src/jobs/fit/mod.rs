//! `enflux fit`: the sizes of the errors and of the prior under which the observations are likeliest.

mod inflow;
mod intervals;
mod residuals;
mod search;

use crate::analysis::Algorithm;
use crate::experiment::{Sample, Settings, Term};
use crate::team::machine::available_memory;
use crate::{Error, Result};
use search::{Point, Surface};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

/// The multiplications that one run of the exact filter may take, a second or so: a fit makes a hundred or two.
const AFFORDABLE: f64 = 2e10;

/// How often the search starts again: because a gate or the substeps have changed, or from a better point.
const MOST_ROUNDS: usize = 10;

/// A size whose interval spans more than this factor is not determined.
const WIDEST: f64 = 10.0;

/// A size of the prior that grows by more than this factor earns a warning.
const RUNAWAY: f64 = 100.0;

/// One number to be found. It is not zero, and keeps its sign.
pub(crate) struct Size {
    pub key: String,
    pub guess: f64,
}

pub(crate) struct Problem<'a> {
    /// As the config has them. A twin makes its observations from these.
    pub settings: &'a Settings,
    /// The memory that a run of them takes.
    pub bytes: f64,
    pub sizes: &'a [Size],
    /// The settings with other values of the sizes.
    pub with: &'a (dyn Fn(&[f64]) -> Result<Settings> + Sync),
    pub stop: &'a AtomicBool,
    /// Is told after each run of the filter how many there have been, and their log-likelihood for each observation.
    pub watch: &'a (dyn Fn(usize, f64) + Sync),
}

pub(crate) struct Found {
    pub value: f64,
    /// Of 95 %, ascending. An open end is zero or infinite.
    pub interval: [f64; 2],
    pub determined: bool,
}

pub(crate) struct Fit {
    pub scheme: &'static str,
    pub sizes: Vec<Found>,
    pub observations: usize,
    /// For each observation, before and after.
    pub log_likelihood: [f64; 2],
    pub chi2: f64,
    pub runs: usize,
    pub converged: bool,
    pub warnings: Vec<String>,
}

impl Fit {
    pub(crate) fn values(&self) -> Vec<f64> {
        self.sizes.iter().map(|found| found.value).collect()
    }
}

/// The likelihood with all else held that would make it jump.
struct Likelihood<'a> {
    problem: &'a Problem<'a>,
    exact: bool,
    sample: Sample,
    substeps: usize,
    at_once: usize,
    runs: AtomicUsize,
}

impl Surface for Likelihood<'_> {
    fn at(&self, logs: Vec<f64>) -> Result<Point> {
        let settings = Settings { substeps: self.substeps, ..self.settings(&logs)? };
        Ok(self.counted(logs, self.sample.terms(&settings, self.problem.stop)?))
    }

    fn nudge(&self) -> f64 {
        if self.exact { 1e-4 } else { 0.02 }
    }

    fn at_once(&self) -> usize {
        self.at_once
    }
}

impl Likelihood<'_> {
    fn settings(&self, logs: &[f64]) -> Result<Settings> {
        Ok((self.problem.with)(&self.problem.values(logs))?.for_likelihood(self.exact))
    }

    fn counted(&self, logs: Vec<f64>, terms: Vec<Term>) -> Point {
        let point = Point::new(logs, terms);
        (self.problem.watch)(1 + self.runs.fetch_add(1, Ordering::Relaxed), for_each_observation(&point));
        point
    }

    /// Holds what a run with these sizes would use. Returns their point, and whether anything has changed.
    fn hold(&mut self, logs: Vec<f64>) -> Result<(Point, bool)> {
        let settings = self.settings(&logs)?;
        let (terms, others) = self.sample.screen(&settings, self.problem.stop)?;
        let none = "none is used in the scored steps, so there is nothing to fit; `enflux check` shows why";
        Error::unless(!terms.is_empty(), "observations", none)?;
        let before = std::mem::replace(&mut self.substeps, settings.substeps);
        Ok((self.counted(logs, terms), others || before != self.substeps))
    }
}

fn for_each_observation(point: &Point) -> f64 {
    -point.misfit / point.terms.len() as f64
}

/// `value` to this many significant digits.
fn rounded(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().unwrap_or(value)
}

impl Problem<'_> {
    fn values(&self, logs: &[f64]) -> Vec<f64> {
        self.sizes.iter().zip(logs).map(|(size, log)| size.guess * log.exp()).collect()
    }

    pub(crate) fn solve(&self) -> Result<Fit> {
        let mut best = vec![0.0; self.sizes.len()];
        self.search(&mut best).map_err(|error| {
            let Error::Interrupted(_) = error else { return error };
            let values = self.sizes.iter().zip(self.values(&best));
            let values: Vec<String> =
                values.map(|(size, value)| format!("{} = {}", size.key, rounded(value, 3))).collect();
            Error::Interrupted(format!("stopped, and wrote nothing; the best so far: {}", values.join(", ")))
        })
    }

    fn is_exact(&self) -> Result<bool> {
        let algorithm = self.settings.filter.algorithm;
        let no_forecasts = "`esmda` fits all observations at once, so it has no likelihood; fit with `kalman`, or with \
                            `letkf` if the problem is not linear, and set `esmda` again in the written config";
        Error::unless(algorithm != Algorithm::Esmda, "filter.scheme", no_forecasts)?;
        let filter = self.settings.clone().for_likelihood(true);
        let exact = algorithm == Algorithm::Kalman
            || (filter.exact_work() < AFFORDABLE && filter.exact_is_affordable());
        let problem = format!(
            "`{}` has no likelihood that the sizes can be fitted by; choose `letkf`",
            algorithm.name()
        );
        Error::unless(exact || algorithm.cycles(), "filter.scheme", &problem).map(|()| exact)
    }

    fn runaways(&self, sizes: &[Found]) -> Vec<String> {
        let has_run = |(size, found): &(&Size, &Found)| {
            size.key.starts_with("prior.") && found.value / size.guess > RUNAWAY
        };
        let warning = |(Size { key, guess }, Found { value, .. }): (&Size, &Found)| {
            format!(
                "`{key}` has grown from {guess} to {value}. Unless the first guess was that far off, it stands in for a \
                 term that the config lacks; add the term, or leave this size out of fit.keys"
            )
        };
        self.sizes.iter().zip(sizes).filter(has_run).map(warning).collect()
    }

    /// `best` follows the search.
    fn search(&self, best: &mut Vec<f64>) -> Result<Fit> {
        let exact = self.is_exact()?;
        let bytes = self
            .bytes
            .max(self.settings.clone().for_likelihood(exact).size().bytes(&crate::team::Team::solo()));
        let mut likelihood = Likelihood {
            problem: self,
            exact,
            sample: Sample::of(self.settings, self.stop)?,
            substeps: 0,
            at_once: available_memory()
                .map_or(usize::MAX, |(free, _)| ((0.5 * free / bytes) as usize).max(1)),
            runs: AtomicUsize::new(0),
        };
        let mut point = likelihood.hold(best.clone())?.0;
        let before = for_each_observation(&point);
        let mut round = 0;
        let (summit, ends) = loop {
            round += 1;
            let summit = search::climb(&likelihood, point, |point| best.clone_from(&point.logs))?;
            if round < MOST_ROUNDS
                && let (held, true) = likelihood.hold(summit.point.logs.clone())?
            {
                point = held;
                continue;
            }
            let intervals = intervals::find(&likelihood, &summit)?;
            match intervals.better.filter(|_| round < MOST_ROUNDS) {
                Some(better) => point = better,
                None => break (summit, intervals.ends),
            }
        };

        let found = |((size, log), [low, high]): ((&Size, &f64), [f64; 2])| {
            // Rounding moves a value by a fiftieth of its interval at most.
            let digits = (2.4 - (high - low).log10()).ceil().clamp(3.0, 12.0) as usize;
            let [value, a, b] = [*log, low, high].map(|log| rounded(size.guess * log.exp(), digits));
            Found { value, interval: [a.min(b), a.max(b)], determined: high - low < WIDEST.ln() }
        };
        let sizes: Vec<Found> = self.sizes.iter().zip(&summit.point.logs).zip(ends).map(found).collect();
        let logs =
            sizes.iter().zip(self.sizes).map(|(found, size)| (found.value / size.guess).ln()).collect();
        let point = likelihood.hold(logs)?.0;
        let settings = likelihood.settings(&point.logs)?;
        let inflow = match exact {
            true => {
                inflow::missing(&settings, &point.terms, |trial| likelihood.sample.terms(trial, self.stop))?
            }
            false => None,
        };
        // What the inflow explains calls for no other term.
        let terms = inflow.as_ref().map_or(&point.terms, |inflow| &inflow.terms);
        let mut warnings: Vec<String> = inflow.iter().map(inflow::Missing::warning).collect();
        warnings.extend(residuals::missing_terms(&settings, likelihood.sample.used(&settings), terms));
        warnings.extend(self.runaways(&sizes));
        if !summit.converged {
            warnings.push(
                "the search stalled short of the maximum, so the values and intervals are rough; fit the written config \
                 again, or name fewer sizes in fit.keys"
                    .to_owned(),
            );
        }
        let observations = point.terms.len();
        Ok(Fit {
            scheme: settings.filter.name(),
            sizes,
            observations,
            log_likelihood: [before, for_each_observation(&point)],
            chi2: point.terms.iter().map(|term| term.whitened.powi(2)).sum::<f64>() / observations as f64,
            runs: likelihood.runs.into_inner(),
            converged: summit.converged,
            warnings,
        })
    }
}
