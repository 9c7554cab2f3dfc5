//! The config of `enflux network`.

use super::stations::places::Places;
use super::{Document, OneOrMany, parse_value};
use crate::error::suggest;
use crate::jobs::stations::accuracy::{Area, NetworkDesign, NoiseLevels, StationLayout, Sweep};
use crate::jobs::stations::{StationPlace, Targets, refuse_coincident};
use crate::{Error, Result};
use serde::Deserialize;
use std::path::PathBuf;
use toml::{Table, Value};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Whole {
    network: NetworkTable,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NetworkTable {
    stations: Value,
    layouts: Option<Table>,
    targets: Option<Value>,
    candidates: Option<Value>,
    soundings: Option<usize>,
    interval: Option<f64>,
    initial_variance: Option<f64>,
    error: Option<f64>,
    state_noise: Option<f64>,
    #[serde(default)]
    unit: String,
    #[serde(default)]
    sweep: Sweeps,
    #[serde(default)]
    map: MapTable,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Sweeps {
    initial_variance: OneOrMany<f64>,
    error: OneOrMany<f64>,
    state_noise: OneOrMany<f64>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct MapTable {
    latitude: Option<[f64; 2]>,
    longitude: Option<[f64; 2]>,
    points: Option<usize>,
}

/// `prefix` is the table that the values came from.
fn check_noise(prefix: &str, noise: NoiseLevels) -> Result<()> {
    Error::if_negative(&format!("{prefix}.initial_variance"), noise.initial_variance)?;
    Error::unless_positive(&format!("{prefix}.error"), noise.error)?;
    Error::if_negative(&format!("{prefix}.state_noise"), noise.state_noise)?;
    let sizes = [noise.initial_variance, noise.state_noise, noise.error.powi(-2)];
    Error::unless(
        sizes.iter().all(|size| *size < 1e100),
        prefix,
        "has a variance that would overflow; use another unit",
    )
}

impl Sweeps {
    fn checked(self, noise: NoiseLevels) -> Result<Vec<Sweep>> {
        let all = [
            Sweep {
                name: "initial_variance",
                values: self.initial_variance.0,
                set: |noise, value| noise.initial_variance = value,
            },
            Sweep { name: "error", values: self.error.0, set: |noise, value| noise.error = value },
            Sweep {
                name: "state_noise",
                values: self.state_noise.0,
                set: |noise, value| noise.state_noise = value,
            },
        ];
        for sweep in &all {
            sweep
                .values
                .iter()
                .try_for_each(|&value| check_noise("network.sweep", sweep.applied(noise, value)))?;
        }
        Ok(all.into_iter().filter(|sweep| !sweep.values.is_empty()).collect())
    }
}

impl MapTable {
    fn area(self, places: &[&StationPlace]) -> Result<Area> {
        let points = self.points.unwrap_or(50);
        Error::unless((2..=2000).contains(&points), "network.map.points", "must be from 2 to 2000")?;
        for (name, range, limit) in [("latitude", self.latitude, 90.0), ("longitude", self.longitude, 360.0)]
        {
            let is_range = range.is_none_or(|[low, high]| -limit <= low && low < high && high <= limit);
            Error::unless(
                is_range,
                &format!("network.map.{name}"),
                &format!("must be [low, high], within ±{limit}"),
            )?;
        }
        Ok(Area::new(places, self.latitude, self.longitude, points))
    }
}

fn layouts(given: Option<Table>, stations: &[StationPlace], targets: &Targets) -> Result<Vec<StationLayout>> {
    let checked = |key: &str, name: String, members: Vec<usize>| {
        let places: Vec<StationPlace> = members.iter().map(|&member| stations[member].clone()).collect();
        refuse_coincident(&places, key, "remove one")?;
        let (needed, job) = if targets.are_withheld() { (2, "leave-one-out") } else { (1, "an estimate") };
        Error::unless(
            members.len() >= needed,
            key,
            &format!("too few stations: {job} needs at least {needed}"),
        )?;
        Ok(StationLayout { name, members })
    };
    let Some(given) = given else {
        return Ok(vec![checked("network.stations", "network".to_owned(), (0..stations.len()).collect())?]);
    };
    Error::unless(!given.is_empty(), "network.layouts", "is empty; name a layout, or remove the table")?;
    let layout = |(name, names): (String, Value)| {
        let key = format!("network.layouts.{name}");
        let index = |name: &String| {
            stations.iter().position(|station| station.name == *name).ok_or_else(|| {
                let hint = suggest(name, stations.iter().map(|station| station.name.as_str()));
                Error::setting(
                    &key,
                    format!("`{name}` is not in network.stations, so it has no coordinates; {hint}"),
                )
            })
        };
        checked(
            &key,
            name,
            parse_value::<Vec<String>>(&key, names)?.iter().map(index).collect::<Result<_>>()?,
        )
    };
    given.into_iter().map(layout).collect()
}

/// The design, and the files that it was read from.
pub(crate) fn read(document: &Document) -> Result<(NetworkDesign, Vec<PathBuf>)> {
    let Whole { network } = document.parse()?;
    let mut places = Places::new(document);
    let stations = places.list("network.stations", network.stations, true)?;
    let targets = places.targets("network.targets", network.targets)?;
    let layouts = layouts(network.layouts, &stations, &targets)?;
    let is_spare = |index: &usize| layouts.iter().any(|layout| !layout.members.contains(index));
    let candidates = match network.candidates {
        Some(list) => places.list("network.candidates", list, true)?,
        None => (0..stations.len()).filter(is_spare).map(|index| stations[index].clone()).collect(),
    };
    let noise = NoiseLevels {
        initial_variance: network.initial_variance.unwrap_or(4.0),
        error: network.error.unwrap_or(1.0),
        state_noise: network.state_noise.unwrap_or(0.0),
    };
    check_noise("network", noise)?;
    let soundings = network.soundings.unwrap_or(10);
    let interval = network.interval.unwrap_or(12.0);
    Error::unless((1..=1_000_000).contains(&soundings), "network.soundings", "must be from 1 to 1,000,000")?;
    Error::unless_positive("network.interval", interval)?;
    let area = network.map.area(&Vec::from_iter(stations.iter().chain(targets.places(&stations))))?;
    let sweeps = network.sweep.checked(noise)?;
    let unit = network.unit;
    Ok((
        NetworkDesign {
            stations,
            layouts,
            targets,
            candidates,
            noise,
            soundings,
            interval,
            sweeps,
            area,
            unit,
        },
        places.inputs,
    ))
}
