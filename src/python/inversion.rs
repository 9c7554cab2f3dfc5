//! One iteration of an inversion. Its state stays in Python, where it can be pickled between iterations.

use super::arrays::{Observed, read_filter, require_members, seed};
use super::bridge::{Call, Caller};
use super::config::Config;
use crate::analysis::Indexed;
use crate::analysis::iterate::gauss_newton::{linear_part, relinearise};
use crate::analysis::{Algorithm, Filter, Locality, failed_columns};
use crate::config::Document;
use crate::diagnostics::misfit::Misfit;
use crate::ensemble::{Ensemble, Moments, moments, require_finite};
use crate::jobs::Watcher;
use crate::{Analysis, Error, Esmda, Result};
use ndarray::{ArrayView2, Axis, concatenate};
use numpy::{IntoPyArray, PyArray2, PyReadonlyArray2};
use pyo3::prelude::*;

/// An `enflux._invert.State`, with `A` for its arrays.
#[derive(FromPyObject, IntoPyObject)]
pub(super) struct State<A> {
    /// The members, and then the witnesses.
    ensemble: A,
    witnesses: usize,
    /// The column that each member had in the prior.
    members: Vec<usize>,
    iteration: usize,
    done: bool,
    /// For `ienks` after its first iteration: the predictions whose analysis of the prior is the ensemble.
    linearised: Option<A>,
}

impl<A> State<A> {
    fn map<B>(self, convert: impl Fn(A) -> B) -> State<B> {
        let Self { ensemble, witnesses, members, iteration, done, linearised } = self;
        State {
            ensemble: convert(ensemble),
            witnesses,
            members,
            iteration,
            done,
            linearised: linearised.map(convert),
        }
    }
}

/// `ienks` ends when no mean or spread moves by more than this share of the spread.
const SETTLED: f64 = 0.05;

/// Each is a row, its least value and its greatest.
type Bounds = Vec<(usize, f64, f64)>;

fn select(array: ArrayView2<f64>, axis: usize, indices: &[usize]) -> Ensemble {
    array.select(Axis(axis), indices).as_standard_layout().into_owned()
}

/// What all iterations share.
struct Problem<'a> {
    filter: Filter,
    seed: u64,
    /// The observations that have a value.
    rows: Vec<usize>,
    values: Vec<f64>,
    errors: Vec<f64>,
    bounds: &'a Bounds,
    near: Option<Indexed<'a>>,
}

impl<'a> Problem<'a> {
    fn new(
        document: &Document,
        observed: &'a Observed,
        bounds: &'a Bounds,
        state: &State<Ensemble>,
        caller: &Caller,
    ) -> Result<Self> {
        let filter = read_filter(document, &[], caller)?;
        Error::unless(
            filter.algorithm.iterates(),
            "scheme",
            "must be `esmda` or `ienks`; for one analysis, call `analyse`",
        )?;
        for (key, given) in [
            ("localisation", filter.is_localised()),
            ("bounds", !bounds.is_empty()),
            ("witnesses", state.witnesses > 0),
        ] {
            Error::unless(!given || filter.algorithm == Algorithm::Esmda, key, "needs scheme=\"esmda\"")?;
        }
        require_members("prior", state.ensemble.ncols(), state.witnesses)?;
        require_finite("prior", state.ensemble.view())?;
        let rows: Vec<usize> =
            (0..observed.values.len()).filter(|&row| !observed.values[row].is_nan()).collect();
        for &row in &rows {
            Error::unless_finite(&format!("values[{row}]"), observed.values[row])?;
            Error::unless_positive(&format!("errors[{row}]"), observed.errors[row])?;
        }
        let located = observed.located(&filter, ("prior", state.ensemble.dim()), caller)?;
        let near = located.zip(filter.localisation).map(|((places, positions), localisation)| {
            let cells = places.scatter();
            cells.search(positions, &rows).map(|observations| Indexed { cells, observations, localisation })
        });
        let [values, errors] =
            [&observed.values, &observed.errors].map(|all| rows.iter().map(|&row| all[row]).collect());
        Ok(Self { seed: seed(document)?, near: near.transpose()?, filter, rows, values, errors, bounds })
    }

    fn esmda(&self, state: &State<Ensemble>) -> Result<Esmda> {
        let (members, witnesses) =
            state.ensemble.view().split_at(Axis(1), state.ensemble.ncols() - state.witnesses);
        let mut esmda = Esmda::new(members.to_owned(), &self.values, &self.errors)?.seed(self.seed);
        esmda = esmda.iterations(self.filter.most_iterations())?.with_witnesses(witnesses.to_owned())?;
        esmda = self.filter.correlation.into_iter().try_fold(esmda, Esmda::correlation)?;
        esmda = self.bounds.iter().try_fold(esmda, |esmda, &(row, min, max)| esmda.bounds(row, min, max))?;
        esmda.numbered(state.members.clone())?.resume(state.iteration)
    }

    fn by_esmda(
        &self,
        state: State<Ensemble>,
        predicted: ArrayView2<f64>,
        caller: &Caller,
    ) -> Result<State<Ensemble>> {
        let mut esmda = self.esmda(&state)?;
        let (predicted, witnessed) = predicted.split_at(Axis(1), state.members.len());
        let locality = self.near.as_ref().map_or(Locality::Global, |near| Locality::Listed(near));
        esmda.analyse(predicted, witnessed, locality, None)?;
        esmda.warnings().iter().for_each(|warning| caller.warn(warning));
        let ensemble =
            concatenate![Axis(1), esmda.members(), esmda.witnesses()].as_standard_layout().into_owned();
        let (witnesses, members) = (esmda.witnesses().ncols(), esmda.survivors().to_vec());
        Ok(State {
            ensemble,
            witnesses,
            members,
            iteration: state.iteration + 1,
            done: esmda.is_done(),
            linearised: None,
        })
    }

