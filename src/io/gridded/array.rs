//! A field as a NetCDF variable.

use super::{Gridded, describe};
use crate::Result;
use crate::io::cf::{self, Dataset};
use crate::io::series::is_fill;
use crate::io::{Column, ReadOptions, calendar, units};
use ndarray::Array2;
use netcdf::Variable;

/// One of a variable's dimensions, put in ascending order.
#[derive(Default)]
struct Axis {
    coordinates: Vec<f64>,
    /// For each coordinate, how far along the flat array its values lie.
    offsets: Vec<usize>,
}

pub(super) fn read(dataset: &Dataset, options: &ReadOptions) -> Result<Gridded> {
    let field = field(dataset, options)?;
    let name = field.name();
    if field.len() == 0 {
        return Err(dataset.error(format!("`{name}` is empty")));
    }
    let (mut time, mut position) = (None, None);
    let mut stride = 1usize;
    for dimension in field.dimensions().iter().rev().filter(|dimension| dimension.len() > 1) {
        let coordinate = coordinate(dataset, &dimension.name())?;
        let is_time = is_time(&coordinate, options);
        let slot = if is_time { &mut time } else { &mut position };
        if slot.is_some() {
            let all: Vec<String> = field.dimensions().iter().map(netcdf::Dimension::name).collect();
            let remedy = "average it so that only time and one position are left";
            return Err(dataset.error(format!("`{name}` varies along {}; {remedy}", all.join(", "))));
        }
        if !is_time && options.by_latitude && is_longitude(&coordinate) {
            return Err(dataset.error(format!("`{name}` varies with longitude, and the grid is in latitude")));
        }
        let numbers = if is_time {
            times(dataset, &coordinate, options)?
        } else {
            positions(dataset, &coordinate, options)?
        };
        *slot = Some(sort(&numbers, stride).ok_or_else(|| {
            dataset.error(format!("the coordinate `{}` has missing or repeated values", coordinate.name()))
        })?);
        stride = stride.saturating_mul(dimension.len());
    }
    let [time, position] = [time, position].map(Option::unwrap_or_default);
    let numbers = dataset.numbers(&field)?;
    let offset = |axis: &Axis, index: usize| axis.offsets.get(index).copied().unwrap_or(0);
    let shape = (time.offsets.len().max(1), position.offsets.len().max(1));
    let values = Array2::from_shape_fn(shape, |(t, x)| numbers[offset(&time, t) + offset(&position, x)]);
    let is_gap = |value: f64| !value.is_finite() || is_fill(value) || options.present(value).is_none();
    if let Some(((t, x), _)) = values.indexed_iter().find(|&(_, &value)| is_gap(value)) {
        let at = describe(time.coordinates.get(t).copied(), position.coordinates.get(x).copied(), options);
        return Err(
            dataset.error(format!("`{name}` is missing or infinite at {at}; a field can have no gaps"))
        );
    }
    let unit = cf::text(&field, "units").as_deref().map(units::canonical);
    Ok(Gridded { times: time.coordinates, positions: position.coordinates, values, unit })
}

/// The variable that is named, or else the only one that is neither a coordinate nor its bounds.
fn field<'a>(dataset: &'a Dataset, options: &ReadOptions) -> Result<Variable<'a>> {
    if let Some(named) = dataset.find("value", &["value"], options)? {
        return Ok(named);
    }
    let helpers: Vec<String> = (dataset.variables())
        .flat_map(|variable| ["bounds", "climatology", "coordinates"].map(|name| cf::text(&variable, name)))
        .flatten()
        .collect();
    let is_field = |variable: &Variable| {
        let (name, dimensions) = (variable.name(), variable.dimensions());
        let is_coordinate = dimensions.iter().all(|dimension| dimension.name() == name);
        cf::is_numeric(variable)
            && !is_coordinate
            && !helpers.iter().flat_map(|list| list.split(' ')).any(|word| word == name)
    };
    let mut fields: Vec<Variable> = dataset.variables().filter(is_field).collect();
    match fields.len() {
        0 => Err(dataset.error("holds no variable that varies in time or position")),
        1 => Ok(fields.remove(0)),
        _ => {
            Err(dataset
                .error(super::several(&fields.iter().map(Variable::name).collect::<Vec<_>>(), options)))
        }
    }
}

