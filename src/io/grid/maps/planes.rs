//! A variable over latitude and longitude, read a few chunks at a time in whatever order its dimensions have.

use crate::io::cf::{self, Dataset, Packing};
use crate::space::lat_lon::LatLon;
use crate::space::wrap;
use crate::team::machine::require_memory;
use crate::{Result, halt};
use netcdf::Variable;
use netcdf::types::{FloatType, NcVariableType};
use rayon::prelude::*;
use std::ops::Range;

/// About how many values are read at once.
const TILE: usize = 1 << 21;

/// Takes the maps of one time.
pub(crate) trait Sink: Send {
    /// Some cells of a row of the map in `slot`, from the cell `first` on. NaN stands for a missing value.
    fn take(&mut self, slot: usize, first: usize, values: &[f64]);
}

/// A whole map, of a variable that has no slots.
impl Sink for Vec<f64> {
    fn take(&mut self, _: usize, first: usize, values: &[f64]) {
        self[first..][..values.len()].copy_from_slice(values);
    }
}

/// What a dimension runs through.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Latitude,
    Longitude,
    Time,
    /// Hours before the time.
    Slot,
    Other,
}

/// What `dimension` is, and its coordinate.
pub(super) fn role<'a>(dataset: &'a Dataset, dimension: &netcdf::Dimension) -> (Role, Option<Variable<'a>>) {
    let coordinate =
        dataset.variable(&dimension.name()).filter(|one| one.dimensions().len() == 1 && cf::is_numeric(one));
    let text = |name: &str| {
        coordinate.as_ref().and_then(|one| cf::text(one, name)).unwrap_or_default().to_lowercase()
    };
    let (name, units) = (dimension.name().to_lowercase(), text("units"));
    let is = |names: &[&str], unit: &str| {
        names.contains(&&*name) || names.contains(&&*text("standard_name")) || units.contains(unit)
    };
    let role = match () {
        _ if coordinate.is_none() => Role::Other,
        _ if is(&["lat", "latitude"], "_north") => Role::Latitude,
        _ if is(&["lon", "longitude"], "_east") => Role::Longitude,
        _ if name == "h_back" => Role::Slot,
        _ if is(&["time"], " since ") => Role::Time,
        _ => Role::Other,
    };
    (role, coordinate)
}

/// Whether a variable lies along both latitude and longitude.
pub(super) fn is_map(dataset: &Dataset, variable: &Variable) -> bool {
    let roles: Vec<Role> = variable.dimensions().iter().map(|dimension| role(dataset, dimension).0).collect();
    cf::is_numeric(variable) && roles.contains(&Role::Latitude) && roles.contains(&Role::Longitude)
}

/// A coordinate's centres in ascending order, and whether the file has them the other way. Longitudes may cross a seam.
pub(super) fn ascending(dataset: &Dataset, coordinate: &Variable) -> Result<(Vec<f64>, bool)> {
    let mut centres = dataset.numbers(coordinate)?;
    for index in 1..centres.len() {
        if (centres[index] - centres[index - 1]).abs() > 180.0 {
            centres[index] = centres[index - 1] + wrap(centres[index] - centres[index - 1]);
        }
    }
    let is_reversed = centres.first() > centres.last();
    if is_reversed {
        centres.reverse();
    }
    match centres.len() > 1
        && centres.is_sorted_by(|a, b| a < b)
        && centres.iter().all(|centre| centre.abs() <= 720.0)
    {
        true => Ok((centres, is_reversed)),
        false => Err(dataset
            .error(format!("`{}` must hold at least two centres in degrees, in order from one edge of the domain to the other", coordinate.name()))),
    }
}

pub(super) struct Planes<'a> {
    dataset: &'a Dataset,
    pub variable: Variable<'a>,
    pub grid: LatLon,
    roles: Vec<Role>,
    /// Whether the latitudes, and the longitudes, descend in the file.
    reversed: [bool; 2],
    /// What stands for the file's fill value. By default it is missing.
    pub fill: f64,
}

