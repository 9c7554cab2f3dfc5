//! A map over time, from any grid of latitude and longitude to the footprints'.

use super::periods;
use super::planes::{self, Planes, Role};
use crate::Result;
use crate::io::cf::{self, Dataset};
use crate::io::grid::date;
use crate::io::judge::is_fill;
use crate::io::per_mole_and_second;
use crate::space::field::Outside;
use crate::space::lat_lon::{LatLon, Regridding};
use crate::team::machine::require_memory;
use rayon::prelude::*;
use std::path::PathBuf;
use std::sync::Arc;

/// The values of the file's own grid that are held at once.
const AT_ONCE: usize = 1 << 24;

/// The seconds by which a run may reach beyond an inventory without a warning: a footprint's way back.
const LEEWAY: f64 = 10.0 * 86_400.0;
const YEAR: f64 = 365.0 * 86_400.0;

/// A map as a config names it.
#[derive(Clone, Debug)]
pub(crate) struct MapRequest {
    pub key: String,
    pub files: Vec<PathBuf>,
    pub variable: Option<String>,
    /// In place of one that the files lack, or that is unknown.
    pub unit: Option<String>,
    pub factor: f64,
    pub outside: Option<Outside>,
    /// A flux comes back in mol/m²/s; anything else is a plain number.
    pub is_flux: bool,
    pub molar_mass: Option<f64>,
}

/// Maps that each hold from their start to the next one's. The first and the last hold for ever.
pub(crate) struct Inventory {
    starts: Vec<f64>,
    maps: Vec<Arc<[f64]>>,
    pub warnings: Vec<String>,
}

impl Inventory {
    pub(crate) fn constant(value: f64, grid: &LatLon) -> Self {
        Self { starts: vec![0.0], maps: vec![vec![value; grid.cells()].into()], warnings: Vec::new() }
    }

    /// Reads the maps that hold between two instants.
    pub(crate) fn read(request: &MapRequest, grid: &LatLon, [from, to]: [f64; 2]) -> Result<Self> {
        let datasets = request.files.iter().map(|path| Dataset::open(path)).collect::<Result<Vec<_>>>()?;
        let variable = (request.key.as_str(), request.variable.as_deref());
        let files = datasets
            .iter()
            .map(|dataset| planes::find(dataset, variable, &["flux"]))
            .collect::<Result<Vec<_>>>()?;
        // Each map's period, file and index.
        let mut all = Vec::new();
        for (file, (dataset, planes)) in datasets.iter().zip(&files).enumerate() {
            let own = match planes.coordinate(Role::Time) {
                Some(time) => periods(dataset, &time)?,
                None => vec![[f64::NEG_INFINITY, f64::INFINITY]],
            };
            if own.is_empty() || planes.coordinate(Role::Slot).is_some() {
                return Err(dataset
                    .error(format!("`{}` is no series of maps; name an inventory", planes.variable.name())));
            }
            all.extend(own.into_iter().enumerate().map(|(index, period)| (period, file, index)));
        }
        all.sort_by(|a, b| a.0[0].total_cmp(&b.0[0]));
        super::widen_to_months(all.iter_mut().map(|(period, ..)| period).collect());
        if let Some([_, (_, file, _)]) =
            all.windows(2).find(|pair| pair[0].0[0] == pair[1].0[0] || pair[0].0[0].is_infinite())
        {
            return Err(datasets[*file].error(format!(
                "has a map for the same time as another of `{}`; name one, or make each a sector in `prior.sectors`",
                request.key
            )));
        }
        let periods: Vec<[f64; 2]> = all.iter().map(|(period, ..)| *period).collect();
        let warnings = held(&periods, [from, to]).filter(|_| request.outside != Some(Outside::Hold)).map(|gap| {
            format!("`{0}` {gap}, and its nearest map stands in; set `{0}.outside = \"hold\"` if this is meant", request.key)
        });
        let first = all.partition_point(|(period, ..)| period[0] <= from).saturating_sub(1);
        let wanted = &all[first..all.partition_point(|(period, ..)| period[0] < to).max(first + 1)];
        require_memory(
            8.0 * wanted.len() as f64 * grid.cells() as f64,
            "average the inventory over longer times, or shorten the run",
        )?;
        let mut maps = Vec::new();
        for own in wanted.chunk_by(|a, b| a.1 == b.1) {
            let (dataset, planes) = (&datasets[own[0].1], &files[own[0].1]);
            let (factor, regridding) =
                (request.factor * unit_factor(request, dataset, planes)?, grid.regridding(&planes.grid));
            for batch in own.chunks((AT_ONCE / planes.grid.cells()).max(1)) {
                require_memory(
                    8.0 * planes.grid.cells() as f64,
                    "cut the inventory to the footprints' domain",
                )?;
                let mut sinks: Vec<_> =
                    batch.iter().map(|&(.., index)| (index, vec![0.0; planes.grid.cells()])).collect();
                planes.read(&mut sinks, false)?;
                for (_, map) in &sinks {
                    let map = regridded(request, map, &regridding, grid).map_err(|problem| {
                        dataset.error(format!("`{}`, on {}, {problem}", planes.variable.name(), planes.grid))
                    })?;
                    maps.push(map.into_iter().map(|value| factor * value).collect());
                }
            }
        }
        Ok(Self {
            starts: wanted.iter().map(|(period, ..)| period[0]).collect(),
            maps,
            warnings: warnings.into_iter().collect(),
        })
    }

