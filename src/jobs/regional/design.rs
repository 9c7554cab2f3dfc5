//! From footprints and inventories to each sector's rows of H, and to those of its totals.

use super::matching::{Matched, Sampled};
use super::{SectorSource, Sources};
use crate::diagnostics::Totals;
use crate::ensemble::{Span, Weights, vectorised};
use crate::inversion::{Design, GivenTruth, Link, Row, Sector, Values};
use crate::io::grid::{FluxWindow, FootprintFile, Inventory, MapSink, TimeResolution, date};
use crate::linalg::dot;
use crate::space::lat_lon::LatLon;
use crate::team::machine::require_memory;
use crate::{Error, Result};
use rayon::prelude::*;
use std::collections::BTreeMap;
use std::sync::Arc;

pub(super) struct SectorDesigns {
    pub sectors: Vec<Sector>,
    pub enhancements: Vec<f64>,
    pub truth: Option<GivenTruth>,
}

/// A sector's design, as it grows.
struct SectorBuilder<'a> {
    source: &'a SectorSource,
    cells: usize,
    /// Each cell's region, if the unknowns are by region.
    regions: Option<Vec<Option<usize>>>,
    design: Design,
}

impl<'a> SectorBuilder<'a> {
    fn new(source: &'a SectorSource, grid: &LatLon, observations: usize) -> Result<Self> {
        let mut places = grid.cells();
        let mut regions = None;
        if let Some(given) = &source.regions {
            let named = given.read(grid)?;
            let owners = named.owners(grid);
            for (region, (name, shares)) in named.names.iter().zip(&named.shares).enumerate() {
                let mut own = shares.cells().filter(|&(_, share)| share > 0.5).peekable();
                Error::unless(
                    own.peek().is_some(),
                    given.key(),
                    &format!("`{name}` has over half of no cell; widen it"),
                )?;
                let is_apart = own.all(|(cell, _)| owners[cell] == Some(region));
                Error::unless(
                    is_apart,
                    given.key(),
                    &format!("`{name}` shares a cell with another; regions of unknowns must not overlap"),
                )?;
            }
            places = named.names.len();
            regions = Some(owners);
        }
        let design = Design { places, observations: vec![Vec::new(); observations], ..Design::default() };
        Ok(Self { source, cells: grid.cells(), regions, design })
    }

    /// A row over the cells, as one over the unknowns.
    fn reduced(&self, row: Row) -> Row {
        let Some(regions) = &self.regions else { return row };
        let mut sums = vec![0.0; self.design.places];
        regions
            .iter()
            .zip(row.whole(self.cells))
            .for_each(|(region, value)| region.iter().for_each(|&region| sums[region] += value));
        Row::of(Span { first: 0, weights: sums })
    }

    fn push(&mut self, row: Row) -> usize {
        self.design.rows.push(row);
        self.design.rows.len() - 1
    }

    /// `means` are the prior's in each step. Steps with the same mean share their rows.
    fn add_totals(&mut self, totals: &Totals, means: &[Arc<[f64]>]) {
        let regions: Vec<_> =
            totals.regions.iter().map(|span| Arc::new(Values::Double(span.to_span()))).collect();
        let mut rows: Vec<Vec<usize>> = Vec::new();
        for (step, mean) in means.iter().enumerate() {
            let weights = self.source.has_factors.then(|| mean.clone());
            let is_new = step == 0 || (weights.is_some() && !Arc::ptr_eq(mean, &means[step - 1]));
            let add = |values: &Arc<Values>| {
                self.push(self.reduced(Row { values: values.clone(), weights: weights.clone() }))
            };
            rows.push(if is_new { regions.iter().map(add).collect() } else { rows[step - 1].clone() });
        }
        for (period, region) in
            totals.periods.iter().flat_map(|period| (0..regions.len()).map(move |region| (period, region)))
        {
            let link = |step: usize| Link {
                row: rows[step - 1][region],
                step: step - 1,
                weight: period.share(step),
            };
            self.design.answers.push(period.steps().map(link).collect());
        }
        self.design.rows_of_answers = self.design.rows.len();
    }
}

/// The totals, by period and then by region, of a flux with these `means` in each step.
fn totals_of(totals: &Totals, means: &[Arc<[f64]>]) -> Vec<f64> {
    let regions: Vec<Span> = totals.regions.iter().map(Weights::to_span).collect();
    let total = |period: &crate::diagnostics::Period, region: &Span| {
        period.steps().map(|step| period.share(step) * region.dot(&means[step - 1])).sum()
    };
    totals.periods.iter().flat_map(|period| regions.iter().map(move |region| total(period, region))).collect()
}

