//! The invented island of configs/island.toml: its inventory, two countries, and a month at three towers.

use crate::random::{Key, Purpose};
use crate::space::lat_lon::LatLon;
use crate::{Error, Result};
use std::f64::consts::TAU;
use std::path::Path;

/// Each tower's name, with its degrees north and east.
const TOWERS: [(&str, [f64; 2]); 3] =
    [("Cape", [51.3, -27.6]), ("Ridge", [52.5, -25.2]), ("Harbour", [51.4, -22.6])];
const TOWNS: [[f64; 2]; 3] = [[52.2, -26.8], [51.2, -24.2], [52.6, -23.2]];

/// The names of the mask's numbers, and each one's true flux over the inventory's.
const COUNTRIES: [(&str, f64); 3] = [("Sea", 1.0), ("Westland", 1.4), ("Eastland", 0.8)];

const HOURS: usize = 6;
const TIMES: usize = 30 * 24 / HOURS;
const BACKGROUND: f64 = 1950.0;
const ERROR: f64 = 3.0;

/// The km east and north from one place to another.
fn offset(from: [f64; 2], to: [f64; 2]) -> [f64; 2] {
    [68.5 * (to[1] - from[1]), 111.2 * (to[0] - from[0])]
}

fn country(place: [f64; 2]) -> usize {
    let [east, north] = offset([52.0, -25.0], place);
    let coast = 1.0 + 0.12 * (3.0 * north.atan2(east)).sin();
    if (east / 230.0).hypot(north / 140.0) > coast { 0 } else { 1 + usize::from(east > 0.3 * north) }
}

/// The inventory's flux at a place, in mol/m²/s.
fn inventory(place: [f64; 2]) -> f64 {
    let town = |&town: &[f64; 2]| {
        8.0 * (-offset(town, place).map(|km| (km / 30.0).powi(2)).iter().sum::<f64>()).exp()
    };
    if country(place) == 0 { 0.0 } else { 1.5e-8 * (1.0 + TOWNS.iter().map(town).sum::<f64>()) }
}

/// A plume that widens upwind, under a wind that wanders round the compass.
fn footprint(tower: [f64; 2], time: usize, place: [f64; 2]) -> f64 {
    let day = (time * HOURS) as f64 / 24.0;
    let (sine, cosine) = (TAU * day / 9.0 + 1.3 * (TAU * day / 3.7).sin()).sin_cos();
    let [east, north] = offset(tower, place);
    let upwind = east * cosine + north * sine;
    let across = north * cosine - east * sine;
    let width = 14.0 + 0.25 * upwind.max(0.0);
    let along = if upwind < 0.0 { -0.5 * (upwind / 14.0).powi(2) } else { -upwind / 300.0 };
    // Rounded, so that the far tail packs well.
    (1e5 * (1.0 + 0.4 * (TAU * day / 5.3).cos()) * (along - 0.5 * (across / width).powi(2)).exp() / width)
        .round()
        / 1e5
}

/// A file with the grid, and with what `fill` adds.
fn netcdf(
    path: &Path,
    grid: &LatLon,
    fill: impl FnOnce(&mut netcdf::FileMut) -> netcdf::Result<()>,
) -> Result<Vec<u8>> {
    let write = || {
        let mut file = netcdf::create(path)?;
        file.add_attribute(
            "comment",
            "Invented for enflux's example `island`; no measurement or model stands behind it.",
        )?;
        for (name, unit, centres) in
            [("lat", "degrees_north", &grid.latitudes), ("lon", "degrees_east", &grid.longitudes)]
        {
            file.add_dimension(name, centres.len())?;
            variable(&mut file, name, &[name], unit, centres.iter().copied())?;
        }
        fill(&mut file)?;
        file.close()
    };
    write().map_err(|error| Error::output(path, error))?;
    std::fs::read(path).map_err(|error| Error::output(path, error))
}

fn variable(
    file: &mut netcdf::FileMut,
    name: &str,
    dimensions: &[&str],
    unit: &str,
    values: impl Iterator<Item = f64>,
) -> netcdf::Result<()> {
    let mut variable = file.add_variable::<f32>(name, dimensions)?;
    variable.set_compression(1, true)?;
    variable.put_attribute("units", unit)?;
    variable.put_values(&values.map(|value| value as f32).collect::<Vec<_>>(), ..)
}

/// Each file's name and content.
pub(crate) fn invented_files() -> Result<Vec<(String, Vec<u8>)>> {
    let folder = tempfile::tempdir().map_err(|error| Error::output(&std::env::temp_dir(), error))?;
    let path = folder.path().join("invented.nc");
    let centres =
        |first: f64, step: f64, count: u32| (0..count).map(|index| first + step * f64::from(index)).collect();
    let grid = LatLon::new(centres(50.0625, 0.125, 32), centres(-29.375, 0.25, 36));
    let cells = || (0..grid.cells()).map(|cell| grid.centre(cell));
    let flux = netcdf(&path, &grid, |file| {
        variable(file, "flux", &["lat", "lon"], "mol/m2/s", cells().map(inventory))
    })?;
    let countries = netcdf(&path, &grid, |file| {
        variable(file, "country", &["lat", "lon"], "1", cells().map(|place| country(place) as f64))?;
        file.add_dimension("countries", COUNTRIES.len())?;
        let mut names = file.add_string_variable("name", &["countries"])?;
        COUNTRIES.iter().enumerate().try_for_each(|(index, (name, _))| names.put_string(name, index))
    })?;
    let mut files = vec![("island-flux.nc".to_owned(), flux), ("island-countries.nc".to_owned(), countries)];
    let truth: Vec<f64> = cells().map(|place| inventory(place) * COUNTRIES[country(place)].1).collect();
    let mut table = "# Invented methane, in ppb.\nstation,time,ch4,background\n".to_owned();
    for (index, (name, tower)) in TOWERS.into_iter().enumerate() {
        let maps: Vec<f64> =
            (0..TIMES).flat_map(|time| cells().map(move |place| footprint(tower, time, place))).collect();
        let footprints = netcdf(&path, &grid, |file| {
            file.add_attribute("release_lat", tower[0])?;
            file.add_attribute("release_lon", tower[1])?;
            file.add_dimension("time", TIMES)?;
            variable(
                file,
                "time",
                &["time"],
                "hours since 2024-06-01",
                (0..TIMES).map(|time| (time * HOURS) as f64),
            )?;
            variable(file, "fp", &["time", "lat", "lon"], "(mol/mol)/(mol/m2/s)", maps.iter().copied())
        })?;
        files.push((format!("island-{}.nc", name.to_lowercase()), footprints));
        let mut noise = Key::new(1, Purpose::ObservationNoise, index).stream(0, 0);
        for (time, map) in maps.chunks(grid.cells()).enumerate() {
            let value = 1.005 * BACKGROUND + 1e9 * crate::linalg::dot(map, &truth) + ERROR * noise();
            let day = 1 + time * HOURS / 24;
            let hour = time * HOURS % 24 + HOURS / 2;
            table += &format!("{name},2024-06-{day:02} {hour:02}:00,{value:.1},{BACKGROUND}\n");
        }
    }
    files.push(("island-towers.csv".to_owned(), table.into()));
    Ok(files)
}
