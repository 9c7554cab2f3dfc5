//! One analysis of NumPy's arrays.

use super::bridge::{Call, Caller};
use super::config::Config;
use crate::analysis::inflation::adapt;
use crate::analysis::{Filter, FilterKey};
use crate::config::analyse::{UNUSED, split_vertical};
use crate::config::{Document, FilterTable, parse_value};
use crate::diagnostics::misfit::Misfit;
use crate::ensemble::{self, Moments, mean_square_from, require_rows};
use crate::jobs::Watcher;
use crate::space::Scatter;
use crate::team::machine::require_memory;
use crate::{Analysis, Error, Grid, Result};
use ndarray::{Array1, Array2, ArrayView2, ArrayViewMut2, Axis};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

/// The keys under `[filter]` that a cycle of the user's own has no use for.
const UNUSED_IN_A_CYCLE: [FilterKey; 5] = {
    use FilterKey::*;
    [Members, Witnesses, SmoothConcentration, Mode, Covariance]
};

/// Where the rows of an ensemble lie.
#[pyclass(frozen, module = "enflux._core")]
pub(super) struct Places {
    /// Where they lie along a line, which has a faster search.
    line: Option<Grid>,
    scatter: std::sync::OnceLock<Scatter>,
}

#[pymethods]
impl Places {
    #[staticmethod]
    fn line(call: Call, geometry: &str, cells: i64, length: f64) -> PyResult<Self> {
        call.work(|_| {
            let cells = usize::try_from(cells).unwrap_or(0);
            require_memory(8.0 * cells as f64, "take fewer cells")?;
            let grid =
                Grid::new(parse_value("geometry", geometry.into())?, cells, length).map_err(|error| {
                    match error {
                        Error::Setting { key, problem } => {
                            Error::setting(key.trim_start_matches("model."), problem)
                        }
                        other => other,
                    }
                })?;
            Ok(Self { line: Some(grid), scatter: Default::default() })
        })
    }

    #[staticmethod]
    fn points(coordinates: PyReadonlyArray2<f64>, periods: Vec<f64>) -> PyResult<Self> {
        Ok(Self { line: None, scatter: Scatter::flat(coordinates.as_array(), &periods)?.into() })
    }

    #[staticmethod]
    fn sphere(degrees: PyReadonlyArray2<f64>) -> PyResult<Self> {
        Ok(Self { line: None, scatter: Scatter::sphere(degrees.as_array())?.into() })
    }

    fn centres<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyArray1<f64>>> {
        self.line.as_ref().map(|grid| PyArray1::from_slice(py, grid.centres()))
    }
}

impl Places {
    pub(super) fn scatter(&self) -> &Scatter {
        let of_line = || self.line.as_ref().and_then(|grid| Scatter::of_line(grid).ok());
        self.scatter.get_or_init(|| of_line().expect("places without points have a valid line"))
    }

    fn cells(&self) -> usize {
        self.line.as_ref().map_or_else(|| self.scatter().cells(), Grid::cells)
    }
}

/// An `enflux._arrays.Observed`.
#[derive(FromPyObject)]
struct Given<'py> {
    values: PyReadonlyArray1<'py, f64>,
    errors: PyReadonlyArray1<'py, f64>,
    positions: Option<PyReadonlyArray2<'py, f64>>,
    places: Option<Py<Places>>,
}

/// The observations of one analysis, and the places that their positions are among.
pub(super) struct Observed {
    pub values: Vec<f64>,
    pub errors: Vec<f64>,
    positions: Option<Array2<f64>>,
    places: Option<Py<Places>>,
}

impl<'py> FromPyObject<'_, 'py> for Observed {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let Given { values, errors, positions, places } = object.extract()?;
        let (values, errors) = (values.as_array().to_vec(), errors.as_array().to_vec());
        let problem = format!(
            "has {} entries for {} values; give one for each, or a number",
            errors.len(),
            values.len()
        );
        Error::unless(errors.len() == values.len(), "errors", &problem)?;
        Ok(Self { values, errors, positions: positions.map(|array| array.as_array().to_owned()), places })
    }
}

