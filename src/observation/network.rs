//! All the observations of a run: blocks, stations, and what is due at each step.

use super::{Counts, FileReport, Footprint, KernelShape, Observation, Operator, Site, Verdict};
use crate::clock::Clock;
use crate::ensemble::{Ensemble, Moments, add_scaled};
use crate::error::suggest;
use crate::space::grid::{Grid, Patch};
use crate::{Error, Result};
use ndarray::ArrayView2;
use rayon::prelude::*;
use std::ops::Range;
use std::sync::Arc;

/// Observations that share their settings.
#[derive(Clone, Default)]
pub(crate) struct Block {
    /// Rejects innovations beyond this many of their standard deviations.
    pub gate: Option<f64>,
    /// This share of what the prior's source adds to an observation joins its error.
    pub relative_error: f64,
    pub operator: Option<Arc<dyn Operator>>,
    /// The parameter that is the whole block's bias.
    pub bias: Option<usize>,
    pub schedule: Option<Schedule>,
}

/// A twin's observations, which are made as the run goes.
#[derive(Clone)]
pub(crate) struct Schedule {
    pub every: usize,
    pub sites: Sites,
    pub error: f64,
    pub kernel: Option<KernelShape>,
}

impl Schedule {
    /// At `sites` in every `every`-th step. `key` is the block's.
    pub(crate) fn new(key: &str, sites: Sites, every: usize, error: f64) -> Result<Self> {
        Error::unless_positive(&format!("{key}.error"), error)?;
        Error::unless(every > 0, &format!("{key}.every.steps"), "must be at least 1")?;
        Error::unless(
            !matches!(sites, Sites::EveryNthCell(0)),
            &format!("{key}.every.cells"),
            "must be at least 1",
        )?;
        Ok(Self { every, sites, error, kernel: None })
    }
}

#[derive(Clone)]
pub(crate) enum Sites {
    EveryNthCell(usize),
    /// A range of [`Network::stations`].
    Stations(Range<usize>),
}

#[derive(Clone, Debug)]
pub(crate) struct Station {
    pub name: String,
    pub block: usize,
    /// The lowest and the highest position that it reported from.
    pub extent: (f64, f64),
    pub withheld: bool,
    /// The parameters that are its bias, and its error that lasts.
    pub bias: Option<usize>,
    pub lasting_error: Option<usize>,
}

impl Station {
    pub(crate) fn position(&self) -> f64 {
        0.5 * (self.extent.0 + self.extent.1)
    }
}

#[derive(Clone, Default)]
pub(crate) struct Network {
    pub blocks: Vec<Block>,
    pub stations: Vec<Station>,
    /// Those that were given, in the order of their steps.
    pub(super) measured: Vec<Observation>,
    /// Whether any of them falls inside its step.
    asynchronous: bool,
    /// The most steps from the first to the last of a mean.
    pub(super) longest_mean: usize,
    /// As far as it is known before the run.
    pub counts: Counts,
    /// Of the concentration.
    pub unit: Option<String>,
    /// The same, if the run states it and does not take it from the first file.
    pub stated_unit: Option<String>,
    pub files: Vec<FileReport>,
    pub notes: Vec<String>,
    /// The readers' cautions.
    pub warnings: Vec<String>,
}

impl Network {
    /// An empty network whose files are converted to `unit`, if one is given.
    pub(crate) fn in_unit(unit: Option<&str>) -> Self {
        Self { unit: unit.map(str::to_owned), stated_unit: unit.map(str::to_owned), ..Self::default() }
    }

    /// Adds a twin's stations, which the setting `key` lists, to the block that will be added next.
    pub(crate) fn add_stations(
        &mut self,
        key: &str,
        stations: Vec<(String, f64)>,
        grid: &Grid,
    ) -> Result<Sites> {
        Error::unless(!stations.is_empty(), key, "is empty; list at least one position")?;
        let first = self.stations.len();
        for (name, position) in stations {
            Error::unless_finite(key, position)?;
            self.add_station(name, grid.require(key, position)?);
        }
        Ok(Sites::Stations(first..self.stations.len()))
    }