    pub(crate) fn maps(&self) -> &[Arc<[f64]>] {
        &self.maps
    }

    /// The mean between two instants, which may be the same. Where one map holds throughout, it is that very map.
    pub(crate) fn mean(&self, from: f64, to: f64) -> Arc<[f64]> {
        let first = self.starts.partition_point(|&start| start <= from).saturating_sub(1);
        let end = self.starts.partition_point(|&start| start < to).max(first + 1);
        if end == first + 1 {
            return self.maps[first].clone();
        }
        let mut mean = vec![0.0; self.maps[first].len()];
        for index in first..end {
            let begins = if index == first { from } else { self.starts[index] };
            let ends = if index + 1 == end { to } else { self.starts[index + 1] };
            crate::ensemble::add_scaled(&mut mean, (ends - begins) / (to - from), &self.maps[index]);
        }
        mean.into()
    }
}

/// How the `periods` fall short of the time between two instants, if they do. With no stated end, the last is as long as
/// the longest before it, and a lone one a year.
pub(super) fn held(periods: &[[f64; 2]], [from, to]: [f64; 2]) -> Option<String> {
    let ([start, _], [last, end]) = (periods[0], periods[periods.len() - 1]);
    let steps = || periods.windows(2).map(|pair| pair[1][0] - pair[0][0]);
    let end = if end.is_nan() { last + steps().reduce(f64::max).unwrap_or(YEAR) } else { end };
    let leeway = steps().reduce(f64::min).map_or(LEEWAY, |step| step.min(LEEWAY));
    if from < start - leeway || to > end + leeway / 3.0 {
        return Some(format!(
            "covers {} to {}, but is needed from {} to {}",
            date(start),
            date(end),
            date(from),
            date(to)
        ));
    }
    let usual = crate::linalg::upper_median(steps())?.min(steps().next()?);
    let is_gap =
        |pair: &&[[f64; 2]]| pair[1][0] - pair[0][0] > 1.9 * usual && pair[0][0] < to && pair[1][0] > from;
    periods
        .windows(2)
        .find(is_gap)
        .map(|pair| format!("has no map between {} and {}", date(pair[0][0]), date(pair[1][0])))
}

fn unit_factor(request: &MapRequest, dataset: &Dataset, planes: &Planes) -> Result<f64> {
    if !request.is_flux {
        return Ok(1.0);
    }
    let (name, key) = (planes.variable.name(), &request.key);
    let factor = |unit: &str| per_mole_and_second(unit, 1, request.molar_mass);
    let own = cf::text(&planes.variable, "units");
    match (own.as_deref().map(factor), request.unit.as_deref().map(factor)) {
        (Some(Ok(own_factor)), Some(Ok(given))) if (given / own_factor - 1.0).abs() > 1e-9 => Err(dataset
            .error(format!(
                "`{name}` is in {}, but `{key}.unit` says otherwise; remove that, or correct the file",
                own.unwrap_or_default()
            ))),
        (_, Some(given)) => given.map_err(|problem| crate::Error::setting(format!("{key}.unit"), problem)),
        (Some(own), None) => {
            own.map_err(|problem| dataset.error(format!("`{name}`: {problem}; `{key}.unit` states another")))
        }
        (None, None) => {
            Err(dataset.error(format!("`{name}` has no unit; state it, as `{key}.unit = \"mol/m2/s\"`")))
        }
    }
}

/// The error is the problem in words.
fn regridded(
    request: &MapRequest,
    map: &[f64],
    regridding: &Regridding,
    grid: &LatLon,
) -> Result<Vec<f64>, String> {
    let is_zero = request.outside == Some(Outside::Zero);
    let is_gap = |value: f64| !value.is_finite() || is_fill(value);
    let of_cell = |cell: usize| {
        let mean = regridding
            .under(cell)
            .filter(|&(other, _)| !is_gap(map[other]))
            .map(|(other, share)| share * map[other])
            .sum();
        let problem = match () {
            _ if is_zero => return Ok(mean),
            _ if regridding.coverage(cell) < 0.99 => "does not cover the footprints' cell",
            _ if regridding.under(cell).any(|(other, _)| is_gap(map[other])) => {
                "is NaN or missing under the footprints' cell"
            }
            _ => return Ok(mean),
        };
        Err((cell, problem))
    };
    let cells: Vec<_> = (0..grid.cells()).into_par_iter().map(of_cell).collect();
    if (0..grid.cells()).all(|cell| regridding.coverage(cell) == 0.0) {
        return Err(format!("lies wholly outside the footprints' {grid}; name an inventory of that domain"));
    }
    cells.into_iter().collect::<Result<_, _>>().map_err(|(cell, problem)| {
        let [north, east] = grid.centre(cell);
        format!(
            "{problem} at {north:.2}°N, {east:.2}°E; if there is nothing there, set `{}.outside = \"zero\"`",
            request.key
        )
    })
}