fn coordinate<'a>(dataset: &'a Dataset, dimension: &str) -> Result<Variable<'a>> {
    let is_along = |variable: &Variable| matches!(variable.dimensions(), [only] if only.name() == dimension);
    dataset.variable(dimension).filter(is_along).ok_or_else(|| {
        dataset.error(format!("the dimension `{dimension}` has no coordinates; add a variable of that name"))
    })
}

fn is_time(coordinate: &Variable, options: &ReadOptions) -> bool {
    let name = coordinate.name();
    let says = |attribute, word| cf::text(coordinate, attribute).is_some_and(|text| text == word);
    match options.columns.get("time") {
        Some(mapped) => *mapped == name,
        None => {
            ["time", "t", "year", "date"].contains(&name.to_lowercase().as_str())
                || says("axis", "T")
                || says("standard_name", "time")
                || cf::text(coordinate, "units").is_some_and(|units| units.contains(" since "))
        }
    }
}

fn times(dataset: &Dataset, coordinate: &Variable, options: &ReadOptions) -> Result<Vec<f64>> {
    let (times, unit) = (dataset.times(coordinate, options.dated)?, cf::text(coordinate, "units"));
    let are_years = options.dated
        && coordinate.name().eq_ignore_ascii_case("year")
        && dataset.numbers(coordinate)?.iter().all(|year| year.fract() == 0.0)
        && unit.as_ref().is_none_or(|unit| !unit.contains(" since "));
    let factor = options.time_factor(unit.as_deref());
    let placed = |time| calendar::middle(time, "yearly").filter(|_| are_years).unwrap_or(time * factor);
    Ok(times.into_iter().map(placed).collect())
}

/// Refuses a coordinate, such as a month or a level, that does not say that it is a position.
fn positions(dataset: &Dataset, coordinate: &Variable, options: &ReadOptions) -> Result<Vec<f64>> {
    let (name, unit) = (coordinate.name(), cf::text(coordinate, "units"));
    let mut usual = Column::POSITION.aliases.iter().chain(&["position", "latitude", "lat", "lats", "y"]);
    let is_position = usual.any(|usual| usual.eq_ignore_ascii_case(&name))
        || options.coordinates().iter().any(|ours| options.columns.get(*ours) == Some(&name))
        || is_longitude(coordinate)
        || unit.as_ref().is_some_and(|unit| unit.ends_with("_north"))
        || cf::text(coordinate, "axis").is_some_and(|axis| axis == "X" || axis == "Y");
    if !is_position {
        let [position, time] = ["columns.position", "columns.time"].map(|key| options.key_of(key));
        return Err(dataset.error(format!(
            "the coordinate `{name}` is no known position or time; if it is one, name it in `{position}` or `{time}`"
        )));
    }
    let factor = options.length_factor(unit.as_deref());
    Ok(dataset.numbers(coordinate)?.into_iter().map(|position| position * factor).collect())
}

fn is_longitude(coordinate: &Variable) -> bool {
    ["lon", "longitude"].contains(&coordinate.name().to_lowercase().as_str())
        || cf::text(coordinate, "units").is_some_and(|units| units.ends_with("_east"))
}

/// `None` if a coordinate is repeated or not finite.
fn sort(numbers: &[f64], stride: usize) -> Option<Axis> {
    let mut order: Vec<usize> = (0..numbers.len()).collect();
    order.sort_by(|&a, &b| numbers[a].total_cmp(&numbers[b]));
    let coordinates: Vec<f64> = order.iter().map(|&index| numbers[index]).collect();
    let valid = coordinates.iter().all(|x| x.is_finite()) && coordinates.is_sorted_by(|a, b| a < b);
    valid.then(|| Axis {
        coordinates,
        offsets: order.iter().map(|index| index.saturating_mul(stride)).collect(),
    })
}
