//! Each station's rows, matched to the footprints in whose periods they lie.

use super::{BlockInput, BoundaryInput, InputFiles};
use crate::clock::{HOUR, format_instant};
use crate::error::suggest;
use crate::io::grid::FootprintFile;
use crate::io::{Request, read_in_unit};
use crate::observation::prepare::{Hours, Mean, Repeats, RowAveraging, shared_rows_warning, station_index};
use crate::observation::{Block, Coordinate, FileRow, Network, Observation, Reason, Series, Skipped};
use crate::sort::Order;
use crate::{Error, Result};
use std::collections::{BTreeMap, HashSet};
use std::ops::Range;
use std::path::PathBuf;

/// One observation, and where its footprint is.
pub(super) struct MatchedObservation {
    /// It has no value and no error yet: those follow from `rows` and the sizes of the errors.
    pub observation: Observation,
    /// In seconds since 1970.
    pub period: [f64; 2],
    pub file: usize,
    /// The index of its period in that file.
    pub time: usize,
    /// The plain means of the boundary's columns.
    pub extras: Vec<f64>,
    pub rows: Vec<FileRow>,
}

pub(super) struct Matched {
    /// The files of footprints, which are all on one grid.
    pub files: Vec<FootprintFile>,
    pub network: Network,
    /// Each station's degrees north and east, or NaN.
    pub places: Vec<[f64; 2]>,
    /// In order of time. There is at least one.
    pub observations: Vec<MatchedObservation>,
}

/// One footprint, and the rows that fall within its period.
struct FootprintPeriod {
    period: [f64; 2],
    file: usize,
    time: usize,
    rows: Vec<FileRow>,
}

/// A station that has footprints.
struct FootprintStation<'a> {
    name: &'a str,
    place: [f64; 2],
    /// By ascending start.
    footprints: Vec<FootprintPeriod>,
    /// How many of its rows within the run met no footprint.
    unmatched: usize,
}

/// The refusal of a run that has no observation left, with what became of the rows.
fn nothing_to_fit(Network { counts, warnings, .. }: &Network) -> Error {
    let Skipped { flagged, missing, invalid, .. } = counts.skipped;
    if flagged + missing + invalid < counts.read || counts.read == 0 {
        let none =
            "none lies within [time] and the chosen hours, so there is nothing to fit; check the dates";
        return Error::setting("observations", none);
    }
    let cautions: String = warnings.iter().map(|warning| format!(". Also, {warning}")).collect();
    let problem = format!(
        "none can be used, so there is nothing to fit: {flagged} are flagged, {missing} lack a value, a time, a \
         coordinate or a background, and {invalid} are invalid; check those columns{cautions}"
    );
    Error::setting("observations", problem)
}

impl Matched {
    pub(super) fn of(sources: &InputFiles) -> Result<Self> {
        let network = Network::in_unit(Some(&sources.unit));
        let mut matched = Self { files: Vec::new(), network, places: Vec::new(), observations: Vec::new() };
        sources.blocks.iter().try_for_each(|block| matched.add_block(sources, block))?;
        matched.observations.order_by(|a, b| a.period[0].total_cmp(&b.period[0]));
        if matched.observations.is_empty() {
            return Err(nothing_to_fit(&matched.network));
        }
        matched.warn_of_shared_rows();
        Ok(matched)
    }

    /// The observations that have their footprints in each file.
    pub(super) fn by_file(&self) -> BTreeMap<usize, Vec<usize>> {
        let mut by_file = BTreeMap::<usize, Vec<usize>>::new();
        for (index, one) in self.observations.iter().enumerate() {
            by_file.entry(one.file).or_default().push(index);
        }
        by_file
    }

    fn add_block(&mut self, sources: &InputFiles, block: &BlockInput) -> Result<()> {
        let mut stations = Vec::new();
        for (name, paths) in &block.footprints {
            stations.push(self.open_station(block, name, paths)?);
        }
        let request = Request::at_stations(match &sources.boundary {
            BoundaryInput::Columns(names) => names.iter().map(String::as_str).collect(),
            _ => Vec::new(),
        });
        read_in_unit(
            &mut self.network,
            &block.files,
            &request,
            &block.options,
            &sources.clock,
            &mut |network, series| assign_to_footprints(sources, block, series, &mut stations, network),
        )?;
        let first = self.observations.len();
        stations.into_iter().try_for_each(|station| self.add_station(sources, block, station))?;
        let mut repeats = Repeats::default();
        for MatchedObservation { rows, .. } in &self.observations[first..] {
            repeats.add(rows.len(), &|a, b| numbers(&rows[a]) == numbers(&rows[b]));
        }
        repeats.report(
            &block.files.key,
            RowAveraging::Averaged,
            &mut self.network.notes,
            &mut self.network.warnings,
        );
        self.network.blocks.push(Block::default());
        Ok(())
    }

