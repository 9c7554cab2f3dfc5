//! A latitude and a longitude for every cell: from variables, a rotated pole, or IOAPI's projection.

use super::auxiliary::Alignment;
use super::catalogue::{Catalogue, CatalogueEntry};
use super::shape::Geography;
use super::{Auxiliary, AxisRole, CellPlacement, CoordinateHints, Dimension, Staggering, VariableShape};
use crate::Result;
use crate::io::grid::axis::is_in_radians;
use crate::io::in_si;
use crate::space::Mesh;
use crate::space::projection::{Conformal, unrotate};
use std::f64::consts::{FRAC_PI_2, TAU};
use std::sync::Arc;

/// The radius of the sphere of IOAPI and WRF, m.
const MODEL_EARTH: f64 = 6_370_000.0;

/// A latitude or a longitude that fits the variable.
struct GeographicVariable<'c, 'a> {
    role: AxisRole,
    entry: &'c CatalogueEntry<'a>,
    fit: Alignment,
}

/// Gives `shape` its geography, unless its axes are its true coordinates.
pub(super) fn find(
    catalogue: &Catalogue,
    entry: &CatalogueEntry,
    shape: &mut VariableShape,
    hints: CoordinateHints,
) -> Result<()> {
    let is_named = |roles: [AxisRole; 2]| roles.iter().any(|role| hints.coordinates.contains_key(role));
    let is_asked_for = is_named([AxisRole::Latitude, AxisRole::Longitude]);
    if is_named([AxisRole::Y, AxisRole::Position]) && !is_asked_for {
        return Ok(());
    }
    let Some(geography) = locate(catalogue, entry, shape, hints)? else { return Ok(()) };
    let axes: Vec<&Dimension> = geography.dimensions.iter().map(|&index| &shape.dimensions[index]).collect();
    if repeats(&geography.mesh, &axes) && !is_asked_for {
        return Ok(());
    }
    if hints.placement == CellPlacement::ByDistances
        && !is_asked_for
        && are_distances(&axes, entry.text("grid_mapping").is_some())
    {
        shape.has_other_geography = true;
        return Ok(());
    }
    for &index in &geography.dimensions {
        let Dimension { name, length, .. } = std::mem::take(&mut shape.dimensions[index]);
        shape.dimensions[index] = Dimension { name, length, ..Default::default() };
    }
    shape.geography = Some(geography);
    Ok(())
}

/// Finds the cells' places by what the config names, or else by the attribute `coordinates`, by a projection, or by
/// whatever fits.
fn locate(
    catalogue: &Catalogue,
    entry: &CatalogueEntry,
    shape: &mut VariableShape,
    hints: CoordinateHints,
) -> Result<Option<Geography>> {
    let named = |other: &CatalogueEntry| {
        hints.coordinates.iter().find(|(_, name)| *name == other.name).map(|found| *found.0)
    };
    let fitting = catalogue.numeric().filter(|other| other.name != entry.name).filter_map(|other| {
        let role = named(other)
            .or_else(|| AxisRole::geographic(&other.variable))
            .filter(|role| role.is_geographic())?;
        let fit = Alignment::of(other, &shape.dimensions, hints.members, Staggering::Forbidden)?
            .at_last_time(&shape.dimensions);
        (!fit.dimensions().is_empty()).then_some(GeographicVariable { role, entry: other, fit })
    });
    let mut found: Vec<GeographicVariable> = fitting.collect();
    let attribute = entry.text("coordinates").unwrap_or_default();
    let is_listed =
        |other: &CatalogueEntry| attribute.split_whitespace().any(|name| name == other.variable.name());
    let rank = |one: &GeographicVariable| {
        if named(one.entry).is_some() { 0 } else { 2 - usize::from(is_listed(one.entry)) }
    };
    let best = [AxisRole::Latitude, AxisRole::Longitude]
        .map(|role| found.iter().filter(|one| one.role == role).map(rank).min());
    found.retain(|one| Some(rank(one)) == best[usize::from(one.role == AxisRole::Longitude)]);

    let has_axes = shape.find(AxisRole::Latitude).is_some() && shape.find(AxisRole::Longitude).is_some();
    let of = |role| found.iter().filter(move |one| one.role == role);
    let pairs =
        of(AxisRole::Latitude).flat_map(|north| of(AxisRole::Longitude).map(move |east| [north, east]));
    let is_pair = |[north, east]: &[&GeographicVariable; 2]| {
        north.fit.dimensions() == east.fit.dimensions() && (north.fit.dimensions().len() > 1 || !has_axes)
    };
    let mut pairs: Vec<[&GeographicVariable; 2]> = pairs.filter(is_pair).collect();
    let most = pairs.iter().map(|pair| pair[0].fit.dimensions().len()).max();
    pairs.retain(|pair| Some(pair[0].fit.dimensions().len()) == most);

    let is_stated = best.contains(&Some(0)) || best == [Some(1); 2] && !pairs.is_empty();
    if !is_stated && let Some(projected) = projected(catalogue, entry, shape)? {
        return Ok(Some(projected));
    }
    match pairs[..] {
        [] => Ok(None),
        [pair] => read(pair, shape).map(Some),
        _ => {
            let names: Vec<&str> = found.iter().map(|one| one.entry.name).collect();
            shape.doubt = Some(format!(
                "may lie at any of `{}`; name its latitude and longitude in `ensemble.coordinates`",
                names.join("`, `")
            ));
            Ok(None)
        }
    }
}

