//! Each station's observations, averaged over the periods of its footprints.

use super::{BlockSource, BoundarySource, Sources};
use crate::error::suggest;
use crate::io::grid::{FootprintFile, date};
use crate::io::{Request, read_in_unit};
use crate::observation::{Block, Coordinate, Network, Observation, Record, Series};
use crate::{Error, Result};
use std::collections::BTreeMap;

const HOUR: f64 = 3600.0;

/// One observation, and where its footprint is.
pub(super) struct Sampled {
    pub observation: Observation,
    /// In seconds since 1970.
    pub period: [f64; 2],
    pub file: usize,
    /// The index of its period in that file.
    pub time: usize,
    /// The boundary's columns.
    pub extras: Vec<f64>,
}

pub(super) struct Matched {
    /// All on one grid.
    pub files: Vec<FootprintFile>,
    pub network: Network,
    pub places: Vec<[f64; 2]>,
    /// In order of time. There is at least one.
    pub observations: Vec<Sampled>,
}

/// One footprint, and the rows that fall within its period.
struct Slot {
    period: [f64; 2],
    file: usize,
    time: usize,
    records: Vec<Record>,
}

struct Site<'a> {
    name: &'a str,
    place: [f64; 2],
    /// By ascending start.
    slots: Vec<Slot>,
    /// Its rows within the run that met no footprint.
    strays: usize,
}

impl Matched {
    pub(super) fn of(sources: &Sources) -> Result<Self> {
        let network = Network::in_unit(Some(&sources.unit));
        let mut matched = Self { files: Vec::new(), network, places: Vec::new(), observations: Vec::new() };
        for block in &sources.blocks {
            let mut sites = block
                .footprints
                .iter()
                .map(|(name, paths)| matched.site(block, name, paths))
                .collect::<Result<Vec<_>>>()?;
            let names: Vec<&str> = match &sources.boundary {
                BoundarySource::Columns(names) => names.iter().map(String::as_str).collect(),
                _ => Vec::new(),
            };
            let request = Request::at_stations(names);
            let take =
                |network: &mut Network, series: &Series| sort(sources, block, series, &mut sites, network);
            read_in_unit(
                &mut matched.network,
                &block.files,
                (&request, &block.options),
                &sources.clock,
                take,
            )?;
            sites.into_iter().try_for_each(|site| matched.admit(sources, block, site))?;
            matched.network.blocks.push(Block::default());
        }
        matched.observations.sort_by(|a, b| a.period[0].total_cmp(&b.period[0]));
        let none =
            "none lies within [time] and the chosen hours, so there is nothing to fit; check the dates";
        Error::unless(!matched.observations.is_empty(), "observations", none)?;
        matched.warn_of_repeats();
        Ok(matched)
    }

    /// The observations that have their footprints in each file.
    pub(super) fn by_file(&self) -> BTreeMap<usize, Vec<usize>> {
        let mut rows = BTreeMap::<usize, Vec<usize>>::new();
        self.observations
            .iter()
            .enumerate()
            .for_each(|(row, one)| rows.entry(one.file).or_default().push(row));
        rows
    }