    /// Opens a station's files of footprints.
    fn open_station<'a>(
        &mut self,
        block: &BlockInput,
        name: &'a str,
        paths: &[PathBuf],
    ) -> Result<FootprintStation<'a>> {
        let key = block.options.key_of(&format!("footprints.{name}"));
        let first = self.files.len();
        for path in paths {
            let file = FootprintFile::open(path)?;
            if let Some(other) = self.files.first().filter(|other| !other.grid.is_same(&file.grid)) {
                let problem = format!(
                    "has {}, but {} has {}; all footprints need one grid",
                    file.grid,
                    other.path.display(),
                    other.grid
                );
                return Err(Error::input(path, problem));
            }
            self.files.push(file);
        }
        let own = &self.files[first..];
        let is_other = |site: &&String| {
            !name.to_lowercase().contains(&site.to_lowercase())
                && !site.to_lowercase().contains(&name.to_lowercase())
        };
        let stranger =
            own.iter().find_map(|file| Some((file.path.display(), file.site.as_ref().filter(is_other)?)));
        let warning = stranger.map(|(path, site)| format!("`{key}` names {path}, which says that it is of {site}; check that the stations are not mixed up"));
        self.network
            .warnings
            .extend(warning.into_iter().chain(own.iter().find_map(|file| file.warning.clone())));
        let mut footprints = Vec::new();
        for (file, own) in (first..).zip(own) {
            footprints.extend(own.periods.iter().enumerate().map(|(time, &period)| FootprintPeriod {
                period,
                file,
                time,
                rows: Vec::new(),
            }));
        }
        footprints.order_by(|a, b| a.period[0].total_cmp(&b.period[0]));
        let apart = |pair: &[FootprintPeriod]| pair[1].period[0] - pair[0].period[0];
        if let Some(pair) = footprints.windows(2).find(|pair| apart(pair) == 0.0) {
            let [one, other] = [0, 1].map(|at| self.files[pair[at].file].path.display());
            return Err(Error::setting(
                key,
                format!(
                    "{one} and {other} both have a footprint for {}; give each inlet or place a station of its own",
                    format_instant(pair[0].period[0])
                ),
            ));
        }
        let closest = footprints.windows(2).map(apart).reduce(f64::min);
        let implied = if own[0].layout == "STILT" {
            Some(closest.map_or(HOUR, |closest| closest.min(HOUR)))
        } else {
            closest
        };
        let is_implied =
            block.period.is_none() && footprints.iter().any(|footprint| footprint.period[1].is_nan());
        if let Some(length) = implied.filter(|_| is_implied) {
            let said = format!("each footprint of {name} is taken to stand for {} hours", length / HOUR);
            match length >= 12.0 * HOUR && footprints[0].period[0] % (12.0 * HOUR) != 0.0 {
                true => self.network.warnings.push(format!(
                    "{said} from {}; if they were thinned from shorter ones, set `{}`",
                    format_instant(footprints[0].period[0]),
                    block.options.key_of("period")
                )),
                false => self.network.notes.push(said),
            }
        }
        for footprint in &mut footprints {
            let stated = Some(footprint.period[1] - footprint.period[0]).filter(|length| *length > 0.0);
            let unknown = || {
                Error::setting(
                    block.options.key_of("period"),
                    format!(
                        "is missing, and the one footprint of {name} does not say how long it lasts; add it"
                    ),
                )
            };
            footprint.period[1] =
                footprint.period[0] + block.period.or(stated).or(implied).ok_or_else(unknown)?;
        }
        if let Some(pair) = footprints.windows(2).find(|pair| pair[0].period[1] > pair[1].period[0]) {
            let problem = format!(
                "the footprints of {name} for {} and {} would overlap; set it to at most the time between them",
                format_instant(pair[0].period[0]),
                format_instant(pair[1].period[0])
            );
            return Err(Error::setting(block.options.key_of("period"), problem));
        }
        Ok(FootprintStation { name, place: own[0].place, footprints, unmatched: 0 })
    }

    /// Adds a station, with an observation for each footprint that has rows, or in a block without files for each.
    fn add_station(
        &mut self,
        sources: &InputFiles,
        block: &BlockInput,
        mut station: FootprintStation,
    ) -> Result<()> {
        let FootprintStation { name, place, unmatched, .. } = station;
        let key = block.options.key_of(&format!("footprints.{name}"));
        let is_made_up = block.files.files.is_empty();
        let ends = station.footprints.first().zip(station.footprints.last());
        let span = ends.map(|(first, last)| {
            format!("from {} to {}", format_instant(first.period[0]), format_instant(last.period[1]))
        });
        let run = run_period(sources);
        station.footprints.retain(|one| !one.rows.is_empty() || (is_made_up && run.contains(&one.period[0])));
        if station.footprints.is_empty() && (unmatched > 0 || is_made_up) {
            let problem = format!(
                "{name} has no footprint at any time that it is needed; its files run {}",
                span.unwrap_or_default()
            );
            return Err(Error::setting(key, problem));
        }
        let counts = &mut self.network.counts;
        counts.read += if is_made_up { station.footprints.len() } else { 0 };
        if let Some(hours) = block.hours {
            let before = station.rows();
            station.keep_hours(hours, &block.options.key_of("hours"))?;
            counts.skipped.other_hour += before - station.rows();
        }
        counts.merged += station.rows() - station.footprints.len();
        counts.used += station.footprints.len();
        let warnings = &mut self.network.warnings;
        if station.footprints.is_empty() {
            warnings.push(format!("`{key}` is not used, as {name} has no observation within the run"));
            return Ok(());
        }
        if unmatched > station.rows() && block.period.is_none() {
            warnings.push(format!(
                "{unmatched} of the observations of {name} have no footprint, more than have one; check the time \
                 zone, and `{}`",
                block.options.key_of("period")
            ));
        }
        let index = self.network.add_station(name.to_owned(), place[0]);
        self.places.push(place);
        for FootprintPeriod { period, file, time, mut rows } in station.footprints {
            // The order of files and rows has no effect.
            rows.order_by(|FileRow { reading: a, .. }, FileRow { reading: b, .. }| {
                a.time.total_cmp(&b.time).then(a.value.total_cmp(&b.value)).then(a.error.total_cmp(&b.error))
            });
            let step = sources.step_at(period[0]) as u32 + 1;
            let observation = Observation {
                time: sources.clock.import(period[0].midpoint(period[1])),
                position: place[0],
                station: Some(index),
                block: self.network.blocks.len() as u32,
                step,
                first_step: step,
                ..Observation::default()
            };
            let mean = Mean::of_equals(rows.len());
            let columns = 0..rows.first().map_or(0, |row| row.reading.extras.len());
            let extras = columns.map(|column| mean.of(&|row| rows[row].reading.extras[column])).collect();
            self.observations.push(MatchedObservation { observation, period, file, time, extras, rows });
        }
        Ok(())
    }

    /// The same measurement at two stations that share a file of footprints would count twice.
    fn warn_of_shared_rows(&mut self) {
        let stations = &self.network.stations;
        let mut observations = vec![Vec::new(); stations.len()];
        let mut paths = vec![HashSet::new(); stations.len()];
        for one in &self.observations {
            let Some(station) = one.observation.station else { continue };
            observations[station as usize].push(one);
            paths[station as usize].insert(&self.files[one.file].path);
        }
        let identities = |station: usize| {
            observations[station].iter().map(|one| {
                let values: Vec<u64> = one.rows.iter().map(|row| row.reading.value.to_bits()).collect();
                (&self.files[one.file].path, one.time, values)
            })
        };
        let key = |index: usize| {
            format!("observations[{}].footprints.{}", stations[index].block, stations[index].name)
        };
        let warning = (0..stations.len())
            .flat_map(|own| (0..own).map(move |earlier| (own, earlier)))
            .filter(|&(own, earlier)| !paths[own].is_disjoint(&paths[earlier]))
            .find_map(|(own, earlier)| {
                shared_rows_warning(&key(own), identities(own), &key(earlier), identities(earlier))
            });
        self.network.warnings.extend(warning);
    }
}

