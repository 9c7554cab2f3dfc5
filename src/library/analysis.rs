//! One analysis of the caller's own arrays.

use crate::analysis::{Draws, Evidence, Filter, Given, Localisation, Locality, Neighbourhood, Update};
use crate::linalg::pin_pool;
use crate::space::grid::Grid;
use crate::{Error, Result};
use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis};

type Distance<'a> = &'a (dyn Fn(usize, usize) -> f64 + Sync);

#[derive(Clone, Copy)]
enum Geometry<'a> {
    Unknown,
    OnGrid(&'a Grid, &'a [f64]),
    Apart(Distance<'a>),
}

/// One set of observations, ready to update ensembles of your own.
///
/// ```
/// use enflux::ndarray::array;
/// use enflux::{Algorithm, Analysis, Filter};
///
/// // One cell and three members, of mean 0 and variance 1, observed as 2 ± 1.
/// let mut ensemble = array![[-1.0, 0.0, 1.0]];
/// let predicted = ensemble.clone();
/// Analysis::new(predicted.view(), &[2.0], &[1.0]).apply(&Filter::new(Algorithm::Etkf), &mut [ensemble.view_mut()])?;
/// assert!((ensemble[[0, 1]] - 1.0).abs() < 1e-12);
/// # Ok::<(), enflux::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Analysis<'a> {
    predicted: ArrayView2<'a, f64>,
    values: &'a [f64],
    errors: &'a [f64],
    geometry: Geometry<'a>,
    earlier: usize,
    seed: u64,
}

impl<'a> Analysis<'a> {
    /// `predicted` is what each member implies for each observation, as observations × members. `errors` are
    /// standard deviations.
    pub fn new<'view: 'a>(predicted: ArrayView2<'view, f64>, values: &'a [f64], errors: &'a [f64]) -> Self {
        Self {
            predicted: predicted.reborrow(),
            values,
            errors,
            geometry: Geometry::Unknown,
            earlier: 0,
            seed: 1,
        }
    }

    /// For localisation: the rows are the cells of `grid`, and the observations lie at `positions`, in any order.
    pub fn on(self, grid: &'a Grid, positions: &'a [f64]) -> Self {
        Self { geometry: Geometry::OnGrid(grid, positions), ..self }
    }

    /// For localisation in any other geometry: `distance(row, observation)`, which is asked of every pair.
    pub fn distances(self, distance: &'a (dyn Fn(usize, usize) -> f64 + Sync)) -> Self {
        Self { geometry: Geometry::Apart(distance), ..self }
    }

    /// Says that the last `count` fields hold earlier times. They are smoothed, but not inflated or relaxed.
    pub fn earlier(self, count: usize) -> Self {
        Self { earlier: count, ..self }
    }

    /// Seeds the perturbed observations and the rotation. They also follow from the predictions and the values, so
    /// one seed serves all cycles.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Updates `fields`, each cells × members, on the current rayon pool. On an error they are unchanged.
    ///
    /// Inflation widens `predicted` as it does the fields, which is exact for a linear operator. The filter's
    /// members and lag are not used.
    pub fn apply(&self, filter: &Filter, fields: &mut [ArrayViewMut2<f64>]) -> Result<()> {
        self.apply_with_witnesses(filter, fields, &mut [], Array2::zeros((self.values.len(), 0)).view())
    }