/// One map of a footprint: the step whose unknowns it meets, and each inventory's flux that it multiplies.
struct MapFluxes {
    step: usize,
    fluxes: Vec<Arc<[f64]>>,
}

/// Gathers the maps of one observation.
struct FootprintCollector<'a> {
    builders: &'a [SectorBuilder<'a>],
    slots: Vec<MapFluxes>,
    /// A lone map is kept as it is, and all sectors share it.
    whole: Option<Values>,
    /// Several maps are summed, for each step and sector.
    sums: BTreeMap<(usize, usize), Vec<f64>>,
    /// The footprint times each inventory's flux.
    enhancements: Vec<f64>,
    /// A cell whose value is missing.
    gap: Option<usize>,
}

impl<'a> FootprintCollector<'a> {
    fn new(
        sources: &Sources,
        file: &FootprintFile,
        sampled: &Sampled,
        inventories: &[Inventory],
        builders: &'a [SectorBuilder],
    ) -> Self {
        let [start, end] = sampled.period;
        let cells = file.grid.cells();
        let own_period = FluxWindow { from: 0.0, to: end - start, counted_at: 0.0 };
        let slot = |FluxWindow { from, to, counted_at }| MapFluxes {
            step: sources.step_at(start + counted_at),
            fluxes: inventories.iter().map(|inventory| inventory.mean(start + from, start + to)).collect(),
        };
        let (slots, whole) = match &file.resolution {
            TimeResolution::Resolved(slots) => (slots.iter().copied().map(slot).collect(), None),
            TimeResolution::Integrated if file.is_single => {
                (vec![slot(own_period)], Some(Values::Single(vec![0.0; cells])))
            }
            TimeResolution::Integrated => {
                (vec![slot(own_period)], Some(Values::Double(Span { first: 0, weights: vec![0.0; cells] })))
            }
        };
        Self {
            builders,
            slots,
            whole,
            sums: BTreeMap::new(),
            enhancements: vec![0.0; inventories.len()],
            gap: None,
        }
    }

    /// Each sector's rows, with their steps.
    fn rows(self) -> Vec<(usize, usize, Row)> {
        let whole = self.whole.map(Arc::new);
        let of_whole = self.builders.iter().enumerate().filter_map(|(sector, builder)| {
            let (values, slot) = (whole.clone()?, &self.slots[0]);
            Some((
                sector,
                slot.step,
                Row { values, weights: builder.source.has_factors.then(|| slot.fluxes[sector].clone()) },
            ))
        });
        let of_sums = self
            .sums
            .into_iter()
            .map(|((step, sector), weights)| (sector, step, Row::of(Span { first: 0, weights })));
        of_whole
            .chain(of_sums)
            .map(|(sector, step, row)| (sector, step, self.builders[sector].reduced(row)))
            .collect()
    }
}

impl MapSink for FootprintCollector<'_> {
    fn take(&mut self, slot: usize, first: usize, values: &[f64]) {
        let MapFluxes { step, fluxes } = &self.slots[slot];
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
            Some(Values::Single(kept)) => {
                kept[cells].iter_mut().zip(values).for_each(|(kept, &value)| *kept = value as f32)
            }
            Some(Values::Double(kept)) => kept.weights[cells].copy_from_slice(values),
            None if values.iter().all(|&value| value == 0.0) => {}
            None => {
                for (sector, builder) in self.builders.iter().enumerate() {
                    let sums =
                        &mut self.sums.entry((*step, sector)).or_insert_with(|| vec![0.0; builder.cells])
                            [cells.clone()];
                    for ((sum, value), flux) in
                        sums.iter_mut().zip(values).zip(&fluxes[sector][cells.clone()])
                    {
                        *sum += if builder.source.has_factors { value * flux } else { *value };
                    }
                }
            }
        }
    }
}

/// The instants between which some footprint or some step needs the flux.
fn needed(sources: &Sources, matched: &Matched) -> [f64; 2] {
    let earliest = |one: &Sampled| match &matched.files[one.file].resolution {
        TimeResolution::Integrated => one.period[0],
        TimeResolution::Resolved(slots) => {
            one.period[0] + slots.iter().map(|window| window.from).fold(0.0, f64::min)
        }
    };
    let from = matched.observations.iter().map(earliest).fold(sources.end_of(0), f64::min);
    [
        from,
        matched
            .observations
            .iter()
            .map(|one| one.period[1])
            .fold(sources.end_of(sources.clock.steps), f64::max),
    ]
}