impl Observed {
    /// The places and the positions, if `filter` localises by distance. `ensemble` is the shape of the argument `key`.
    pub(super) fn located(
        &self,
        filter: &Filter,
        (key, ensemble): (&str, (usize, usize)),
        caller: &Caller,
    ) -> Result<Option<(&Places, ArrayView2<'_, f64>)>> {
        let places = self.places.as_ref().map(Py::get);
        places
            .iter()
            .try_for_each(|places| require_rows(key, ensemble, places.cells(), "cells of the grid"))?;
        if filter.localisation.is_none() {
            if self.positions.is_some() {
                caller.note("ignored, as there is no radius of localisation: positions");
            }
            return Ok(None);
        }
        let missing = |key: &str| Error::setting(key, "is missing, and a radius of localisation needs it");
        let places = places.ok_or_else(|| missing("grid"))?;
        let positions = self.positions.as_ref().ok_or_else(|| missing("positions"))?;
        require_rows("positions", positions.dim(), self.values.len(), "values")?;
        let is_plain = places.line.is_none() || positions.ncols() == 1;
        Error::unless(is_plain, "positions", "must be one number for each value, as the grid is a line")?;
        Ok(Some((places, positions.view())))
    }

    /// Refuses predictions that do not fit the values and an ensemble of this shape.
    pub(super) fn check(
        &self,
        predicted: (usize, usize),
        (key, ensemble): (&str, (usize, usize)),
    ) -> Result<()> {
        require_rows("predicted", predicted, self.values.len(), "values")?;
        let (rows, columns) = ensemble;
        let hint = if rows == predicted.1 { "; its transpose, `.T`, would fit" } else { "" };
        let problem = format!(
            "is {rows} × {columns}, but `predicted` has {} columns, one for each member{hint}",
            predicted.1
        );
        Error::unless(columns == predicted.1, key, &problem)
    }
}

/// The document's filter. The keys that are `unused` earn a note.
pub(super) fn read_filter(document: &Document, unused: &[FilterKey], caller: &Caller) -> Result<Filter> {
    let table = document.table().get("filter").cloned().unwrap_or_else(|| toml::Table::new().into());
    let (filter, note) = parse_value::<FilterTable>("filter", table)?.read(unused, &document.supplied)?;
    note.iter().for_each(|note| caller.note(note));
    Ok(filter)
}

pub(super) fn require_members(key: &str, columns: usize, witnesses: usize) -> Result<usize> {
    let besides = if witnesses > 0 { format!(" besides the {witnesses} witnesses") } else { String::new() };
    let problem = format!("has {columns} columns, but needs at least 2 members{besides}");
    Error::unless(columns >= witnesses.saturating_add(2), key, &problem).map(|()| columns - witnesses)
}

#[pyfunction]
pub(super) fn check_filter(call: Call, config: Config) -> PyResult<()> {
    let (document, _) = split_vertical(&config.document(&call.caller)?)?;
    Ok(read_filter(&document, &[], &call.caller).map(drop)?)
}

/// An analysis within an `enflux.Cycle`.
#[derive(Clone, Copy, FromPyObject)]
pub(super) struct InCycle {
    step: usize,
    witnesses: usize,
    /// Where it has adapted.
    inflation: Option<f64>,
}