    /// Adds a station to the block that will be added next.
    pub(crate) fn add_station(&mut self, name: String, position: f64) -> u32 {
        let block = self.blocks.len();
        self.stations.push(Station {
            name,
            block,
            extent: (position, position),
            withheld: false,
            bias: None,
            lasting_error: None,
        });
        self.stations.len() as u32 - 1
    }

    /// Keeps these stations of the last block out of the fit.
    pub(crate) fn withhold(&mut self, key: &str, names: &[String]) -> Result<()> {
        let block = self.blocks.len() - 1;
        for name in names {
            let station = self.station_named(key, block, name)?;
            self.stations[station].withheld = true;
        }
        Ok(())
    }

    pub(crate) fn station_named(&self, key: &str, block: usize, name: &str) -> Result<usize> {
        let own = || self.stations.iter().enumerate().filter(|(_, station)| station.block == block);
        let exact = own().find(|(_, station)| station.name == name);
        let found = exact.or_else(|| own().find(|(_, station)| station.name.eq_ignore_ascii_case(name)));
        found.map(|(index, _)| index).ok_or_else(|| {
            let known = suggest(name, own().map(|(_, station)| station.name.as_str()));
            Error::setting(key, format!("this block has no station `{name}`; {known}"))
        })
    }

    /// Orders and counts the observations, once all blocks are in.
    pub(crate) fn finish(&mut self, grid: &Grid, clock: &Clock) {
        self.order_measured();
        let mut withheld = self.measured.iter().filter(|observation| self.withholds(observation)).count();
        let mut all = self.measured.len();
        for (index, block) in self.blocks.iter().enumerate() {
            let Some(schedule) = &block.schedule else { continue };
            let (sites, times) = (self.sites(schedule, grid), clock.steps / schedule.every);
            let made = |sites: Range<usize>| self.scheduled(index, schedule, sites, (grid, clock), 1);
            let (kept, held_back) = match schedule.sites {
                Sites::Stations(_) => {
                    let once = made(0..sites);
                    (once.len(), once.iter().filter(|observation| self.withholds(observation)).count())
                }
                // Only a kernel that reaches beyond an end loses its site.
                Sites::EveryNthCell(_) => {
                    let is_lost = |&site: &usize| made(site..site + 1).is_empty();
                    let first = (0..sites).take_while(is_lost).count();
                    (sites - first - (first..sites).rev().take_while(is_lost).count(), 0)
                }
            };
            self.counts.read += times * sites;
            self.counts.skipped.outside += times * (sites - kept);
            withheld += times * held_back;
            all += times * kept;
        }
        (self.counts.used, self.counts.withheld) = (all - withheld, withheld);
    }

    pub(super) fn order_measured(&mut self) {
        self.measured.sort_by_key(|observation| observation.step);
        self.asynchronous =
            self.measured.iter().any(|one| one.into_step != 1.0 || one.first_step != one.step);
    }

    /// The given observations that end in these steps.
    pub(super) fn measured_in(&self, steps: Range<usize>) -> &[Observation] {
        let before =
            |step: usize| self.measured.partition_point(|observation| (observation.step as usize) < step);
        &self.measured[before(steps.start)..before(steps.end)]
    }

    fn sites(&self, schedule: &Schedule, grid: &Grid) -> usize {
        match &schedule.sites {
            Sites::EveryNthCell(every) => grid.cells().div_ceil(*every),
            Sites::Stations(stations) => stations.len(),
        }
    }