impl<'a> Planes<'a> {
    pub(super) fn new(dataset: &'a Dataset, variable: Variable<'a>) -> Result<Self> {
        let (roles, coordinates): (Vec<Role>, Vec<_>) =
            variable.dimensions().iter().map(|one| role(dataset, one)).unzip();
        let name = variable.name();
        let axis = |wanted: Role| {
            let found = roles
                .iter()
                .zip(&coordinates)
                .find_map(|(role, coordinate)| coordinate.as_ref().filter(|_| *role == wanted));
            let lacks = || {
                dataset.error(format!(
                    "`{name}` must lie along coordinates `lat` and `lon`; regrid it to latitude and longitude"
                ))
            };
            ascending(dataset, found.ok_or_else(lacks)?)
        };
        let ((latitudes, southward), (longitudes, westward)) =
            (axis(Role::Latitude)?, axis(Role::Longitude)?);
        for (index, (dimension, role)) in variable.dimensions().iter().zip(&roles).enumerate() {
            if (*role == Role::Other && dimension.len() != 1)
                || (*role != Role::Other && roles[..index].contains(role))
            {
                return Err(dataset.error(format!(
                    "`{name}` also runs along `{}`, which is no time with units; sum over that, or select one",
                    dimension.name()
                )));
            }
        }
        let grid = LatLon { latitudes, longitudes };
        Ok(Self { dataset, variable, grid, roles, reversed: [southward, westward], fill: f64::NAN })
    }

    pub(super) fn coordinate(&self, wanted: Role) -> Option<Variable<'a>> {
        let axis = self.roles.iter().position(|&role| role == wanted)?;
        role(self.dataset, &self.variable.dimensions()[axis]).1
    }

    /// Whether single precision holds its values exactly.
    pub(super) fn is_single(&self) -> bool {
        let packing = Packing::of(&self.variable);
        self.variable.vartype() == NcVariableType::Float(FloatType::F32)
            && (packing.scale, packing.offset) == (1.0, 0.0)
    }

    /// Whole chunks, so that none is unpacked twice.
    fn tile(&self) -> Vec<usize> {
        let lengths: Vec<usize> = self.variable.dimensions().iter().map(netcdf::Dimension::len).collect();
        let mut tile = self.variable.chunking().ok().flatten().unwrap_or_else(|| vec![1; lengths.len()]);
        for axis in (0..tile.len()).rev() {
            let room = (TILE / tile.iter().product::<usize>().max(1)).max(1);
            tile[axis] = (tile[axis] * room).min(lengths[axis]).max(1);
        }
        tile
    }

    /// Gives each sink the maps of its time, an index. With `times_are_slots` one sink takes all, as its slots.
    pub(super) fn read<S: Sink>(&self, sinks: &mut [(usize, S)], times_are_slots: bool) -> Result<()> {
        let role = |&role: &Role| if times_are_slots && role == Role::Time { Role::Slot } else { role };
        let roles: Vec<Role> = self.roles.iter().map(role).collect();
        let (tile, dimensions) = (self.tile(), self.variable.dimensions());
        let counts: Vec<usize> =
            dimensions.iter().zip(&tile).map(|(dimension, tile)| dimension.len().div_ceil(*tile)).collect();
        let largest: f64 = tile.iter().map(|&length| length as f64).product();
        if largest > TILE as f64 {
            require_memory(
                16.0 * largest,
                &format!("write {} in smaller chunks", self.dataset.path().display()),
            )?;
        }
        let (mut singles, mut doubles) = (Vec::<f32>::new(), Vec::<f64>::new());
        for index in ndarray::indices(counts) {
            let range = |axis: usize| {
                index[axis] * tile[axis]..((index[axis] + 1) * tile[axis]).min(dimensions[axis].len())
            };
            let ranges: Vec<Range<usize>> = (0..tile.len()).map(range).collect();
            let block = Block::of(&roles, &ranges);
            if sinks.iter().all(|(time, _)| !block.times.0.contains(time)) {
                continue;
            }
            halt::check();
            let size = ranges.iter().map(Range::len).product();
            let outcome = if self.is_single() {
                singles.resize(size, 0.0);
                self.variable
                    .get_values_into(&mut singles, &ranges[..])
                    .map(|()| self.hand_out(&block, &singles, sinks))
            } else {
                doubles.resize(size, 0.0);
                self.variable
                    .get_values_into(&mut doubles, &ranges[..])
                    .map(|()| self.hand_out(&block, &doubles, sinks))
            };
            outcome.map_err(|error| self.dataset.unreadable(&self.variable, error))?;
        }
        Ok(())
    }

    fn hand_out<T: Copy + Into<f64> + Sync, S: Sink>(
        &self,
        block: &Block,
        stored: &[T],
        sinks: &mut [(usize, S)],
    ) {
        let (packing, [rows, columns]) = (Packing::of(&self.variable), self.grid.shape());
        let Block { times, slots, north, east } = block;
        // Where time runs fastest, neighbours share their cache lines, so a few take their rows together.
        sinks.par_chunks_mut(16).for_each(|sinks| {
            let mut values = vec![0.0; east.0.len()];
            for (slot, row) in slots.0.clone().flat_map(|slot| north.0.clone().map(move |row| (slot, row))) {
                for (time, sink) in sinks.iter_mut().filter(|(time, _)| times.0.contains(time)) {
                    let start = [(times, *time), (slots, slot), (north, row)]
                        .map(|((range, stride), at)| (at - range.start) * stride);
                    for (value, &number) in
                        values.iter_mut().zip(stored[start.iter().sum()..].iter().step_by(east.1))
                    {
                        *value = packing.unpack(number.into());
                        if value.is_nan() && !number.into().is_nan() {
                            *value = self.fill;
                        }
                    }
                    if self.reversed[1] {
                        values.reverse();
                    }
                    let row = if self.reversed[0] { rows - 1 - row } else { row };
                    let first = if self.reversed[1] { columns - east.0.end } else { east.0.start };
                    sink.take(slot, row * columns + first, &values);
                }
            }
        });
    }
}

