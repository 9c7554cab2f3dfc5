//! A field as a NetCDF variable.

use super::{Gridded, bounds, describe};
use crate::Result;
use crate::io::cf::{self, Dataset};
use crate::io::judge::is_fill;
use crate::io::{Column, ReadOptions, calendar, units};
use crate::space::field::{Map, Spans};
use ndarray::Array3;
use netcdf::Variable;

/// One of a variable's dimensions, put in ascending order.
#[derive(Default)]
struct Axis {
    coordinates: Vec<f64>,
    /// For each coordinate, how far along the flat array its values lie.
    offsets: Vec<usize>,
    spans: Spans,
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Time,
    Position,
    /// Of a map on a grid of latitudes.
    Longitude,
}

pub(super) fn read(dataset: &Dataset, options: &ReadOptions) -> Result<Gridded> {
    let field = field(dataset, options)?;
    let name = field.name();
    if field.len() == 0 {
        return Err(dataset.error(format!("`{name}` is empty")));
    }
    let mut warnings: Vec<String> = sums(&field).into_iter().collect();
    let axes = axes(dataset, &field, options, &mut warnings)?;
    warnings.extend(options.unused_in_netcdf(&["value", "time", "position", "latitude"]));
    let mut numbers = dataset.numbers(&field)?;
    let is_gap = |value: f64| !value.is_finite() || is_fill(value) || options.present(value).is_none();
    numbers.iter_mut().filter(|number| is_gap(**number)).for_each(|number| *number = f64::NAN);
    for index in super::fills(numbers.iter().copied(), options, &mut warnings) {
        numbers[index] = f64::NAN;
    }
    let offset = |axis: &Axis, index: usize| axis.offsets.get(index).copied().unwrap_or(0);
    let shape = axes.each_ref().map(|axis| axis.offsets.len().max(1));
    let [time, position, longitude] = axes;
    let values = Array3::from_shape_fn(shape, |(t, x, east)| {
        numbers[offset(&time, t) + offset(&position, x) + offset(&longitude, east)]
    });
    let gap = values.indexed_iter().find(|(_, value)| value.is_nan()).map(|((t, x, _), _)| {
        let at = describe(time.coordinates.get(t).copied(), position.coordinates.get(x).copied(), options);
        format!("`{name}` is missing or infinite at {at}; a field can have no gaps")
    });
    let (values, map) = match &gap {
        _ if longitude.coordinates.len() > 1 => {
            let map = Map::new(values, &longitude.coordinates, &longitude.spans.ends);
            (map.zonal_mean(), Some(map))
        }
        Some(gap) => return Err(dataset.error(gap)),
        None => (values.remove_axis(ndarray::Axis(2)), None),
    };
    Ok(Gridded {
        times: time.coordinates,
        positions: position.coordinates,
        values,
        unit: cf::text(&field, "units").as_deref().map(units::canonical),
        periods: time.spans,
        stretches: position.spans,
        map,
        gap,
        warnings,
    })
}

/// A warning if the values are amounts, whose mean is not what the run needs.
fn sums(field: &Variable) -> Option<String> {
    let methods =
        cf::text(field, "cell_methods").filter(|methods| methods.split(' ').any(|word| word == "sum"))?;
    Some(format!(
        "`{}` holds sums (`{methods}`), but is taken as a rate per unit of area and time; divide each value by \
         the size of its cell or period",
        field.name()
    ))
}