    /// Opens a station's files of footprints.
    fn site<'a>(
        &mut self,
        block: &BlockSource,
        name: &'a str,
        paths: &[std::path::PathBuf],
    ) -> Result<Site<'a>> {
        let (key, first) = (block.options.key_of(&format!("footprints.{name}")), self.files.len());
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
        let mut slots = Vec::new();
        for (file, own) in (first..).zip(own) {
            slots.extend(own.periods.iter().enumerate().map(|(time, &period)| Slot {
                period,
                file,
                time,
                records: Vec::new(),
            }));
        }
        slots.sort_by(|a, b| a.period[0].total_cmp(&b.period[0]));
        let apart = |pair: &[Slot]| pair[1].period[0] - pair[0].period[0];
        if let Some(pair) = slots.windows(2).find(|pair| apart(pair) == 0.0) {
            let [one, other] = [0, 1].map(|at| self.files[pair[at].file].path.display());
            return Err(Error::setting(
                key,
                format!(
                    "{one} and {other} both have a footprint for {}; give each inlet or place a station of its own",
                    date(pair[0].period[0])
                ),
            ));
        }
        let closest = slots.windows(2).map(apart).reduce(f64::min);
        let implied = if own[0].layout == "STILT" {
            Some(closest.map_or(HOUR, |closest| closest.min(HOUR)))
        } else {
            closest
        };
        let is_implied = block.period.is_none() && slots.iter().any(|slot| slot.period[1].is_nan());
        if let Some(length) = implied.filter(|_| is_implied) {
            let said = format!("each footprint of {name} is taken to stand for {} hours", length / HOUR);
            match length >= 12.0 * HOUR && slots[0].period[0] % (12.0 * HOUR) != 0.0 {
                true => self.network.warnings.push(format!(
                    "{said} from {}; if they were thinned from shorter ones, set `{}`",
                    date(slots[0].period[0]),
                    block.options.key_of("period")
                )),
                false => self.network.notes.push(said),
            }
        }
        for slot in &mut slots {
            let stated = Some(slot.period[1] - slot.period[0]).filter(|length| *length > 0.0);
            let unknown = || {
                Error::setting(
                    block.options.key_of("period"),
                    format!(
                        "is missing, and the one footprint of {name} does not say how long it lasts; add it"
                    ),
                )
            };
            slot.period[1] = slot.period[0] + block.period.or(stated).or(implied).ok_or_else(unknown)?;
        }
        if let Some(pair) = slots.windows(2).find(|pair| pair[0].period[1] > pair[1].period[0]) {
            let problem = format!(
                "the footprints of {name} for {} and {} would overlap; set it to at most the time between them",
                date(pair[0].period[0]),
                date(pair[1].period[0])
            );
            return Err(Error::setting(block.options.key_of("period"), problem));
        }
        Ok(Site { name, place: own[0].place, slots, strays: 0 })
    }

    /// Adds a station, with an observation for each footprint that has rows, or in a block without files for each.
    fn admit(&mut self, sources: &Sources, block: &BlockSource, site: Site) -> Result<()> {
        let Site { name, place, slots, strays } = site;
        let (key, is_made_up) =
            (block.options.key_of(&format!("footprints.{name}")), block.files.files.is_empty());
        let span = slots
            .first()
            .zip(slots.last())
            .map(|(first, last)| format!("from {} to {}", date(first.period[0]), date(last.period[1])));
        let within = sources.end_of(0)..sources.end_of(sources.clock.steps);
        let mut slots: Vec<Slot> = slots
            .into_iter()
            .filter(|slot| !slot.records.is_empty() || (is_made_up && within.contains(&slot.period[0])))
            .collect();
        if slots.is_empty() && (strays > 0 || is_made_up) {
            let problem = format!(
                "{name} has no footprint at any time that it is needed; its files run {}",
                span.unwrap_or_default()
            );
            return Err(Error::setting(key, problem));
        }
        let counts = &mut self.network.counts;
        let rows = |slots: &[Slot]| slots.iter().map(|slot| slot.records.len().max(1)).sum::<usize>();
        counts.read += if is_made_up { slots.len() } else { 0 };
        if let Some([from, to]) = block.hours {
            let key = block.options.key_of("hours");
            Error::unless(
                slots.is_empty() || place[1].is_finite(),
                &key,
                &format!(
                    "needs the longitude of {name}, and neither its footprints nor its observations give one"
                ),
            )?;
            let is_short = slots.iter().all(|slot| slot.period[1] - slot.period[0] < 12.0 * HOUR);
            Error::unless(
                is_short,
                &key,
                &format!(
                    "cannot choose among the footprints of {name}, which last half a day or more; remove it"
                ),
            )?;
            let before = rows(&slots);
            let hour = |slot: &Slot| slot.period[0].midpoint(slot.period[1]) / HOUR + place[1] / 15.0;
            slots.retain(|slot| {
                (hour(slot) - from).rem_euclid(24.0) < if to > from { to - from } else { to - from + 24.0 }
            });
            counts.skipped.other_hour += before - rows(&slots);
        }
        counts.merged += rows(&slots) - slots.len();
        counts.used += slots.len();
        if slots.is_empty() {
            self.network
                .warnings
                .push(format!("`{key}` is not used, as {name} has no observation within the run"));
            return Ok(());
        }
        if strays > rows(&slots) && block.period.is_none() {
            self.network.warnings.push(format!("{strays} of the observations of {name} have no footprint, more than have one; check the time zone, and `{}`", block.options.key_of("period")));
        }
        let station = self.network.add_station(name.to_owned(), place[0]);
        self.places.push(place);
        for Slot { period, file, time, mut records } in slots {
            // The order of files and rows has no effect.
            records.sort_by(|a, b| a.time.total_cmp(&b.time).then(a.value.total_cmp(&b.value)));
            let count = records.len().max(1) as f64;
            let mean = |of: &dyn Fn(&Record) -> f64| records.iter().map(of).sum::<f64>() / count;
            let step = sources.step_at(period[0]) as u32 + 1;
            let observation = Observation {
                time: sources.clock.import(period[0].midpoint(period[1])),
                position: place[0],
                value: mean(&|record| record.value),
                error: (mean(&|record| record.error * record.error) / count).sqrt(),
                station: Some(station),
                block: self.network.blocks.len() as u32,
                step,
                first_step: step,
                ..Observation::default()
            };
            let extras = (0..records.first().map_or(0, |record| record.extras.len()))
                .map(|column| mean(&|record| record.extras[column]))
                .collect();
            self.observations.push(Sampled { observation, period, file, time, extras });
        }
        Ok(())
    }

    /// The same measurement in two blocks would count twice.
    fn warn_of_repeats(&mut self) {
        let mut seen = std::collections::HashSet::new();
        let key =
            |one: &'_ Sampled| (self.files[one.file].path.clone(), one.time, one.observation.value.to_bits());
        if let Some(one) = self.observations.iter().find(|one| !seen.insert(key(one))) {
            let path = self.files[one.file].path.display();
            self.network.warnings.push(format!("{path} serves the same observation twice, so that counts twice; name each station's footprints once"));
        }
    }
}