impl FootprintStation<'_> {
    /// How many rows its footprints hold. A made-up observation counts as one.
    fn rows(&self) -> usize {
        self.footprints.iter().map(|footprint| footprint.rows.len().max(1)).sum()
    }

    /// Keeps the footprints whose middles lie within the `hours` of the setting `key`.
    fn keep_hours(&mut self, hours: Hours, key: &str) -> Result<()> {
        let Self { name, place: [_, longitude], .. } = *self;
        let problem = format!(
            "needs the longitude of {name}, and neither its footprints nor its observations give one"
        );
        Error::unless(self.footprints.is_empty() || longitude.is_finite(), key, &problem)?;
        let are_short = self.footprints.iter().all(|one| one.period[1] - one.period[0] < Hours::TOO_LONG);
        let problem =
            format!("cannot choose among the footprints of {name}, which last half a day or more; remove it");
        Error::unless(are_short, key, &problem)?;
        self.footprints.retain(|one| hours.contain(one.period[0].midpoint(one.period[1]), longitude));
        Ok(())
    }

    /// The index of the footprint whose period holds an instant.
    fn footprint_at(&self, time: f64) -> Option<usize> {
        let last_begun = self.footprints.partition_point(|one| one.period[0] <= time).checked_sub(1)?;
        (time < self.footprints[last_begun].period[1]).then_some(last_begun)
    }
}

