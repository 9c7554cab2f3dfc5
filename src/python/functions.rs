//! A Python function as a model, an operator or a scheme. Each call gets copies, which it may keep or change.

use super::bridge::Caller;
use crate::config::Function;
use crate::ensemble::Ensemble;
use crate::sort::Order;
use crate::{Error, Grid, Model, Operator, Result, Scheme, Site};
use ndarray::{Array1, ArrayView2, ArrayViewMut1, ArrayViewMut2, Axis, s};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};
use std::collections::BTreeMap;
use std::sync::Arc;

/// One step of a run, as a model sees it.
#[pyclass(frozen, get_all, module = "enflux")]
pub(super) struct Step {
    /// Which step this is, counted from 1.
    number: usize,
    /// The time at which it starts.
    start: f64,
    /// The length of the step.
    duration: f64,
    /// Each of `model.parameters`, with a value for each column of the state.
    parameters: Py<PyDict>,
}

#[pymethods]
impl Step {
    #[new]
    #[pyo3(signature = (number=1, start=0.0, duration=1.0, parameters=None))]
    fn new(py: Python, number: usize, start: f64, duration: f64, parameters: Option<Py<PyDict>>) -> Self {
        Self { number, start, duration, parameters: parameters.unwrap_or_else(|| PyDict::new(py).unbind()) }
    }

    fn __getnewargs__(&self) -> (usize, f64, f64, &Py<PyDict>) {
        (self.number, self.start, self.duration, &self.parameters)
    }

    fn __repr__(&self) -> String {
        format!("Step(number={}, start={:?}, duration={:?})", self.number, self.start, self.duration)
    }
}

/// The m observations that weigh on a cell, scaled so that their errors have unit variance.
#[pyclass(frozen, get_all, module = "enflux")]
pub(super) struct Local {
    /// S = √w (Y − ȳ) / (σ √(N−1)), m × N.
    anomalies: Py<PyArray2<f64>>,
    /// d = √w (y − ȳ) / σ, of length m.
    innovations: Py<PyArray1<f64>>,
    /// E = √w ε / (σ √(N−1)), m × N, if the scheme has the attribute `perturbs = True`.
    perturbations: Option<Py<PyArray2<f64>>>,
    /// The number of members, N.
    members: usize,
}

#[derive(Clone)]
pub(super) struct Callable {
    function: Arc<Py<PyAny>>,
    perturbs: bool,
    caller: Arc<Caller>,
}

impl Callable {
    pub(super) fn new(function: &Bound<PyAny>, caller: &Arc<Caller>) -> PyResult<Self> {
        let perturbs =
            function.getattr_opt("perturbs")?.map_or(Ok(false), |perturbs| perturbs.is_truthy())?;
        Ok(Self { function: Arc::new(function.clone().unbind()), perturbs, caller: caller.clone() })
    }

    /// Calls the function in its `role`, and sets `result`, whose axes are `axes`, to what it returns.
    fn call(
        &self,
        role: &'static str,
        axes: &'static str,
        mut result: ArrayViewMut2<f64>,
        arguments: impl for<'py> FnOnce(Python<'py>) -> PyResult<Bound<'py, PyTuple>> + Send + 'static,
    ) -> Result<()> {
        let function = self.function.clone();
        let (rows, columns) = result.dim();
        let errand = move |py: Python| {
            let returned = function.bind(py).call1(arguments(py)?)?;
            let expected = || format!("it must return {axes}, here {rows} × {columns}");
            if returned.is_none() {
                return Err(Error::setting(role, format!("returned None; {}", expected())).into());
            }
            let array: PyReadonlyArrayDyn<f64> = match returned.cast_exact::<PyArray2<f64>>() {
                Ok(array) if array.is_aligned() => array.to_dyn().try_readonly()?,
                _ => py.import("enflux._arrays")?.call_method1("numbers", (role, returned))?.extract()?,
            };
            let array = array.as_array();
            if array.shape() != [rows, columns] {
                let hint =
                    if array.shape() == [columns, rows] { "; its transpose, `.T`, would fit" } else { "" };
                let problem = format!("returned the shape {:?}; {}{hint}", array.shape(), expected());
                return Err(Error::setting(role, problem).into());
            }
            Ok(array.to_owned())
        };
        self.caller.ask(errand).map(|returned| result.assign(&returned))
    }
}