    fn scheduled(
        &self,
        block: usize,
        schedule: &Schedule,
        sites: Range<usize>,
        (grid, clock): (&Grid, &Clock),
        step: usize,
    ) -> Vec<Observation> {
        let observation = |site: usize| {
            let (position, station) = match &schedule.sites {
                Sites::EveryNthCell(every) => (grid.centre(site * every), None),
                Sites::Stations(all) => {
                    (self.stations[all.start + site].position(), Some((all.start + site) as u32))
                }
            };
            let footprint =
                schedule.kernel.as_ref().and_then(|shape| Footprint::of(&shape.at(position), grid));
            let (time, error, footprint) = (clock.end_of(step), schedule.error, footprint.map(Arc::new));
            let (block, step) = (block as u32, step as u32);
            Observation {
                time,
                position,
                value: 0.0,
                error,
                into_step: 1.0,
                footprint,
                station,
                block,
                step,
                first_step: step,
                into_first_step: 0.0,
                sum: None,
            }
        };
        let sites = sites.into_par_iter().with_min_len(4096);
        let mut observations: Vec<Observation> = sites.map(observation).collect();
        if schedule.kernel.is_some() {
            observations.retain(|observation| observation.footprint.is_some());
        }
        observations
    }

    /// The observations of `step` that lie in `patch`, by ascending position. A twin's have no values yet.
    pub(crate) fn at(&self, patch: Patch, clock: &Clock, step: usize) -> Vec<Observation> {
        let (grid, cells) = (patch.grid, patch.cells());
        let is_inside =
            |one: &Observation| patch.count == grid.cells() || cells.contains(&grid.cell_at(one.position));
        let mut observations: Vec<_> =
            self.measured_in(step..step + 1).iter().filter(|one| is_inside(one)).cloned().collect();
        for (index, block) in self.blocks.iter().enumerate() {
            if let Some(schedule) =
                block.schedule.as_ref().filter(|schedule| step.is_multiple_of(schedule.every))
            {
                let sites = match &schedule.sites {
                    Sites::EveryNthCell(every) => cells.start.div_ceil(*every)..cells.end.div_ceil(*every),
                    Sites::Stations(stations) => 0..stations.len(),
                };
                let mut more = self.scheduled(index, schedule, sites, (grid, clock), step);
                more.retain(|one| one.station.is_none() || is_inside(one));
                if observations.is_empty() { observations = more } else { observations.extend(more) }
            }
        }
        if !observations.is_sorted_by_key(|observation| observation.position) {
            observations.sort_by(|a, b| a.position.total_cmp(&b.position));
        }
        observations
    }

    /// The last step before `step` that has observations, or 0.
    pub(crate) fn last_before(&self, step: usize) -> usize {
        let measured = self.measured_in(0..step).last().map_or(0, |observation| observation.step as usize);
        let schedules = self.blocks.iter().filter_map(|block| block.schedule.as_ref());
        schedules.map(|schedule| (step - 1) / schedule.every * schedule.every).fold(measured, usize::max)
    }

    /// The most observations that any step can have.
    pub(crate) fn busiest(&self, grid: &Grid) -> usize {
        let measured = self.measured.chunk_by(|a, b| a.step == b.step).map(<[_]>::len).max().unwrap_or(0);
        let schedules = self.blocks.iter().filter_map(|block| block.schedule.as_ref());
        measured + schedules.map(|schedule| self.sites(schedule, grid)).sum::<usize>()
    }

    /// About how many cells the kernels cover in all: those of a step's scheduled observations, and of all given ones.
    pub(crate) fn kernel_cells(&self, grid: &Grid) -> [f64; 2] {
        let (low, high) = grid.bounds();
        let scheduled = |schedule: &Schedule| {
            let kernel = schedule.kernel.as_ref()?.at(0.0);
            let cells = ((kernel.to - kernel.from) / (high - low)).min(1.0) * grid.cells() as f64;
            Some(self.sites(schedule, grid) as f64 * (cells + kernel.weights.len() as f64))
        };
        let given = self.measured.iter().filter_map(|one| one.footprint.as_ref());
        [
            self.blocks.iter().filter_map(|block| scheduled(block.schedule.as_ref()?)).sum(),
            given.map(|footprint| footprint.weights.len() as f64).sum(),
        ]
    }