/// What two rows of one station and period share if one repeats the other.
fn numbers(FileRow { reading, .. }: &FileRow) -> [f64; 3] {
    [reading.time, reading.value, reading.error]
}

/// In seconds since 1970.
fn run_period(sources: &InputFiles) -> Range<f64> {
    sources.end_of(0)..sources.end_of(sources.clock.steps)
}

/// Puts each row of `series` with its footprint. Returns how many found one.
fn assign_to_footprints(
    sources: &InputFiles,
    block: &BlockInput,
    series: &Series,
    stations: &mut [FootprintStation],
    network: &mut Network,
) -> Result<usize> {
    // The file joins the network after its rows.
    let file = network.files.len();
    let skipped = &mut network.counts.skipped;
    let run = run_period(sources);
    let mut usable = 0;
    for row in &series.records {
        // A decimal year is not exact.
        let time = row.time.round();
        let name = series.station(row);
        let index = match name {
            Some(name) => station_index(name, stations.iter().map(|station| station.name)),
            None => (stations.len() == 1).then_some(0),
        };
        let footprint = index.and_then(|index| stations[index].footprint_at(time));
        let start = index.zip(footprint).map(|(index, at)| stations[index].footprints[at].period[0]);
        if !run.contains(&start.unwrap_or(time)) {
            skipped.count(Reason::Outside);
            continue;
        }
        let Some(index) = index else {
            let path = series.path.display();
            let problem = match name {
                Some(name) => format!(
                    "has none for the station `{name}` of {path}; add its files, or {}",
                    suggest(name, stations.iter().map(|station| station.name))
                ),
                None => format!(
                    "has several stations, but {path} names none; give it a column `station`, or a block of its own"
                ),
            };
            return Err(Error::setting(block.options.key_of("footprints"), problem));
        };
        let station = &mut stations[index];
        let Some(footprint) = footprint.map(|at| &mut station.footprints[at]) else {
            skipped.count(Reason::NoFootprint);
            station.unmatched += 1;
            continue;
        };
        let length = footprint.period[1] - footprint.period[0];
        if row.duration > 1.5 * length {
            let problem = format!(
                "is a mean over {:.1} hours, but its footprint stands for {:.1}; average the footprints alike, or take \
                 finer observations",
                row.duration / HOUR,
                length / HOUR
            );
            return Err(Error::input_at(&series.path, row.line as usize, problem));
        }
        if row.extras.iter().any(|extra| !extra.is_finite()) {
            skipped.count(Reason::Missing);
            continue;
        }
        for (degrees, coordinate) in
            station.place.iter_mut().zip([Coordinate::Latitude, Coordinate::Longitude])
        {
            if degrees.is_nan() {
                *degrees = row.point.get(coordinate).unwrap_or(f64::NAN);
            }
        }
        footprint.rows.push(FileRow { file, reading: row.clone() });
        usable += 1;
    }
    Ok(usable)
}