    /// The same, and corrects witnesses by the gain of the mean: one array, cells × witnesses, for each of the first
    /// fields. `predicted` is what each witness implies for each observation.
    ///
    /// Draw witnesses from the prior and forecast them as you do members, each with its own noise, but never centre
    /// them. Their root mean square distance from the members' mean is then the error of that mean.
    pub fn apply_with_witnesses(
        &self,
        filter: &Filter,
        fields: &mut [ArrayViewMut2<f64>],
        witnesses: &mut [ArrayViewMut2<f64>],
        predicted: ArrayView2<f64>,
    ) -> Result<()> {
        let filter = filter.clone().members(self.predicted.ncols()).checked()?;
        let iterates = "must run the model again; use `Experiment` or `Esmda`, or choose `letkf`";
        Error::unless(!filter.algorithm.iterates(), "filter.scheme", iterates)?;
        let mut update = Update::new(&filter, self.seed)
            .ok_or_else(|| Error::setting("filter.scheme", "updates no ensemble; choose `letkf`"))?;
        self.check(fields)?;
        self.check_witnesses(fields, witnesses, predicted)?;
        let mut order: Vec<usize> = (0..self.values.len()).collect();
        let mut positions = Vec::new();
        if let Geometry::OnGrid(grid, given) = self.geometry {
            let admitted: Vec<f64> =
                given.iter().map(|&position| grid.require("positions", position)).collect::<Result<_>>()?;
            order.sort_by(|&a, &b| admitted[a].total_cmp(&admitted[b]));
            positions = order.iter().map(|&index| admitted[index]).collect();
        }
        let pairs;
        let locality = match (filter.localisation, self.geometry) {
            (None, _) => Locality::Global,
            (_, Geometry::OnGrid(grid, _)) => filter.locality(grid.centres(), &positions, grid.period()),
            (Some(localisation), Geometry::Apart(distance)) => {
                pairs = Pairs { distance, localisation, observations: order.len() };
                Locality::Listed(&pairs)
            }
            _ => return Err(Error::setting("filter.localisation", "needs places; call `on` or `distances`")),
        };
        if order.is_empty() {
            return Ok(());
        }
        pin_pool();
        let in_order = |numbers: &[f64]| order.iter().map(|&index| numbers[index]).collect();
        let rows_in_order =
            |rows: ArrayView2<f64>| rows.select(Axis(0), &order).as_standard_layout().into_owned();
        let evidence = Evidence {
            predicted: rows_in_order(self.predicted),
            witnesses: rows_in_order(predicted),
            values: in_order(self.values),
            errors: in_order(self.errors),
            ..Evidence::default()
        };
        let copy = |field: &ArrayViewMut2<f64>| field.as_standard_layout().into_owned();
        let mut copies: Vec<Array2<f64>> =
            fields.iter().map(copy).chain(witnesses.iter().map(copy)).collect();
        let mut views: Vec<_> = copies.iter_mut().map(|copy| copy.view_mut()).collect();
        let mut forecast = Given {
            witnesses: views.split_off(fields.len()),
            fields: views,
            current: fields.len().saturating_sub(self.earlier),
            locality,
            evidence,
        };
        update.assimilate(&mut forecast, filter.inflation, Draws::Evidence)?;
        if !copies.iter().flatten().all(|value| value.is_finite()) {
            return Err(Error::Numerical("the analysis is not finite; check the scale of the errors".into()));
        }
        fields.iter_mut().zip(&copies).for_each(|(field, copy)| field.assign(copy));
        witnesses.iter_mut().zip(&copies[fields.len()..]).for_each(|(field, copy)| field.assign(copy));
        Ok(())
    }

    fn check_witnesses(
        &self,
        fields: &[ArrayViewMut2<f64>],
        witnesses: &[ArrayViewMut2<f64>],
        predicted: ArrayView2<f64>,
    ) -> Result<()> {
        let key = "the witnesses' predictions";
        let (rows, count) = predicted.dim();
        Error::unless(rows == self.values.len(), key, "must have a row for each observation")?;
        require_finite(key, predicted)?;
        Error::unless(witnesses.len() <= fields.len(), "witnesses", "has more arrays than there are fields")?;
        witnesses.iter().enumerate().try_for_each(|(index, field)| {
            let key = format!("witnesses[{index}]");
            let cells = fields[0].nrows();
            let shape = format!("must be {cells} cells × {count} witnesses, of which there is at least one");
            Error::unless(count > 0 && field.dim() == (cells, count), &key, &shape)?;
            require_finite(&key, field.view())
        })
    }

    fn check(&self, fields: &[ArrayViewMut2<f64>]) -> Result<()> {
        let (count, members) = self.predicted.dim();
        let cells = fields.first().map_or(0, |field| field.nrows());
        let mut lists = vec![("values", self.values), ("errors", self.errors)];
        if let Geometry::OnGrid(grid, positions) = self.geometry {
            Error::unless(cells == grid.cells(), "fields", "must have a row for each cell of the grid")?;
            lists.push(("positions", positions));
        }
        for (key, list) in lists {
            Error::unless(
                list.len() == count,
                key,
                &format!("has {} entries, but `predicted` has {count} rows", list.len()),
            )?;
            if let Some(index) =
                list.iter().position(|&number| !number.is_finite() || (key == "errors" && number <= 0.0))
            {
                Error::unless_positive(&format!("{key}[{index}]"), list[index])?;
            }
        }
        require_finite("predicted", self.predicted)?;
        fields.iter().enumerate().try_for_each(|(index, field)| {
            let key = format!("fields[{index}]");
            Error::unless(
                field.dim() == (cells, members),
                &key,
                &format!("must be {cells} cells × {members} members"),
            )?;
            require_finite(&key, field.view())
        })
    }
}

pub(super) fn require_finite(key: &str, array: ArrayView2<f64>) -> Result<()> {
    match array.indexed_iter().find(|(_, value)| !value.is_finite()) {
        Some(((row, member), value)) => {
            Err(Error::setting(key, format!("holds {value} in row {row}, member {member}")))
        }
        None => Ok(()),
    }
}

struct Pairs<'a> {
    distance: Distance<'a>,
    localisation: Localisation,
    observations: usize,
}

impl Neighbourhood for Pairs<'_> {
    fn near(&self, cell: usize, found: &mut Vec<(usize, f64)>) {
        let Localisation { radius, taper } = self.localisation;
        let weighed = (0..self.observations)
            .map(|index| (index, taper.weight((self.distance)(cell, index).abs(), radius)));
        found.clear();
        found.extend(weighed.filter(|&(_, weight)| weight > 0.0));
    }
}

impl std::fmt::Debug for Analysis<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Analysis").field("observations", &self.values.len()).finish_non_exhaustive()
    }
}
