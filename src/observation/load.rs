//! From files to placed observations: units, positions, the time window, and means by station and step.

use super::mean::average;
use super::period::Steps;
use super::{Footprint, KernelShape, Network, Observation};
use super::{Preview, Record, Series};
use crate::clock::Clock;
use crate::space::grid::Grid;
use crate::{Error, Result};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// A file with no station names has its places named as stations if there are at most this many.
const MOST_UNNAMED: usize = 1000;

/// A block of observations that are read from files.
#[derive(Debug, Default)]
pub(crate) struct FileBlock {
    pub files: Vec<PathBuf>,
    /// The block's key in the config, for messages.
    pub key: String,
    /// The representation error, added in quadrature to each record's own.
    pub error: f64,
    pub average: bool,
    pub placement: Option<Placement>,
    /// Of files that do not state one.
    pub unit: Option<String>,
    pub kernel: Option<KernelShape>,
}

/// Positions for files that have none.
#[derive(Debug)]
pub(crate) enum Placement {
    All(f64),
    ByStation(BTreeMap<String, f64>),
}

/// What one file held.
#[derive(Clone, Debug, serde::Serialize)]
pub(crate) struct FileReport {
    #[serde(serialize_with = "lossy")]
    pub path: PathBuf,
    pub format: &'static str,
    pub rows: usize,
    pub usable: usize,
    pub unit: Option<String>,
    pub gas: Option<String>,
    #[serde(flatten)]
    pub preview: Preview,
}

fn lossy<S: serde::Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&path.display())
}

impl Network {
    /// Takes records that are already in memory as the block that will be added next.
    pub(crate) fn take(&mut self, records: Vec<Record>, grid: &Grid, clock: &Clock) -> Result<()> {
        let mut observations = Vec::new();
        let mut names = HashMap::new();
        let block = FileBlock::default();
        let series = Series { records, ..Series::default() };
        self.counts.read += series.rows();
        self.place(Path::new("observations"), &series, &block, (grid, clock), &mut names, &mut observations)?;
        self.admit(observations, names, &block, grid);
        Ok(())
    }

    /// Appends the records that lie within the run, with their own error alone. `names` numbers the stations.
    pub(crate) fn place(
        &mut self,
        path: &Path,
        series: &Series,
        block: &FileBlock,
        (grid, clock): (&Grid, &Clock),
        names: &mut HashMap<String, u32>,
        observations: &mut Vec<Observation>,
    ) -> Result<()> {
        let mut number = |name: &String| {
            let next = names.len() as u32;
            *names.entry(name.clone()).or_insert(next)
        };
        let stations: Vec<u32> = series.stations.iter().map(&mut number).collect();
        let mut wrapped = 0;
        for record in &series.records {
            let given =
                record.point.along_line().map_or_else(|| block.position(path, series.station(record)), Ok)?;
            let time = clock.import(record.time);
            let kernel = record.kernel.as_deref().cloned().or_else(|| Some(block.kernel.as_ref()?.at(given)));
            let footprint = kernel.map(|kernel| Footprint::of(&kernel, grid));
            let (Some(position), Some(middle), None | Some(Some(_))) =
                (grid.admit(given), clock.locate(time), &footprint)
            else {
                self.counts.skipped.outside += 1;
                continue;
            };
            if record.error == 0.0 && block.error == 0.0 {
                let problem = format!(
                    "the total error is zero, since {}:{} gives none of its own; set this key above zero",
                    path.display(),
                    record.line
                );
                return Err(Error::setting(format!("{}.error", block.key), problem));
            }
            wrapped += usize::from(position != given && grid.period() != Some(given));
            let steps = Steps::of(record, clock);
            let (first_step, into_first_step) = steps.map_or((middle.0, 0.0), |steps| steps.first);
            let (step, into_step) = steps.map_or(middle, |steps| steps.last);
            observations.push(Observation {
                time,
                position,
                value: record.value,
                error: record.error,
                into_step,
                footprint: footprint.flatten().map(Arc::new),
                station: record.station.map(|station| stations[station as usize]),
                block: self.blocks.len() as u32,
                step: step as u32,
                first_step: first_step as u32,
                into_first_step,
                sum: None,
            });
        }
        if wrapped > 0 {
            let path = path.display();
            self.notes.push(format!(
                "{path}: {wrapped} positions lie beyond the ring's length and were wrapped onto it"
            ));
        }
        Ok(())
    }

