//! A twin's made-up observations: where and when they are due.

use super::{Counts, Network, Observation, Observe, Reading};
use crate::clock::Clock;
use crate::parallel::*;
use crate::space::grid::Grid;
use crate::{Error, Result};
use std::ops::Range;
use std::sync::Arc;

/// A twin's observations, which are made as the run goes.
#[derive(Clone)]
pub(crate) struct Schedule {
    pub every: usize,
    pub sites: Sites,
    pub error: f64,
    pub observe: Option<Arc<dyn Observe>>,
}

impl Schedule {
    /// Observes at `sites` in every `every`-th step. `key` is the block's.
    pub(crate) fn new(key: &str, sites: Sites, every: usize, error: f64) -> Result<Self> {
        Error::unless_positive(&format!("{key}.error"), error)?;
        Error::unless(every > 0, &format!("{key}.every.steps"), "must be at least 1")?;
        Error::unless(
            !matches!(sites, Sites::EveryNthCell(0)),
            &format!("{key}.every.cells"),
            "must be at least 1",
        )?;
        Ok(Self { every, sites, error, observe: None })
    }

    /// About how many cells its operator reads in one step, judged by the middle of the domain.
    pub(super) fn cells_read(&self, grid: &Grid) -> f64 {
        let middle = grid.centre(grid.cells() / 2);
        let cells = self.observe.as_ref().and_then(|one| one.weights(&Reading::default(), middle, grid).ok());
        cells.map_or(0.0, |cells| self.sites.count(grid) as f64 * cells.weights.len() as f64)
    }
}

#[derive(Clone)]
pub(crate) enum Sites {
    EveryNthCell(usize),
    /// A range of [`Network::stations`].
    Stations(Range<usize>),
}

impl Sites {
    pub(super) fn count(&self, grid: &Grid) -> usize {
        match self {
            Self::EveryNthCell(every) => grid.cells().div_ceil(*every),
            Self::Stations(stations) => stations.len(),
        }
    }
}

/// One block's schedule, with all that it takes to make its observations.
pub(super) struct BlockSchedule<'a> {
    pub network: &'a Network,
    pub block: usize,
    pub schedule: &'a Schedule,
    pub grid: &'a Grid,
    pub clock: &'a Clock,
}

impl BlockSchedule<'_> {
    /// The observations of `step` at all its stations, or at its sites within these `cells`. They have no values yet.
    pub(super) fn due(&self, cells: &Range<usize>, step: usize) -> Vec<Observation> {
        if !step.is_multiple_of(self.schedule.every) {
            return Vec::new();
        }
        let sites = match &self.schedule.sites {
            Sites::EveryNthCell(every) => cells.start.div_ceil(*every)..cells.end.div_ceil(*every),
            Sites::Stations(stations) => 0..stations.len(),
        };
        let sites = sites.into_par_iter().with_min_len(4096);
        let mut observations: Vec<Observation> = sites.map(|site| self.observation(site, step)).collect();
        if self.schedule.observe.is_some() {
            observations.retain(|observation| observation.cells.is_some());
        }
        observations
    }

    /// What becomes of its observations over the whole run.
    pub(super) fn counts(&self) -> Counts {
        let sites = self.schedule.sites.count(self.grid);
        let mut withheld = 0;
        let kept = match self.schedule.sites {
            Sites::Stations(_) => {
                let once = self.due(&(0..self.grid.cells()), self.schedule.every);
                withheld = once.iter().filter(|observation| self.network.withholds(observation)).count();
                once.len()
            }
            // Only an operator that reaches beyond an end loses its site.
            Sites::EveryNthCell(_) => {
                let is_lost = |&site: &usize| {
                    self.schedule.observe.is_some() && self.observation(site, 1).cells.is_none()
                };
                let first = (0..sites).take_while(is_lost).count();
                sites - first - (first..sites).rev().take_while(is_lost).count()
            }
        };
        let times = self.clock.steps / self.schedule.every;
        let mut counts = Counts {
            read: times * sites,
            used: times * (kept - withheld),
            withheld: times * withheld,
            ..Counts::default()
        };
        counts.skipped.outside = times * (sites - kept);
        counts
    }

    /// It has no `cells` if the block's operator leaves it out.
    fn observation(&self, site: usize, step: usize) -> Observation {
        let (position, station) = match &self.schedule.sites {
            Sites::EveryNthCell(every) => (self.grid.centre(site * every), None),
            Sites::Stations(all) => {
                let station = all.start + site;
                (self.network.stations[station].position(), Some(station as u32))
            }
        };
        let time = self.clock.end_of(step);
        let read = |observe: &Arc<dyn Observe>| {
            let reading = Reading { time: self.clock.export(time), ..Reading::default() };
            observe.weights(&reading, position, self.grid).ok().map(Arc::new)
        };
        Observation {
            time,
            position,
            error: self.schedule.error,
            into_step: 1.0,
            cells: self.schedule.observe.as_ref().and_then(read),
            station,
            block: self.block as u32,
            step: step as u32,
            first_step: step as u32,
            ..Observation::default()
        }
    }
}