/// About the memory that the footprints of these observations take as rows.
fn bytes(sources: &Sources, file: &FootprintFile, observations: usize) -> f64 {
    let each = match file.resolution {
        TimeResolution::Integrated if file.is_single => 4,
        TimeResolution::Integrated => 8,
        TimeResolution::Resolved(_) => 16 * sources.sectors.len(),
    };
    (each * observations) as f64 * file.grid.cells() as f64
}

pub(super) fn build(sources: &Sources, matched: &mut Matched, totals: &Totals) -> Result<SectorDesigns> {
    let grid = &matched.files[0].grid;
    let count = matched.observations.len();
    let by_file = matched.by_file();
    let sizes = by_file.iter().map(|(&file, rows)| bytes(sources, &matched.files[file], rows.len()));
    let by_cell = sources.sectors.iter().any(|sector| sector.regions.is_none());
    let maps = 8.0 * (sources.clock.steps * sources.sectors.len()) as f64 * grid.cells() as f64;
    require_memory(
        maps + if by_cell { sizes.sum() } else { sizes.fold(0.0, f64::max) },
        "take fewer observations or steps, or unknowns by region",
    )?;

    let maps = sources.sectors.iter().map(|sector| &sector.mean).chain(&sources.truth);
    let mut inventories =
        maps.map(|map| map.read(grid, needed(sources, matched))).collect::<Result<Vec<_>>>()?;
    let by_step = |inventory: &Inventory| {
        (0..sources.clock.steps)
            .map(|step| inventory.mean(sources.end_of(step), sources.end_of(step + 1)))
            .collect()
    };
    let mut means: Vec<Vec<Arc<[f64]>>> = inventories.iter().map(by_step).collect();
    let mut builders = sources
        .sectors
        .iter()
        .map(|sector| SectorBuilder::new(sector, grid, count))
        .collect::<Result<Vec<_>>>()?;
    builders.iter_mut().zip(&means).for_each(|(builder, means)| builder.add_totals(totals, means));

    let mut enhancements = vec![vec![0.0; count]; inventories.len()];
    for (file, rows) in by_file {
        let file = &matched.files[file];
        let weight = file.factor * sources.scale();
        let collector = |&row: &usize| {
            let sampled = &matched.observations[row];
            (sampled.time, FootprintCollector::new(sources, file, sampled, &inventories, &builders))
        };
        let mut sinks: Vec<_> = rows.par_iter().map(collector).collect();
        file.read(&mut sinks)?;
        for (&row, (_, collector)) in rows.iter().zip(&sinks) {
            if let Some([north, east]) = collector.gap.map(|cell| grid.centre(cell)) {
                let when = date(matched.observations[row].period[0]);
                let problem = format!(
                    "the footprint of {when} is NaN or a fill value at {north:.2}°N, {east:.2}°E; write 0 where it is nothing, or leave that time out"
                );
                return Err(Error::input(&file.path, problem));
            }
            enhancements
                .iter_mut()
                .zip(&collector.enhancements)
                .for_each(|(all, own)| all[row] = weight * own);
        }
        let made: Vec<_> = sinks.into_par_iter().map(|(_, collector)| collector.rows()).collect();
        for (&observation, (sector, step, row)) in
            rows.iter().zip(made).flat_map(|(row, made)| made.into_iter().map(move |one| (row, one)))
        {
            let row = builders[sector].push(row);
            builders[sector].design.observations[observation].push(Link { row, step, weight });
        }
    }

    matched
        .network
        .warnings
        .extend(inventories.iter_mut().flat_map(|inventory| inventory.warnings.drain(..)));
    let truth = sources.truth.as_ref().and_then(|_| means.pop().zip(enhancements.pop()));
    let sector =
        |(SectorBuilder { source, regions, design, .. }, means): (SectorBuilder, Vec<Arc<[f64]>>)| Sector {
            name: source.name.clone(),
            totals: totals_of(totals, &means),
            means,
            has_factors: source.has_factors,
            regions,
            design: Arc::new(design),
        };
    Ok(SectorDesigns {
        sectors: builders.into_iter().zip(means).map(sector).collect(),
        enhancements: (0..count)
            .map(|row| enhancements.iter().map(|of_sector| of_sector[row]).sum())
            .collect(),
        truth: truth.map(|(means, enhancements)| GivenTruth {
            totals: totals_of(totals, &means),
            means,
            enhancements,
        }),
    })
}