    /// `kept` are the columns that did not fail.
    fn by_ienks(
        &self,
        state: State<Ensemble>,
        prior: ArrayView2<f64>,
        (predicted, kept): (ArrayView2<f64>, &[usize]),
        caller: &Caller,
    ) -> Result<State<Ensemble>> {
        let members: Vec<usize> = kept.iter().map(|&column| state.members[column]).collect();
        if members.len() < 2 {
            return Err(Error::Numerical(format!("only {} members did not fail", members.len())));
        }
        let mut ensemble = select(prior, 1, &members);
        if members != state.members {
            let failed: Vec<_> = state.members.iter().filter(|member| !members.contains(member)).collect();
            caller.warn(&format!(
                "dropped the failed members {failed:?}, so the result leaves out that part of the prior"
            ));
            // Each iterate mixes all members, so the iterations start again without these.
            if state.linearised.is_some() {
                return Ok(State { ensemble, members, iteration: 0, linearised: None, ..state });
            }
        }
        let (predicted, iteration) = (
            linear_part(select(predicted, 1, kept), select(state.ensemble.view(), 1, kept))?,
            state.iteration + 1,
        );
        let linearised = match state.linearised {
            None => predicted,
            Some(last) => relinearise(last, (&self.values, &self.errors), predicted)?,
        };
        Analysis::new(linearised.view(), &self.values, &self.errors)
            .apply_in_place(&Filter::new(Algorithm::Etkf), &mut [ensemble.view_mut()])?;
        let has_settled = |(new, old): (&Moments, &Moments)| {
            (new.mean - old.mean).hypot(new.spread() - old.spread()) <= SETTLED * new.spread()
        };
        let converged =
            iteration > 1 && moments(&ensemble).iter().zip(&moments(&state.ensemble)).all(has_settled);
        let done = converged || iteration >= self.filter.most_iterations();
        if done && !converged {
            caller.warn(&format!("`ienks` has not converged in {iteration} iterations; allow more"));
        }
        Ok(State { ensemble, members, iteration, done, linearised: Some(linearised), ..state })
    }
}

fn owned(state: State<PyReadonlyArray2<f64>>) -> State<Ensemble> {
    state.map(|array| array.as_array().as_standard_layout().into_owned())
}

/// Refuses, before the user's function is run, all that [`invert`] would refuse of these arguments.
#[pyfunction]
pub(super) fn check_inversion(
    call: Call,
    config: Config,
    state: State<PyReadonlyArray2<f64>>,
    observed: Observed,
    bounds: Bounds,
) -> PyResult<()> {
    let (document, state) = (config.document(&call.caller)?, owned(state));
    call.work(|caller| Problem::new(&document, &observed, &bounds, &state, caller)?.esmda(&state).map(drop))
}

/// The next state, and the misfit of the one that was given.
#[pyfunction]
pub(super) fn invert<'py>(
    call: Call,
    config: Config,
    state: State<PyReadonlyArray2<f64>>,
    observed: Observed,
    bounds: Bounds,
    prior: PyReadonlyArray2<'py, f64>,
    predicted: PyReadonlyArray2<f64>,
) -> PyResult<(State<Bound<'py, PyArray2<f64>>>, Misfit)> {
    let (py, document, state) = (prior.py(), config.document(&call.caller)?, owned(state));
    let (prior, predicted) = (prior.as_array(), predicted.as_array());
    let (state, misfit) = call.work(|caller| {
        Error::unless(!state.done, "predicted", "the inversion is done; read its result")?;
        let problem = Problem::new(&document, &observed, &bounds, &state, caller)?;
        observed.check(predicted.dim(), ("ensemble", state.ensemble.dim()))?;
        let predicted = select(predicted, 0, &problem.rows);
        let of_members = predicted.view().split_at(Axis(1), state.members.len()).0;
        let failed =
            failed_columns(of_members, problem.values.iter().copied().zip(problem.errors.iter().copied()));
        let kept: Vec<usize> = (0..failed.len()).filter(|&column| !failed[column]).collect();
        let state = match problem.filter.algorithm {
            Algorithm::Esmda => problem.by_esmda(state, predicted.view(), caller)?,
            _ => problem.by_ienks(state, prior, (predicted.view(), &kept), caller)?,
        };
        let misfit = Misfit::of(&moments(&select(of_members, 1, &kept)), &problem.values, &problem.errors);
        // Far beyond what chance gives so many observations.
        if state.done && state.iteration > 1 && misfit.chi2 > (1.0 + 8.0 * (2.0 / misfit.used as f64).sqrt()).max(2.0) {
            caller.warn(&format!(
                "the last iteration began with a chi2 of {:.1}, so the result does not fit the values and its errors are \
                 too small; take more iterations, or check the prior and the errors",
                misfit.chi2
            ));
        }
        Ok((state, Misfit { skipped: observed.values.len() - misfit.used, ..misfit }))
    })?;
    Ok((state.map(|array| array.into_pyarray(py)), misfit))
}