/// Puts each row of `series` with its footprint. Returns how many found one.
fn sort(
    sources: &Sources,
    block: &BlockSource,
    series: &Series,
    sites: &mut [Site],
    network: &mut Network,
) -> Result<usize> {
    let (skipped, key) = (&mut network.counts.skipped, block.options.key_of("footprints"));
    let within = sources.end_of(0)..sources.end_of(sources.clock.steps);
    let mut usable = 0;
    for record in &series.records {
        // A decimal year is not exact.
        let (time, name) = (record.time.round(), series.station(record));
        let site = match name {
            Some(name) => sites.iter().position(|site| site.name.eq_ignore_ascii_case(name)),
            None => (sites.len() == 1).then_some(0),
        };
        let slot = site.and_then(|site| {
            let slots = &sites[site].slots;
            slots
                .partition_point(|slot| slot.period[0] <= time)
                .checked_sub(1)
                .filter(|&slot| time < slots[slot].period[1])
        });
        if !within.contains(&site.zip(slot).map_or(time, |(site, slot)| sites[site].slots[slot].period[0])) {
            skipped.outside += 1;
            continue;
        }
        let Some(site) = site else {
            let (path, known) = (series.path.display(), sites.iter().map(|site| site.name));
            return Err(Error::setting(
                key,
                match name {
                    Some(name) => format!(
                        "has none for the station `{name}` of {path}; add its files, or {}",
                        suggest(name, known)
                    ),
                    None => format!(
                        "has several stations, but {path} names none; give it a column `station`, or a block of its own"
                    ),
                },
            ));
        };
        let site = &mut sites[site];
        let Some(slot) = slot.map(|slot| &mut site.slots[slot]) else {
            skipped.no_footprint += 1;
            site.strays += 1;
            continue;
        };
        let length = slot.period[1] - slot.period[0];
        if record.duration > 1.5 * length {
            return Err(Error::input_at(
                &series.path,
                record.line as usize,
                format!(
                    "is a mean over {:.1} hours, but its footprint stands for {:.1}; average the footprints alike, or take finer observations",
                    record.duration / HOUR,
                    length / HOUR
                ),
            ));
        }
        if record.extras.iter().any(|extra| !extra.is_finite()) {
            skipped.missing += 1;
            continue;
        }
        for (own, coordinate) in site
            .place
            .iter_mut()
            .zip([Coordinate::Latitude, Coordinate::Longitude])
            .filter(|(own, _)| own.is_nan())
        {
            *own = record.point.get(coordinate).unwrap_or(f64::NAN);
        }
        slot.records.push(record.clone());
        usable += 1;
    }
    Ok(usable)
}
