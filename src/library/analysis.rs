//! One analysis of the caller's own arrays.

use crate::analysis::inflation::inflate;
use crate::analysis::{Evidence, Filter, Localisation, Locality, Neighbourhood, Update};
use crate::space::grid::Grid;
use crate::{Error, Result};
use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis};

type Distance<'a> = &'a (dyn Fn(usize, usize) -> f64 + Sync);

#[derive(Clone, Copy)]
enum Places<'a> {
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
    places: Places<'a>,
    earlier: usize,
    seed: u64,
}

impl<'a> Analysis<'a> {
    /// `predicted` is what each member implies for each observation, as observations × members. `errors` are
    /// standard deviations.
    pub fn new<'view: 'a>(predicted: ArrayView2<'view, f64>, values: &'a [f64], errors: &'a [f64]) -> Self {
        Self { predicted: predicted.reborrow(), values, errors, places: Places::Unknown, earlier: 0, seed: 1 }
    }

    /// For localisation: the rows are the cells of `grid`, and the observations lie at `positions`, in any order.
    pub fn on(self, grid: &'a Grid, positions: &'a [f64]) -> Self {
        Self { places: Places::OnGrid(grid, positions), ..self }
    }

    /// For localisation in any other geometry: `distance(row, observation)`, which is asked of every pair.
    pub fn distances(self, distance: &'a (dyn Fn(usize, usize) -> f64 + Sync)) -> Self {
        Self { places: Places::Apart(distance), ..self }
    }

    /// Says that the last `count` fields hold earlier times. They are smoothed, but not inflated or relaxed.
    pub fn earlier(self, count: usize) -> Self {
        Self { earlier: count, ..self }
    }

    /// Seeds the perturbed observations and the rotation. Give each cycle its own.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Updates `fields`, each cells × members, on the current rayon pool. On an error they are unchanged.
    ///
    /// Inflation widens `predicted` as it does the fields, which is exact for a linear operator. The filter's
    /// members and lag are not used.
    pub fn apply(&self, filter: &Filter, fields: &mut [ArrayViewMut2<f64>]) -> Result<()> {
        let filter = filter.clone().members(self.predicted.ncols()).checked()?;
        let current = fields.len().saturating_sub(self.earlier);
        let update = Update::new(&filter, current, self.seed);
        let mut update =
            update.ok_or_else(|| Error::setting("filter.scheme", "updates no ensemble; choose `letkf`"))?;
        self.check(fields)?;
        let (mut order, mut positions): (Vec<usize>, Vec<f64>) =
            ((0..self.values.len()).collect(), Vec::new());
        if let Places::OnGrid(grid, given) = self.places {
            let admitted: Vec<f64> =
                given.iter().map(|&position| grid.require("positions", position)).collect::<Result<_>>()?;
            order.sort_by(|&a, &b| admitted[a].total_cmp(&admitted[b]));
            positions = order.iter().map(|&index| admitted[index]).collect();
        }
        let pairs;
        let locality = match (filter.localisation, self.places) {
            (None, _) => Locality::Global,
            (_, Places::OnGrid(grid, _)) => filter.locality(grid.centres(), &positions, grid.period()),
            (Some(localisation), Places::Apart(distance)) => {
                pairs = Pairs { distance, localisation, observations: order.len() };
                Locality::Listed(&pairs)
            }
            _ => return Err(Error::setting("filter.localisation", "needs places; call `on` or `distances`")),
        };
        let in_order = |numbers: &[f64]| order.iter().map(|&index| numbers[index]).collect::<Vec<_>>();
        let mut predicted = self.predicted.select(Axis(0), &order).as_standard_layout().into_owned();
        let mut copies: Vec<Array2<f64>> =
            fields.iter().map(|field| field.as_standard_layout().into_owned()).collect();
        inflate(predicted.view_mut(), filter.inflation, f64::INFINITY, |_| true);
        for copy in copies.iter_mut().take(current).filter(|_| !order.is_empty()) {
            inflate(copy.view_mut(), filter.inflation, f64::INFINITY, |cell| locality.reaches(cell));
        }
        let (values, errors) = (&in_order(self.values), &in_order(self.errors));
        let mut views: Vec<_> = copies.iter_mut().map(|copy| copy.view_mut()).collect();
        update.apply(
            0,
            &mut views,
            Evidence { predicted: predicted.view_mut(), values, errors, numbers: None },
            locality,
        )?;
        if !copies.iter().flatten().all(|value| value.is_finite()) {
            return Err(Error::Numerical("the analysis is not finite; check the scale of the errors".into()));
        }
        fields.iter_mut().zip(&copies).for_each(|(field, copy)| field.assign(copy));
        Ok(())
    }

    fn check(&self, fields: &[ArrayViewMut2<f64>]) -> Result<()> {
        let ((count, members), cells) =
            (self.predicted.dim(), fields.first().map_or(0, |field| field.nrows()));
        let mut lists = vec![("values", self.values), ("errors", self.errors)];
        if let Places::OnGrid(grid, positions) = self.places {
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
        let finite = |key: &str, array: ArrayView2<f64>| match array
            .indexed_iter()
            .find(|(_, value)| !value.is_finite())
        {
            Some(((row, member), value)) => {
                Err(Error::setting(key, format!("holds {value} in row {row}, member {member}")))
            }
            None => Ok(()),
        };
        finite("predicted", self.predicted)?;
        fields.iter().enumerate().try_for_each(|(index, field)| {
            let key = format!("fields[{index}]");
            Error::unless(
                field.dim() == (cells, members),
                &key,
                &format!("must be {cells} cells × {members} members"),
            )?;
            finite(&key, field.view())
        })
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