fn read(pair: [&GeographicVariable; 2], shape: &mut VariableShape) -> Result<Geography> {
    let dimensions = pair[0].fit.dimensions();
    let mut own = shape.dimensions.clone();
    let mut cells = 1;
    for &index in dimensions.iter().rev() {
        own[index].stride = cells;
        cells *= own[index].length;
    }
    let values = |one: &GeographicVariable| -> Result<Vec<f64>> {
        let values = Auxiliary::new(Arc::new(one.entry.numbers()?), &one.fit, &own);
        Ok((0..cells).map(|cell| values.at(cell)).collect())
    };
    let mut north = values(pair[0])?;
    let mut east = values(pair[1])?;
    let exceeds = |values: &[f64], limit: f64| values.iter().any(|value| value.abs() > limit * 1.0001);
    let has_no_unit =
        pair.iter().all(|one| one.entry.text("units").is_none_or(|unit| unit == "1" || unit == "unitless"));
    let seem_radians = has_no_unit && !exceeds(&north, FRAC_PI_2) && !exceeds(&east, TAU);
    let sources = pair.map(|one| one.entry.name.to_owned());
    if seem_radians {
        let [north, east] = &sources;
        shape.warning = Some(format!(
            "`{north}` and `{east}` have no `units` and are small, so they are taken for radians; give them `units`"
        ));
    }
    for (values, one) in [&mut north, &mut east].into_iter().zip(pair) {
        if seem_radians || is_in_radians(&one.entry.variable) {
            values.iter_mut().for_each(|value| *value = value.to_degrees());
        }
    }
    if exceeds(&north, 90.0) {
        return Err(pair[0]
            .entry
            .error("has latitudes beyond 90; give degrees north, or mark them with `_FillValue`"));
    }
    let centres = north.into_iter().zip(east).map(<[f64; 2]>::from).collect();
    Ok(geography(centres, dimensions, shape, sources.to_vec()))
}

fn geography(
    centres: Vec<[f64; 2]>,
    dimensions: Vec<usize>,
    shape: &VariableShape,
    sources: Vec<String>,
) -> Geography {
    let lengths: Vec<usize> = dimensions.iter().map(|&index| shape.dimensions[index].length).collect();
    Geography { mesh: Arc::new(Mesh::new(centres, &lengths)), dimensions, sources }
}

/// The geography over the dimensions `rows` and `columns`, in the file's order. `centre` takes an index along each.
fn tabulate(
    shape: &VariableShape,
    [rows, columns]: [usize; 2],
    source: &str,
    centre: impl Fn(usize, usize) -> [f64; 2],
) -> Geography {
    let [slow, fast] = [rows.min(columns), rows.max(columns)];
    let width = shape.dimensions[fast].length;
    let at = |cell: usize| {
        if rows == slow { centre(cell / width, cell % width) } else { centre(cell % width, cell / width) }
    };
    let centres = (0..shape.dimensions[slow].length * width).map(at).collect();
    geography(centres, vec![slow, fast], shape, vec![source.to_owned()])
}

fn projected(
    catalogue: &Catalogue,
    entry: &CatalogueEntry,
    shape: &VariableShape,
) -> Result<Option<Geography>> {
    let mapping = entry.text("grid_mapping").and_then(|name| catalogue.find(&name));
    match mapping.filter(|one| one.text("grid_mapping_name").as_deref() == Some("rotated_latitude_longitude"))
    {
        Some(mapping) => rotated(catalogue, entry, mapping, shape),
        None => Ok(ioapi(entry, shape)),
    }
}

