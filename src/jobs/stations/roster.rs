//! Which station a report came from, and where that station stands.

use super::formats::StationReport;
use super::{DataSelection, StationPlace};
use crate::error::suggest;
use crate::linalg::upper_median;
use crate::{Error, Result};
use std::collections::HashMap;
use std::path::{Path, PathBuf};

/// Positions within this many km can be one station's: launch sites shift, and files round differently.
const SAME_STATION: f64 = 10.0;

struct EnrolledStation<'a> {
    name: String,
    listed: Option<&'a StationPlace>,
    /// The file and line of its first report.
    origin: (PathBuf, usize),
    /// The position in its earliest report, and that report's time.
    position: Option<(i64, StationPlace)>,
    elevations: Vec<f64>,
}

pub(super) struct Roster<'a> {
    sources: &'a DataSelection,
    entries: Vec<EnrolledStation<'a>>,
    by_name: HashMap<String, usize>,
    /// The launch sites of soundings that name no station.
    sites: Vec<StationPlace>,
}

impl<'a> Roster<'a> {
    pub(super) fn new(sources: &'a DataSelection) -> Self {
        Self { sources, entries: Vec::new(), by_name: HashMap::new(), sites: Vec::new() }
    }

    /// An unnamed report belongs to a listed station nearby, or else is known by its position.
    fn name_for(&mut self, position: &StationPlace, is_sounding: bool) -> String {
        if self.by_name.contains_key(&position.name) {
            return position.name.clone();
        }
        let known = self.sources.stations.iter().chain(&self.sites);
        let nearest = known.map(|place| (place.distance(position), place)).min_by(|a, b| a.0.total_cmp(&b.0));
        let reach = if is_sounding { SAME_STATION } else { 0.1 };
        let name = nearest.filter(|(km, _)| *km < reach).map(|(_, place)| place.name.clone());
        name.unwrap_or_else(|| {
            self.sites.push(position.clone());
            position.name.clone()
        })
    }

    /// The index of the report's station; `None` if it has neither a name nor a position.
    pub(super) fn enrol(&mut self, path: &Path, report: &StationReport, is_sounding: bool) -> Option<usize> {
        let name = match &report.station {
            Some(name) => name.clone(),
            None => self.name_for(report.position.as_ref()?, is_sounding),
        };
        Some(*self.by_name.entry(name).or_insert_with_key(|name| {
            let listed = self.sources.stations.iter().find(|place| place.name == *name);
            let origin = (path.to_owned(), report.line);
            self.entries.push(EnrolledStation {
                name: name.clone(),
                listed,
                origin,
                position: None,
                elevations: Vec::new(),
            });
            self.entries.len() - 1
        }))
    }

    /// Notes where a report puts its station. One that moves is refused, unless the list places it.
    pub(super) fn locate(
        &mut self,
        station: usize,
        path: &Path,
        report: &StationReport,
        time: i64,
    ) -> Result<()> {
        let entry = &mut self.entries[station];
        entry.elevations.extend(report.elevation);
        let Some(position) = report.position.as_ref().filter(|_| entry.listed.is_none()) else {
            return Ok(());
        };
        match &entry.position {
            Some((_, known)) if known.distance(position) > SAME_STATION => {
                let problem = format!(
                    "the station `{}` is {:.0} km from where an earlier report puts it; give its one position in \
                     `data.stations`, or leave it out with `data.exclude`",
                    entry.name,
                    known.distance(position)
                );
                return Err(Error::input_at(path, report.line, problem));
            }
            Some((earliest, _)) if *earliest <= time => {}
            _ => entry.position = Some((time, position.clone())),
        }
        Ok(())
    }

    pub(super) fn is_chosen(&self, station: usize) -> bool {
        let name = &self.entries[station].name;
        self.sources.include.as_ref().is_none_or(|names| names.contains(name))
            && !self.sources.exclude.contains(name)
    }

    pub(super) fn listed_elevation(&self, station: usize) -> Option<f64> {
        self.entries[station].listed?.elevation
    }

    /// Refuses a name in `include` or `exclude` that no report has.
    pub(super) fn check_choice(&self) -> Result<()> {
        let include = self.sources.include.iter().flatten().map(|name| ("data.include", name));
        let mut chosen = include.chain(self.sources.exclude.iter().map(|name| ("data.exclude", name)));
        chosen.try_for_each(|(key, name)| {
            let hint = suggest(name, self.entries.iter().map(|entry| entry.name.as_str()));
            Error::unless(
                self.by_name.contains_key(name),
                key,
                &format!("no report is from `{name}`; {hint}"),
            )
        })
    }

    /// Each station's elevation: the list's, or else the median of those that its reports state.
    pub(super) fn elevations(&self) -> Vec<Option<f64>> {
        let elevation = |entry: &EnrolledStation| {
            let median = upper_median(entry.elevations.iter().copied());
            entry.listed.and_then(|place| place.elevation).or(median)
        };
        self.entries.iter().map(elevation).collect()
    }

    pub(super) fn place(&self, station: usize, elevation: Option<f64>) -> Result<StationPlace> {
        let EnrolledStation { name, listed, origin: (path, line), position, .. } = &self.entries[station];
        let Some(place) = listed.or(position.as_ref().map(|(_, place)| place)) else {
            let spare = self.sources.stations.iter().filter(|place| !self.by_name.contains_key(&place.name));
            let hint = Some(suggest(name, spare.map(|place| place.name.as_str())))
                .filter(|hint| hint.ends_with('?'))
                .map_or(String::new(), |hint| format!(" ({hint})"));
            let problem = format!(
                "the station `{name}` has no coordinates{hint}; give its latitude and longitude here or in \
                 `data.stations`, or leave it out with `data.exclude`"
            );
            return Err(Error::input_at(path, *line, problem));
        };
        Ok(StationPlace { name: name.clone(), elevation, ..*place })
    }
}
