//! Footprints: for each observation, maps of how much each cell's flux adds to it.

use super::Sensitivity;
use super::designs::{DesignBuilder, SectorDesign, SectorRow};
use crate::Result;
use crate::ensemble::{Span, vectorised};
use crate::inversion::rows::{RowValues, SensitivityRow};
use crate::linalg::dot;
use crate::parallel::*;
use std::collections::BTreeMap;
use std::sync::Arc;

/// The footprints of some observations, which are read together: those of one file.
pub(crate) trait FootprintBatch: Sync {
    /// The indices of those observations.
    fn observations(&self) -> &[usize];

    /// How many of the observations' unit make one of its numbers times a flux.
    fn weight(&self) -> f64;

    fn form(&self) -> FootprintForm;

    /// What each map of an observation's footprint multiplies.
    fn fluxes(&self, observation: usize) -> Vec<MapFluxes>;

    /// Shows the maps of each observation to its collector. A map with a missing value is refused.
    fn read<'a>(&self, collectors: Vec<FootprintCollector<'a>>) -> Result<Vec<FootprintCollector<'a>>>;
}

#[derive(Clone, Copy)]
pub(crate) enum FootprintForm {
    /// One map, whose values single precision holds exactly.
    Single,
    /// One map in double precision.
    Double,
    /// A map for each of several times before the observation.
    Resolved,
}

/// One map of a footprint: the step whose unknowns it meets, and the fluxes that it multiplies.
pub(crate) struct MapFluxes {
    /// The step, counted from 0.
    pub step: usize,
    /// Each sector's prior flux over the map's time, and last any true flux.
    pub fluxes: Vec<Arc<[f64]>>,
}

pub(crate) struct Footprints<'a>(pub Vec<&'a dyn FootprintBatch>);

impl Sensitivity for Footprints<'_> {
    fn add_to(&self, designs: &mut DesignBuilder) -> Result<()> {
        for batch in &self.0 {
            let start = |&observation: &usize| {
                FootprintCollector::new(&designs.sectors, batch.form(), batch.fluxes(observation))
            };
            let collectors = batch.read(batch.observations().par_iter().map(start).collect())?;
            let finished: Vec<_> = collectors.into_par_iter().map(FootprintCollector::finish).collect();
            for (&observation, (rows, enhancements)) in batch.observations().iter().zip(finished) {
                designs.add(observation, batch.weight(), rows, &enhancements);
            }
        }
        Ok(())
    }
}

/// Gathers the maps of one observation.
pub(crate) struct FootprintCollector<'a> {
    sectors: &'a [SectorDesign],
    maps: Vec<MapFluxes>,
    /// A lone map is kept as it is, and all sectors share it.
    whole: Option<RowValues>,
    /// Several maps are summed, for each step and sector.
    sums: BTreeMap<(usize, usize), Vec<f64>>,
    /// The footprint times each flux.
    enhancements: Vec<f64>,
    /// A cell whose value is missing.
    pub gap: Option<usize>,
}

impl<'a> FootprintCollector<'a> {
    fn new(sectors: &'a [SectorDesign], form: FootprintForm, maps: Vec<MapFluxes>) -> Self {
        let cells = sectors[0].prior.means[0].len();
        let whole = match form {
            FootprintForm::Single => Some(RowValues::Single(vec![0.0; cells])),
            FootprintForm::Double => Some(RowValues::Double(Span { first: 0, weights: vec![0.0; cells] })),
            FootprintForm::Resolved => None,
        };
        let enhancements = vec![0.0; maps.first().map_or(0, |map| map.fluxes.len())];
        Self { sectors, maps, whole, sums: BTreeMap::new(), enhancements, gap: None }
    }

    /// Takes the `values` of one of the footprint's maps, from the cell `first` on. NaN stands for a missing value.
    pub(crate) fn collect(&mut self, map: usize, first: usize, values: &[f64]) {
        let MapFluxes { step, fluxes } = &self.maps[map];
        let cells = first..first + values.len();
        for (sum, flux) in self.enhancements.iter_mut().zip(fluxes) {
            *sum += vectorised(
                #[inline(always)]
                || dot(values, &flux[cells.clone()]),
            );
        }
        if self.gap.is_none() && !self.enhancements[0].is_finite() {
            self.gap = Some(first + values.iter().position(|value| !value.is_finite()).unwrap_or(0));
        }
        match &mut self.whole {
            Some(RowValues::Single(kept)) => {
                kept[cells].iter_mut().zip(values).for_each(|(kept, &value)| *kept = value as f32)
            }
            Some(RowValues::Double(kept)) => kept.weights[cells].copy_from_slice(values),
            None if values.iter().all(|&value| value == 0.0) => {}
            None => {
                for (index, (sector, flux)) in self.sectors.iter().zip(fluxes).enumerate() {
                    let sums = self.sums.entry((*step, index)).or_insert_with(|| vec![0.0; flux.len()]);
                    for ((sum, value), flux) in
                        sums[cells.clone()].iter_mut().zip(values).zip(&flux[cells.clone()])
                    {
                        *sum += if sector.prior.has_factors { value * flux } else { *value };
                    }
                }
            }
        }
    }

    /// The observation's rows, and what each flux adds to it.
    fn finish(self) -> (Vec<SectorRow>, Vec<f64>) {
        let reduced = |sector: usize, step: usize, row: SensitivityRow| SectorRow {
            sector,
            step,
            row: self.sectors[sector].reduced(row),
        };
        let mut rows = Vec::new();
        if let Some(values) = self.whole.map(Arc::new) {
            let MapFluxes { step, fluxes } = &self.maps[0];
            for (index, sector) in self.sectors.iter().enumerate() {
                let weights = sector.prior.has_factors.then(|| fluxes[index].clone());
                rows.push(reduced(index, *step, SensitivityRow { values: values.clone(), weights }));
            }
        }
        for ((step, sector), weights) in self.sums {
            rows.push(reduced(sector, step, SensitivityRow::of(Span { first: 0, weights })));
        }
        (rows, self.enhancements)
    }
}
