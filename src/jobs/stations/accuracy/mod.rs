//! The accuracy that a layout of stations can reach with the `polynomial` filter, before any data exist.

mod area;
mod riccati;

pub(crate) use area::Area;
pub(crate) use riccati::NoiseLevels;

use super::Targets;
use super::place::{Plane, StationPlace};
use crate::Result;
use crate::parallel::*;
use crate::sort::Order;
use ndarray::{Array2, Array3, Array4, Axis, s};
use riccati::{Information, error, moments};

#[derive(Clone, Debug)]
pub(crate) struct StationLayout {
    pub name: String,
    /// Indices of the design's stations.
    pub members: Vec<usize>,
}

/// A setting to vary while the others keep their values.
#[derive(Clone, Debug)]
pub(crate) struct Sweep {
    pub name: &'static str,
    pub values: Vec<f64>,
    pub set: fn(&mut NoiseLevels, f64),
}

impl Sweep {
    pub(crate) fn applied(&self, mut noise: NoiseLevels, value: f64) -> NoiseLevels {
        (self.set)(&mut noise, value);
        noise
    }
}

#[derive(Clone, Debug)]
pub(crate) struct NetworkDesign {
    pub stations: Vec<StationPlace>,
    pub layouts: Vec<StationLayout>,
    pub targets: Targets,
    pub candidates: Vec<StationPlace>,
    pub noise: NoiseLevels,
    pub soundings: usize,
    /// Hours between soundings.
    pub interval: f64,
    pub sweeps: Vec<Sweep>,
    pub area: Area,
    /// The variable's, for labels.
    pub unit: String,
}

/// Standard deviations of the error. A station outside a layout is no target of its leave-one-out, and a
/// site that it already has is no candidate: both are NaN.
pub(crate) struct Accuracy {
    /// Layouts × targets × soundings, from none on.
    pub curves: Array3<f64>,
    /// For each sweep, values × layouts × targets × soundings.
    pub sweeps: Vec<Array4<f64>>,
    /// Layouts × latitudes × longitudes, at the end.
    pub map: Array3<f64>,
    /// For each layout, the RMS at the end over the named targets, or else over the map.
    pub overall: Vec<f64>,
    /// Layouts × candidates: the same with that station added.
    pub with_candidate: Array2<f64>,
    /// The same with a station added in each cell of the map.
    pub with_cell: Array3<f64>,
}

impl NetworkDesign {
    pub(crate) fn targets(&self) -> &[StationPlace] {
        self.targets.places(&self.stations)
    }

    /// The peak, in bytes.
    pub(crate) fn memory(&self) -> f64 {
        let cases = 1 + self.sweeps.iter().map(|sweep| sweep.values.len()).sum::<usize>();
        let curves = cases as f64 * self.targets().len() as f64 * (self.soundings + 1) as f64;
        let cells = (self.area.latitudes.len() * self.area.longitudes.len()) as f64;
        self.layouts.len() as f64 * (curves + cells) * 128.0 + cells * 100.0
    }

    /// The plane of a layout's stations, all but `withheld`, and their Hᵀ H.
    fn gram(&self, layout: &StationLayout, withheld: Option<usize>) -> (Plane, Array2<f64>) {
        let members = layout.members.iter().filter(|&&member| Some(member) != withheld);
        let stations: Vec<&StationPlace> = members.map(|&member| &self.stations[member]).collect();
        let plane = Plane::of(&stations);
        (plane, moments(plane, stations.into_iter().map(|station| (station, 1.0))))
    }

    fn curves(&self, noise: NoiseLevels) -> Result<Array3<f64>> {
        let mut curves =
            Array3::from_elem((self.layouts.len(), self.targets().len(), self.soundings + 1), f64::NAN);
        for (layout, mut curves) in self.layouts.iter().zip(curves.outer_iter_mut()) {
            curves.outer_iter_mut().into_par_iter().enumerate().try_for_each(|(target, mut curve)| {
                let withheld = self.targets.are_withheld().then_some(target);
                if withheld.is_none_or(|station| layout.members.contains(&station)) {
                    let (plane, gram) = self.gram(layout, withheld);
                    let information = Information::new(&gram)?;
                    let at = moments(plane, [(&self.targets()[target], 1.0)]);
                    curve
                        .indexed_iter_mut()
                        .for_each(|(t, value)| *value = error(&information.covariance(noise, t as f64), &at));
                }
                Ok::<(), crate::Error>(())
            })?;
        }
        Ok(curves)
    }