impl Function for Callable {
    fn model(&self, grid: Grid, parameters: BTreeMap<String, f64>) -> Arc<dyn Model> {
        Arc::new(Stepper { callable: self.clone(), grid, parameters })
    }

    fn operator(&self) -> Arc<dyn Operator> {
        Arc::new(self.clone())
    }

    fn scheme(&self) -> Arc<dyn Scheme> {
        Arc::new(self.clone())
    }
}

fn copy(array: ArrayView2<f64>) -> Ensemble {
    array.as_standard_layout().into_owned()
}

struct Stepper {
    callable: Callable,
    grid: Grid,
    parameters: BTreeMap<String, f64>,
}

impl Model for Stepper {
    fn grid(&self) -> &Grid {
        &self.grid
    }

    fn advance(&self, step: &crate::Step, state: ArrayViewMut2<f64>) -> Result<()> {
        let values = |(name, &value): (&String, &f64)| {
            let drawn = step.parameter(name).map(|values| values.to_owned());
            (name.clone(), drawn.unwrap_or_else(|| Array1::from_elem(state.ncols(), value)))
        };
        let values: Vec<(String, Array1<f64>)> = self.parameters.iter().map(values).collect();
        let before = copy(state.view());
        let number = step.number();
        let start = step.start();
        let duration = step.duration();
        self.callable.call("model", "cells × members", state, move |py| {
            let parameters = PyDict::new(py);
            values
                .into_iter()
                .try_for_each(|(name, values)| parameters.set_item(name, values.into_pyarray(py)))?;
            (before.into_pyarray(py), Step { number, start, duration, parameters: parameters.unbind() })
                .into_pyobject(py)
        })
    }

    fn takes_whole_ensemble(&self) -> bool {
        true
    }
}

impl Operator for Callable {
    fn predict(&self, site: &Site, state: ArrayView2<f64>, mut predicted: ArrayViewMut1<f64>) {
        if self.predict_all(&[*site], state, predicted.view_mut().insert_axis(Axis(0))).is_err() {
            predicted.fill(f64::NAN);
        }
    }

    /// Calls the function once for each time.
    fn predict_all(
        &self,
        sites: &[Site],
        state: ArrayView2<f64>,
        mut predicted: ArrayViewMut2<f64>,
    ) -> Result<()> {
        let mut order: Vec<usize> = (0..sites.len()).collect();
        order.order_by(|&a, &b| sites[a].time.total_cmp(&sites[b].time));
        for rows in order.chunk_by(|&a, &b| sites[a].time == sites[b].time) {
            let positions: Array1<f64> = rows.iter().map(|&row| sites[row].position).collect();
            let time = sites[rows[0]].time;
            let mut own = Ensemble::zeros((rows.len(), state.ncols()));
            let state = copy(state);
            self.call("operator", "observations × members", own.view_mut(), move |py| {
                (state.into_pyarray(py), time, positions.into_pyarray(py)).into_pyobject(py)
            })?;
            rows.iter().zip(own.rows()).for_each(|(&row, own)| predicted.slice_mut(s![row, ..]).assign(&own));
        }
        match predicted.indexed_iter().find(|(_, value)| !value.is_finite()) {
            None => Ok(()),
            Some(((row, column), value)) => Err(Error::Numerical(format!(
                "the operator gave {value} for column {column} at the time {} and the position {}; make it finite for \
                 any state that the ensemble can take",
                sites[row].time, sites[row].position
            ))),
        }
    }
}

impl Scheme for Callable {
    fn update(&self, local: &crate::Local, rows: ArrayViewMut2<f64>) -> Result<()> {
        let anomalies = copy(local.anomalies());
        let perturbations = local.perturbations().map(copy);
        let innovations = local.innovations().to_owned();
        let members = local.members();
        let before = copy(rows.view());
        self.call("filter.scheme", "rows × members", rows, move |py| {
            let local = Local {
                anomalies: anomalies.into_pyarray(py).unbind(),
                innovations: innovations.into_pyarray(py).unbind(),
                perturbations: perturbations.map(|perturbations| perturbations.into_pyarray(py).unbind()),
                members,
            };
            (local, before.into_pyarray(py)).into_pyobject(py)
        })
    }

    fn perturbs(&self) -> bool {
        self.perturbs
    }
}