/// The axis of each [`Role`]; an empty one where `field` has none.
fn axes(
    dataset: &Dataset,
    field: &Variable,
    options: &ReadOptions,
    warnings: &mut Vec<String>,
) -> Result<[Axis; 3]> {
    let name = field.name();
    let mut axes: [Option<Axis>; 3] = Default::default();
    let mut stride = 1usize;
    for dimension in field.dimensions().iter().rev().filter(|dimension| dimension.len() > 1) {
        let coordinate = coordinate(dataset, &dimension.name())?;
        let role = match () {
            () if is_time(&coordinate, options) => Role::Time,
            () if options.by_latitude && is_longitude(&coordinate) => Role::Longitude,
            () => Role::Position,
        };
        if axes[role as usize].is_some() {
            let all: Vec<String> = field.dimensions().iter().map(netcdf::Dimension::name).collect();
            let remedy = "average it so that only time and one position are left, or on the globe a map";
            return Err(dataset.error(format!("`{name}` varies along {}; {remedy}", all.join(", "))));
        }
        axes[role as usize] = Some(axis(dataset, &coordinate, role, stride, options, warnings)?);
        stride = stride.saturating_mul(dimension.len());
    }
    if axes[Role::Longitude as usize].is_some() && axes[Role::Position as usize].is_none() {
        return Err(dataset.error(format!("`{name}` varies with longitude, and the grid is in latitude")));
    }
    // A lone time matters only where its bounds say how long the value lasts.
    let lone = (field.dimensions().iter().filter(|dimension| options.dated && dimension.len() == 1))
        .filter_map(|dimension| coordinate(dataset, &dimension.name()).ok())
        .find(|coordinate| is_time(coordinate, options) && bounds::variable(dataset, coordinate).is_some());
    if let (slot @ None, Some(time)) = (&mut axes[Role::Time as usize], lone) {
        *slot = axis(dataset, &time, Role::Time, 0, options, warnings).ok();
    }
    Ok(axes.map(Option::unwrap_or_default))
}

fn axis(
    dataset: &Dataset,
    coordinate: &Variable,
    role: Role,
    stride: usize,
    options: &ReadOptions,
    warnings: &mut Vec<String>,
) -> Result<Axis> {
    let (name, unit) = (coordinate.name(), cf::text(coordinate, "units"));
    let (numbers, factor) = match role {
        Role::Time => (times(dataset, coordinate, options)?, options.time_factor(unit.as_deref())),
        Role::Position => (positions(dataset, coordinate, options)?, options.length_factor(unit.as_deref())),
        Role::Longitude => (dataset.numbers(coordinate)?, 1.0),
    };
    let order = ascending(&numbers)
        .ok_or_else(|| dataset.error(format!("the coordinate `{name}` has missing or repeated values")))?;
    let mut spans = Spans::default();
    if let Some(bounds) = bounds::variable(dataset, coordinate) {
        let ends = match role {
            Role::Time if options.dated => bounds::instants(dataset, &bounds, coordinate)?,
            _ => dataset.numbers(&bounds)?.into_iter().map(|end| end * factor).collect(),
        };
        let pair = |&index: &usize| match [ends[2 * index], ends[2 * index + 1]] {
            [from, to] if from > to => [to, from],
            pair => pair,
        };
        spans = Spans { ends: order.iter().map(pair).collect(), are_stated: true };
        let has_widths = spans.ends.iter().all(|[from, to]| from < to && to - from <= 360.0);
        if spans.ends.iter().all(|[from, to]| from == to) {
            spans = Spans::default();
        } else if !(if role == Role::Longitude { has_widths } else { spans.are_in_order() }) {
            warnings.push(format!(
                "the bounds `{}` overlap or are missing, so `{name}` alone places the values",
                bounds.name()
            ));
            spans = Spans::default();
        }
    } else if let Some(bounds) = cf::text(coordinate, "bounds").filter(|_| role == Role::Time) {
        warnings.push(format!("there are no bounds `{bounds}` with a start and an end for each time, so `{name}` alone places the values"));
    }
    Ok(Axis {
        coordinates: order.iter().map(|&index| numbers[index]).collect(),
        offsets: order.iter().map(|index| index.saturating_mul(stride)).collect(),
        spans,
    })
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

/// The order that sorts `numbers`; `None` if one is repeated or not finite.
fn ascending(numbers: &[f64]) -> Option<Vec<usize>> {
    let mut order: Vec<usize> = (0..numbers.len()).collect();
    order.sort_by(|&a, &b| numbers[a].total_cmp(&numbers[b]));
    let is_valid =
        numbers.iter().all(|x| x.is_finite()) && order.is_sorted_by(|&a, &b| numbers[a] < numbers[b]);
    is_valid.then_some(order)
}