/// Updates `fields`, of which all but the first are of earlier times. Returns the misfit and the next inflation.
#[pyfunction]
pub(super) fn analyse(
    call: Call,
    config: Config,
    fields: Vec<Bound<PyArray2<f64>>>,
    predicted: PyReadonlyArray2<f64>,
    observed: Observed,
    cycle: Option<InCycle>,
) -> PyResult<(Misfit, f64)> {
    let document = config.document(&call.caller)?;
    // The predictions may be a view of the ensemble.
    let owned = predicted.as_array().to_owned();
    drop(predicted);
    let busy = |error| Error::setting("out", format!("cannot be written: {error}"));
    let mut fields =
        fields.iter().map(|field| field.try_readwrite().map_err(busy)).collect::<Result<Vec<_>>>()?;
    let fields: Vec<ArrayViewMut2<f64>> = fields.iter_mut().map(|field| field.as_array_mut()).collect();
    call.work(|caller| {
        let unused: &[FilterKey] = if cycle.is_some() { &UNUSED_IN_A_CYCLE } else { &UNUSED };
        let mut filter = read_filter(&document, unused, caller)?;
        filter.inflation = cycle.and_then(|cycle| cycle.inflation).unwrap_or(filter.inflation);
        let ensemble = ("ensemble", fields[0].dim());
        let located = observed.located(&filter, ensemble, caller)?;
        observed.check(owned.dim(), ensemble)?;
        let members = require_members("ensemble", owned.ncols(), cycle.map_or(0, |cycle| cycle.witnesses))?;
        ensemble::require_finite("ensemble", fields[0].view())?;

        let (predicted, witnessed) = owned.view().split_at(Axis(1), members);
        let Observed { values, errors, .. } = &observed;
        let along: Vec<f64> =
            located.iter().flat_map(|(_, positions)| positions.column(0)).copied().collect();
        let analysis = Analysis::new(predicted, values, errors).seed(seed(&document)?).skipping_missing();
        let analysis = match located {
            Some((Places { line: Some(grid), .. }, _)) => analysis.on(grid, &along),
            Some((places, positions)) => analysis.among(places.scatter(), positions),
            None => analysis,
        };
        let analysis = cycle
            .iter()
            .fold(analysis.earlier(fields.len() - 1), |analysis, cycle| analysis.in_step(cycle.step));
        let (mut fields, mut witnesses): (Vec<_>, Vec<_>) =
            fields.into_iter().map(|field| field.split_at(Axis(1), members)).unzip();
        witnesses.retain(|witnesses| witnesses.ncols() > 0);
        match (fields.len(), witnesses.len()) {
            (1, 0) if fields[0].is_standard_layout() => analysis.apply_in_place(&filter, &mut fields)?,
            _ => analysis.apply_with_witnesses(&filter, &mut fields, &mut witnesses, witnessed)?,
        }

        let mut forecast = ensemble::moments(&predicted.as_standard_layout().into_owned());
        forecast.iter_mut().for_each(|moments| moments.variance *= filter.inflation);
        let mut evidence = [0.0; 3];
        for row in (0..values.len()).filter(|&row| !values[row].is_nan()) {
            let square = ((values[row] - forecast[row].mean) / errors[row]).powi(2);
            ensemble::add_scaled(
                &mut evidence,
                1.0,
                &[1.0, square, forecast[row].variance / errors[row].powi(2)],
            );
        }
        let next =
            if filter.adaptive_inflation { adapt(filter.inflation, evidence) } else { filter.inflation };
        Ok((Misfit::of(&forecast, values, errors), next))
    })
}

pub(super) fn seed(document: &Document) -> Result<u64> {
    document.table().get("seed").map_or(Ok(1), |seed| parse_value("seed", seed.clone()))
}

/// Each row's mean, spread and error. Without witnesses, which are the last columns, the error is the spread.
#[pyfunction]
pub(super) fn moments<'py>(
    py: Python<'py>,
    ensemble: PyReadonlyArray2<f64>,
    witnesses: usize,
) -> PyResult<[Bound<'py, PyArray1<f64>>; 3]> {
    let ensemble = ensemble.as_array();
    let members = require_members("ensemble", ensemble.ncols(), witnesses)?;
    let of_row = |row: ndarray::ArrayView1<f64>| {
        let row = row.as_standard_layout();
        let (members, witnesses) = row.as_slice().expect("standard layout").split_at(members);
        let moments = Moments::of(members);
        let error =
            if witnesses.is_empty() { moments.variance } else { mean_square_from(moments.mean, witnesses) };
        [moments.mean, moments.spread(), error.sqrt()]
    };
    let rows: Vec<[f64; 3]> = py.detach(|| ensemble.rows().into_iter().map(of_row).collect());
    Ok([0, 1, 2].map(|column| rows.iter().map(|row| row[column]).collect::<Array1<f64>>().into_pyarray(py)))
}