    /// Whether any observation needs the state at the start of its step.
    pub(crate) fn is_asynchronous(&self) -> bool {
        self.asynchronous
    }

    /// How many were given rather than scheduled.
    pub(crate) fn given(&self) -> usize {
        self.measured.len()
    }

    fn station(&self, observation: &Observation) -> Option<&Station> {
        observation.station.map(|station| &self.stations[station as usize])
    }

    pub(crate) fn withholds(&self, observation: &Observation) -> bool {
        self.station(observation).is_some_and(|station| station.withheld)
    }

    /// Whether any of the observations that this block was given is an average over cells.
    pub(crate) fn has_kernels(&self, block: usize) -> bool {
        self.measured.iter().any(|one| one.block as usize == block && one.footprint.is_some())
    }

    pub(crate) fn has_gate(&self) -> bool {
        self.blocks.iter().any(|block| block.gate.is_some())
    }

    /// The parameters that are added to its prediction: a bias, an error that lasts, and the sum of a mean.
    pub(crate) fn parameters_of(&self, observation: &Observation) -> impl Iterator<Item = usize> + use<> {
        let station = self.station(observation);
        let bias = station.and_then(|station| station.bias).or(self.blocks[observation.block as usize].bias);
        [bias, station.and_then(|station| station.lasting_error), observation.sum.map(|sum| sum as usize)]
            .into_iter()
            .flatten()
    }

    /// Whether the analysis may use an observation, given its forecast.
    pub(crate) fn screen(&self, observation: &Observation, forecast: Moments) -> Verdict {
        let outlier = |gate: f64| {
            (observation.value - forecast.mean).powi(2)
                > gate * gate * (observation.error.powi(2) + forecast.variance)
        };
        if self.withholds(observation) {
            Verdict::Withheld
        } else if self.blocks[observation.block as usize].gate.is_some_and(outlier) {
            Verdict::Rejected
        } else {
            Verdict::Used
        }
    }

    /// Adds what each block's own operator makes of `state`, times each observation's `weight`, to `predicted`.
    pub(crate) fn predict_by_operators(
        &self,
        observations: &[Observation],
        grid: &Grid,
        state: ArrayView2<f64>,
        weight: impl Fn(&Observation) -> f64,
        predicted: &mut Ensemble,
    ) -> Result<()> {
        for (index, block) in self.blocks.iter().enumerate() {
            let Some(operator) = &block.operator else { continue };
            let is_due =
                |&row: &usize| observations[row].block as usize == index && weight(&observations[row]) != 0.0;
            let rows: Vec<usize> = (0..observations.len()).filter(is_due).collect();
            if rows.is_empty() {
                continue;
            }
            let sites: Vec<Site> = rows.iter().map(|&row| observations[row].site(grid)).collect();
            let mut own = Ensemble::zeros((rows.len(), state.ncols()));
            operator.predict_all(&sites, state, own.view_mut())?;
            for (&row, own) in rows.iter().zip(own.rows()) {
                predicted.row_mut(row).scaled_add(weight(&observations[row]), &own);
            }
        }
        Ok(())
    }

    /// Adds `weight` times what each member predicts for `observation` to `predicted`, if its operator is built in.
    /// Cells are read through `row`.
    #[inline(always)]
    pub(crate) fn predict<'a>(
        &self,
        observation: &Observation,
        grid: &Grid,
        row: impl Fn(usize) -> &'a [f64],
        weight: f64,
        predicted: &mut [f64],
    ) {
        if self.blocks[observation.block as usize].operator.is_some() {
            return;
        }
        let offset = observation.terms(
            grid,
            #[inline(always)]
            |cell, share| add_scaled(predicted, weight * share, row(cell)),
        );
        if offset != 0.0 {
            predicted.iter_mut().for_each(|sum| *sum += weight * offset);
        }
    }
}