    /// Names, orders, averages and keeps a block's observations. The order of files and rows has no effect.
    pub(crate) fn admit(
        &mut self,
        mut observations: Vec<Observation>,
        names: HashMap<String, u32>,
        block: &FileBlock,
        grid: &Grid,
    ) {
        self.register_stations(&mut observations, names);
        let place = |observation: &Observation| match observation.station {
            Some(station) => (observation.step, Some(station), 0, observation.first_step),
            None => (observation.step, None, observation.position.to_bits(), observation.first_step),
        };
        let numbers = |observation: &Observation| {
            [observation.time, observation.position, observation.value, observation.error].map(f64::to_bits)
        };
        observations.sort_by_key(|observation| (place(observation), numbers(observation)));
        if block.average {
            let rows = observations.len();
            let together = |a: &Observation, b: &Observation| {
                place(a) == place(b) && a.footprint.is_some() == b.footprint.is_some()
            };
            observations =
                observations.chunk_by(together).map(|group| average(group, block.error, grid)).collect();
            self.counts.merged += rows - observations.len();
        } else {
            let repeats =
                observations.windows(2).filter(|pair| numbers(&pair[0]) == numbers(&pair[1])).count();
            if repeats > 0 {
                self.notes.push(format!(
                    "{repeats} observations repeat another exactly and count as independent; set \
                     `{}.average = true` to merge them",
                    block.key
                ));
            }
        }
        observations
            .iter_mut()
            .for_each(|observation| observation.error = observation.error.hypot(block.error));
        self.warn_of_shared_rows(&observations, block);
        if self.measured.is_empty() {
            self.measured = observations
        } else {
            self.measured.extend(observations)
        }
    }

    /// The same measurement in two blocks would count twice.
    fn warn_of_shared_rows(&mut self, observations: &[Observation], block: &FileBlock) {
        if self.measured.is_empty() || block.files.is_empty() {
            return;
        }
        let key = |one: &Observation| [one.time, one.position, one.value].map(f64::to_bits);
        let own: HashSet<[u64; 3]> = observations.iter().map(key).collect();
        let mut shared = self.measured.iter().filter(|earlier| own.contains(&key(earlier)));
        let Some(first) = shared.next() else { return };
        self.warnings.push(format!(
            "`{}.files` repeats {} of the observations of observations[{}], in time, position and value, so they \
             count twice; name each file in one block only",
            block.key,
            1 + shared.count(),
            first.block
        ));
    }

    /// Registers the stations that have observations, in the order of their names, and points to them.
    fn register_stations(&mut self, observations: &mut [Observation], names: HashMap<String, u32>) {
        let mut by_number = vec![String::new(); names.len()];
        names.into_iter().for_each(|(name, number)| by_number[number as usize] = name);
        let mut places: Vec<f64> = Vec::new();
        for observation in observations.iter().filter(|observation| observation.station.is_none()) {
            if let (Err(at), true) = (find(&places, observation.position), places.len() <= MOST_UNNAMED) {
                places.insert(at, observation.position);
            }
        }
        let named = by_number.len();
        if places.len() <= MOST_UNNAMED {
            by_number.extend(places.iter().map(f64::to_string));
            for observation in observations.iter_mut().filter(|observation| observation.station.is_none()) {
                observation.station =
                    find(&places, observation.position).ok().map(|place| (named + place) as u32);
            }
        }
        let mut extents = vec![(f64::INFINITY, f64::NEG_INFINITY); by_number.len()];
        for observation in observations.iter() {
            if let Some((low, high)) = observation.station.map(|station| &mut extents[station as usize]) {
                (*low, *high) = (low.min(observation.position), high.max(observation.position));
            }
        }
        let mut order: Vec<usize> =
            (0..extents.len()).filter(|&number| extents[number].0.is_finite()).collect();
        order.sort_by_key(|&number| (number < named).then(|| &by_number[number]));
        let mut index = vec![0; extents.len()];
        for number in order {
            index[number] = self.add_station(by_number[number].clone(), 0.0);
            self.stations[index[number] as usize].extent = extents[number];
        }
        for observation in observations {
            observation.station = observation.station.map(|number| index[number as usize]);
        }
    }
}

fn find(places: &[f64], position: f64) -> std::result::Result<usize, usize> {
    places.binary_search_by(|place| place.total_cmp(&position))
}

impl FileBlock {
    /// Where the config puts a station.
    pub(crate) fn placed(&self, station: Option<&str>) -> Option<f64> {
        match self.placement.as_ref()? {
            Placement::All(position) => Some(*position),
            Placement::ByStation(positions) => {
                let is_it = |name: &str| station.is_some_and(|station| name.eq_ignore_ascii_case(station));
                positions.iter().find(|(name, _)| is_it(name)).map(|(_, &position)| position)
            }
        }
    }

    fn position(&self, path: &Path, station: Option<&str>) -> Result<f64> {
        self.placed(station).ok_or_else(|| {
            let example = station.map(|name| format!(", or by station as {{ \"{name}\" = 53.3 }}"));
            let path = path.display();
            let example = example.unwrap_or_default();
            let problem = format!("{path} has no positions (latitudes); give one here as a number{example}");
            Error::setting(format!("{}.position", self.key), problem)
        })
    }
}