/// A tile's indices along each axis, with that axis's stride in it.
struct Block {
    times: (Range<usize>, usize),
    slots: (Range<usize>, usize),
    north: (Range<usize>, usize),
    east: (Range<usize>, usize),
}

impl Block {
    fn of(roles: &[Role], ranges: &[Range<usize>]) -> Self {
        let along = |wanted: Role| match roles.iter().position(|&role| role == wanted) {
            Some(axis) => (ranges[axis].clone(), ranges[axis + 1..].iter().map(Range::len).product()),
            None => (0..1, 1),
        };
        Self {
            times: along(Role::Time),
            slots: along(Role::Slot),
            north: along(Role::Latitude),
            east: along(Role::Longitude),
        }
    }
}

/// The map that `key` names, or else the first of the `usual` ones, or else the only one.
pub(super) fn find<'a>(
    dataset: &'a Dataset,
    (key, named): (&str, Option<&str>),
    usual: &[&str],
) -> Result<Planes<'a>> {
    let maps: Vec<String> =
        dataset.variables().filter(|one| is_map(dataset, one)).map(|one| one.name()).collect();
    let only = maps.first().filter(|_| maps.len() == 1).map(String::as_str);
    let name = named.or_else(|| usual.iter().copied().find(|name| dataset.variable(name).is_some())).or(only);
    match name.and_then(|name| dataset.variable(name)) {
        Some(variable) => Planes::new(dataset, variable),
        None if maps.is_empty() => {
            Err(dataset.error("has no variable along coordinates `lat` and `lon`; regrid it to those"))
        }
        None => Err(dataset.error(format!("say which of {} to read with `{key}.variable`", maps.join(", ")))),
    }
}