fn rotated(
    catalogue: &Catalogue,
    entry: &CatalogueEntry,
    mapping: &CatalogueEntry,
    shape: &VariableShape,
) -> Result<Option<Geography>> {
    let axis = |standard_name: &str, name: &str, roles: [AxisRole; 2]| {
        shape.dimensions.iter().enumerate().filter(|(_, dimension)| dimension.length > 1).find_map(
            |(index, dimension)| {
                let own = catalogue.namesake(entry, dimension)?;
                let is_it = own.text("standard_name").as_deref() == Some(standard_name)
                    || dimension.name.ends_with(name)
                    || dimension.role.is_some_and(|role| roles.contains(&role));
                is_it.then_some((index, own))
            },
        )
    };
    let north = axis("grid_latitude", "rlat", [AxisRole::Y, AxisRole::Latitude]);
    let east = axis("grid_longitude", "rlon", [AxisRole::Position, AxisRole::Longitude]);
    let Some(((rows, north), (columns, east))) = north.zip(east) else { return Ok(None) };
    let number =
        |name: &str| mapping.number(name).ok_or_else(|| mapping.error(&format!("has no `{name}`; add it")));
    let pole = [number("grid_north_pole_latitude")?, number("grid_north_pole_longitude")?];
    let turn = mapping.number("north_pole_grid_longitude").unwrap_or(0.0);
    let north = north.numbers()?;
    let east = east.numbers()?;
    let centre = |row: usize, column: usize| unrotate([north[row], east[column] - turn], pole);
    Ok(Some(tabulate(shape, [rows, columns], mapping.name, centre)))
}

/// The grid that the global attributes of an IOAPI file describe, as CMAQ's do.
fn ioapi(entry: &CatalogueEntry, shape: &VariableShape) -> Option<Geography> {
    let number = |name: &str| entry.dataset().number(name);
    let find = |name: &str| {
        shape.dimensions.iter().position(|dimension| dimension.name == name && dimension.length > 1)
    };
    let dimensions = [find("ROW")?, find("COL")?];
    let corner = [number("XORIG")?, number("YORIG")?];
    let step = [number("XCELL")?, number("YCELL")?];
    let alpha = number("P_ALP")?;
    let beta = number("P_BET")?;
    let meridian = number("P_GAM")?;
    let origin = [number("YCENT")?, number("XCENT")?];
    let projection = match number("GDTYP")? as i64 {
        1 => None,
        2 => Some(Conformal::lambert([alpha, beta], meridian)),
        6 => Some(Conformal::polar(alpha.signum(), beta, meridian)),
        7 => Some(Conformal::mercator(alpha, meridian)),
        _ => return None,
    };
    let centre = |row: usize, column: usize| {
        let x = corner[0] + (column as f64 + 0.5) * step[0];
        let y = corner[1] + (row as f64 + 0.5) * step[1];
        projection.map_or([y, x], |projection| {
            let origin = projection.project(origin);
            projection.unproject([origin[0] + x / MODEL_EARTH, origin[1] + y / MODEL_EARTH])
        })
    };
    Some(tabulate(shape, dimensions, "IOAPI's projection", centre))
}

/// Whether `mesh` only repeats a latitude and a longitude along these `axes`.
fn repeats(mesh: &Mesh, axes: &[&Dimension]) -> bool {
    let [slow, fast] = axes else { return false };
    let both = |cell: usize| [slow.coordinates[cell / fast.length], fast.coordinates[cell % fast.length]];
    let cells = 0..slow.length * fast.length;
    match (slow.role, fast.role) {
        (Some(AxisRole::Latitude), Some(AxisRole::Longitude)) => mesh.matches(cells.map(both)),
        (Some(AxisRole::Longitude), Some(AxisRole::Latitude)) => {
            mesh.matches(cells.map(both).map(|[east, north]| [north, east]))
        }
        _ => false,
    }
}

/// Whether `axes` measure the way along a track or across a projection, and do not merely count cells.
fn are_distances(axes: &[&Dimension], is_projected: bool) -> bool {
    let measures = |axis: &&Dimension| {
        let is_length = axis.unit.as_deref().and_then(in_si).is_some_and(|(unit, _)| unit == "m");
        let counts = axis.coordinates.windows(2).all(|pair| pair[1] - pair[0] == 1.0);
        let is_track = axes.len() == 1 && AxisRole::of_name(&axis.name) == Some(AxisRole::Position);
        matches!(axis.role, Some(AxisRole::Y | AxisRole::Position))
            && (is_length || is_projected || !counts || is_track)
    };
    axes.iter().all(measures)
}