    fn sweep(&self, sweep: &Sweep) -> Result<Array4<f64>> {
        let mut all =
            Array4::zeros((sweep.values.len(), self.layouts.len(), self.targets().len(), self.soundings + 1));
        for (&value, mut curves) in sweep.values.iter().zip(all.outer_iter_mut()) {
            curves.assign(&self.curves(sweep.applied(self.noise, value))?);
        }
        Ok(all)
    }

    pub(crate) fn assess(&self) -> Result<Accuracy> {
        let cells = self.area.cells();
        let shape = (self.layouts.len(), self.area.latitudes.len(), self.area.longitudes.len());
        let mut accuracy = Accuracy {
            curves: self.curves(self.noise)?,
            sweeps: self.sweeps.iter().map(|sweep| self.sweep(sweep)).collect::<Result<_>>()?,
            map: Array3::zeros(shape),
            overall: Vec::new(),
            with_candidate: Array2::zeros((shape.0, self.candidates.len())),
            with_cell: Array3::zeros(shape),
        };
        let weighted: Vec<(&StationPlace, f64)> = match self.targets.are_withheld() {
            true => cells.iter().map(|cell| (cell, cell.latitude.to_radians().cos())).collect(),
            false => self.targets().iter().map(|target| (target, 1.0)).collect(),
        };
        let at_end =
            |gram: &Array2<f64>| Ok(Information::new(gram)?.covariance(self.noise, self.soundings as f64));
        for (index, layout) in self.layouts.iter().enumerate() {
            // A new station leaves the plane where it is: moving it would change the prior as well.
            let (plane, gram) = self.gram(layout, None);
            let goal = moments(plane, weighted.iter().copied())
                / weighted.iter().map(|(_, weight)| weight).sum::<f64>();
            let with = |site: &StationPlace| {
                at_end(&(moments(plane, [(site, 1.0)]) + &gram)).map(|d| error(&d, &goal))
            };
            let covariance: Array2<f64> = at_end(&gram)?;
            accuracy.overall.push(error(&covariance, &goal));
            let with_cell = cells.par_iter().map(with).collect::<Result<Vec<f64>>>()?;
            accuracy
                .with_cell
                .index_axis_mut(Axis(0), index)
                .iter_mut()
                .zip(with_cell)
                .for_each(|(slot, value)| *slot = value);
            for (slot, cell) in accuracy.map.index_axis_mut(Axis(0), index).iter_mut().zip(&cells) {
                *slot = error(&covariance, &moments(plane, [(cell, 1.0)]));
            }
            for (slot, site) in accuracy.with_candidate.row_mut(index).iter_mut().zip(&self.candidates) {
                let is_taken = layout.members.iter().any(|&member| self.stations[member].coincides(site));
                *slot = if is_taken { f64::NAN } else { with(site)? };
            }
        }
        Ok(accuracy)
    }
}

/// The indices of the values that are not NaN, from the lowest value up.
fn ascending(values: impl IntoIterator<Item = f64>) -> Vec<(usize, f64)> {
    let mut order: Vec<(usize, f64)> =
        values.into_iter().enumerate().filter(|(_, value)| !value.is_nan()).collect();
    order.order_by(|a, b| a.1.total_cmp(&b.1));
    order
}

impl Accuracy {
    /// Each candidate for a layout and the overall error with it, the best first.
    pub(crate) fn ranking(&self, layout: usize) -> Vec<(usize, f64)> {
        ascending(self.with_candidate.row(layout).iter().copied())
    }

    /// The cell of the map where one more station helps most, and the overall error with it.
    pub(crate) fn best_cell(&self, area: &Area, layout: usize) -> Option<(StationPlace, f64)> {
        let &(cell, error) = ascending(self.with_cell.slice(s![layout, .., ..]).iter().copied()).first()?;
        Some((area.cell(cell), error))
    }
}
