//! From files to a [`StationRecord`], with a count of all that was left out.

use super::formats::{self, Reports, Request};
use super::profile::{Profile, Unusable};
use super::roster::Roster;
use super::{HEIGHTS, Place, StationRecord, Vertical, refuse_coincident};
use crate::io::Content;
use crate::observation::{Preview, Skipped};
use crate::team::machine::require_memory;
use crate::{Error, Result};
use ndarray::Array3;
use serde::Serialize;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

/// A single level further than this above the ground, in m, is no surface report.
const MAST: f64 = 200.0;

/// The files, and which of their reports to use.
#[derive(Clone, Debug)]
pub(crate) struct Sources {
    pub files: Vec<PathBuf>,
    pub request: Request,
    /// Positions that take precedence over those in the reports.
    pub stations: Vec<Place>,
    pub include: Option<Vec<String>>,
    pub exclude: Vec<String>,
    /// In seconds since 1970 UTC.
    pub period: RangeInclusive<i64>,
    /// Times of day, in seconds after midnight UTC.
    pub hours: Option<Vec<i64>>,
    /// Times go to the nearest multiple of this many seconds.
    pub rounding: i64,
    /// In km above the ground, ascending.
    pub heights: Option<Vec<f64>>,
    pub vertical: Vertical,
}

/// Of reports: a sounding counts once.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Counts {
    pub read: usize,
    pub used: usize,
    #[serde(serialize_with = "Skipped::of_stations")]
    pub skipped: Skipped,
    /// Used, but averaged with another of the same station and time.
    pub averaged: usize,
    /// Used, but beyond what the atmosphere has.
    pub implausible: usize,
    /// Used as reports from the ground, though their one height is far above it.
    #[serde(skip)]
    pub aloft: usize,
    pub files: Vec<FileCount>,
    /// Cautions about the data.
    #[serde(skip)]
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct FileCount {
    pub path: String,
    pub format: &'static str,
    pub read: usize,
    #[serde(flatten)]
    pub preview: Preview,
}

impl std::fmt::Display for Counts {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{} of {} reports used", self.used, self.read)?;
        let reasons = [
            (self.skipped.outside, "outside the chosen stations and times"),
            (self.skipped.flagged, "flagged"),
            (self.skipped.missing, "with no value, time or station"),
            (self.skipped.invalid, "invalid"),
            (self.skipped.incomplete, "cut short"),
            (self.skipped.no_elevation, "with no known elevation"),
            (self.skipped.starts_too_high, "that cannot be extended to the ground"),
        ];
        reasons
            .iter()
            .filter(|(count, _)| *count > 0)
            .try_for_each(|(count, why)| write!(out, "; {count} {why}"))
    }
}

/// A report on its way into the record.
struct Taken {
    station: usize,
    time: i64,
    elevation: Option<f64>,
    /// The height of a report that is no sounding.
    height: Option<f64>,
    profile: Profile,
    is_flagged: bool,
}

#[derive(Default)]
struct Collection {
    taken: Vec<Taken>,
    has_soundings: bool,
    unit: Option<String>,
    counts: Counts,
}

impl Sources {
    fn is_chosen_hour(&self, time: i64) -> bool {
        self.hours.as_ref().is_none_or(|hours| hours.contains(&time.rem_euclid(86_400)))
    }

    fn collect(&self, roster: &mut Roster) -> Result<Collection> {
        let mut all = Collection::default();
        for path in &self.files {
            Content::for_each(path, &self.request.options, |content, cautions| {
                all.counts.warnings.extend(cautions);
                self.add(content.path(), formats::read_content(&content, &self.request)?, roster, &mut all)
            })?;
        }
        Ok(all)
    }

    fn add(&self, path: &Path, file: Reports, roster: &mut Roster, all: &mut Collection) -> Result<()> {
        if let Some((earlier, unit)) = all.unit.as_ref().zip(file.unit.as_ref()).filter(|(a, b)| a != b) {
            let problem = format!("is in {unit}, but an earlier file is in {earlier}; convert one of them");
            return Err(Error::input(path, problem));
        }
        let preview = file.preview();
        all.unit = all.unit.take().or(file.unit);
        all.has_soundings |= file.are_soundings;
        let counts = &mut all.counts;
        let read = file.reports.len() + file.skipped.total();
        counts.skipped += file.skipped;
        counts.warnings.extend(file.warnings);
        counts.read += read;
        counts.files.push(FileCount { path: path.display().to_string(), format: file.format, read, preview });
        for report in file.reports {
            let (Some(station), Some(time)) = (roster.enrol(path, &report, file.are_soundings), report.time)
            else {
                counts.skipped.missing += 1;
                continue;
            };
            let time = (time + self.rounding / 2).div_euclid(self.rounding) * self.rounding;
            if !roster.is_chosen(station) || !self.period.contains(&time) {
                counts.skipped.outside += 1;
            } else if report.is_cut_short {
                counts.skipped.incomplete += 1;
            } else {
                roster.locate(station, path, &report, time)?;
                let elevation = roster.listed_elevation(station).or(report.elevation);
                let profile = match file.are_soundings {
                    true => Profile::of(&report.levels, elevation),
                    false => Profile::surface(report.levels[0].value),
                };
                let height =
                    report.levels.first().and_then(|level| level.height).filter(|_| !file.are_soundings);
                let is_flagged =
                    report.levels.iter().all(|level| level.is_flagged) && !report.levels.is_empty();
                all.taken.push(Taken { station, time, elevation, height, profile, is_flagged });
            }
        }
        Ok(())
    }
}

/// At each height, the mean of the reports that reach it.
fn average(reports: &[Vec<f64>]) -> Vec<f64> {
    let mean = |layer: usize| {
        let values = reports.iter().map(|report| report[layer]).filter(|value| !value.is_nan());
        values.clone().sum::<f64>() / values.count() as f64
    };
    (0..reports[0].len()).map(mean).collect()
}

pub(crate) fn load(sources: &Sources) -> Result<(StationRecord, Counts)> {
    let mut roster = Roster::new(sources);
    let Collection { taken, has_soundings, unit, mut counts } = sources.collect(&mut roster)?;
    roster.check_choice()?;
    let problem = "needs soundings, but no station has several heights at one time; remove the key";
    Error::unless(
        has_soundings || sources.heights.as_ref().is_none_or(|km| *km == [0.0]),
        "data.heights",
        problem,
    )?;
    let heights =
        sources.heights.clone().unwrap_or_else(|| if has_soundings { HEIGHTS.to_vec() } else { vec![0.0] });

    let elevations = roster.elevations();
    let mut cells = BTreeMap::<(usize, i64), Vec<Vec<f64>>>::new();
    for Taken { station, time, elevation, height, profile, is_flagged } in taken {
        let ground = elevation.or(elevations[station]);
        let is_aloft = height.zip(ground).is_some_and(|(height, ground)| height > ground + MAST);
        counts.aloft += usize::from(is_aloft && !has_soundings);
        let values = match is_aloft && has_soundings {
            true => Err(Unusable::StartsTooHigh),
            false => profile.sample(ground, &heights, sources.vertical),
        };
        *match &values {
            _ if !sources.is_chosen_hour(time) => &mut counts.skipped.outside,
            Ok(_) => &mut counts.used,
            Err(_) if is_flagged => &mut counts.skipped.flagged,
            Err(Unusable::NoElevation) if !profile.is_empty() => &mut counts.skipped.no_elevation,
            Err(Unusable::StartsTooHigh) => &mut counts.skipped.starts_too_high,
            Err(_) => &mut counts.skipped.missing,
        } += 1;
        if let Ok(values) = values {
            cells.entry((station, time)).or_default().push(values);
        }
    }
    let remedy = match counts.skipped.no_elevation {
        0 => "check `data.variable`, `data.hours` and the period",
        _ => "give the stations' elevations in `data.stations`",
    };
    let problem = format!("no report can be used ({counts}); {remedy}");
    Error::unless(counts.used > 0, "data.observations", &problem)?;

    let in_use = || cells.keys().filter(|(_, time)| sources.is_chosen_hour(*time));
    let times = Vec::from_iter(in_use().map(|&(_, time)| time).collect::<BTreeSet<_>>());
    let enrolled = in_use().map(|&(station, _)| station).collect::<BTreeSet<_>>().into_iter();
    let mut places: Vec<(usize, Place)> = enrolled
        .map(|station| Ok((station, roster.place(station, elevations[station])?)))
        .collect::<Result<_>>()?;
    places.sort_by(|a, b| a.1.name.cmp(&b.1.name));
    let columns: HashMap<usize, usize> =
        places.iter().enumerate().map(|(column, (station, _))| (*station, column)).collect();
    let stations: Vec<Place> = places.into_iter().map(|(_, place)| place).collect();
    refuse_coincident(
        &stations,
        "data.stations",
        "leave one out with `data.exclude`; if they are one station, spell it one way",
    )?;

    let bytes = 8.0 * (heights.len() * stations.len()) as f64 * times.len() as f64;
    require_memory(bytes, "choose a shorter period or fewer stations, or set `data.round_minutes`")?;
    let mut values = Array3::from_elem((heights.len(), times.len(), stations.len()), f64::NAN);
    let mut spare = HashMap::new();
    for ((station, time), reports) in cells {
        let (Some(&column), mean) = (columns.get(&station), average(&reports)) else { continue };
        if let Ok(row) = times.binary_search(&time) {
            counts.averaged += reports.len() - 1;
            counts.implausible +=
                usize::from(mean.iter().any(|&v| !v.is_nan() && !sources.request.variable.is_plausible(v)));
            values.slice_mut(ndarray::s![.., row, column]).assign(&ndarray::aview1(&mean));
        } else {
            spare.insert((column, time), mean);
        }
    }
    let record = StationRecord {
        stations,
        times,
        heights,
        vertical: sources.vertical,
        values,
        spare,
        unit: unit.unwrap_or_default(),
    };
    Ok((record, counts))
}
