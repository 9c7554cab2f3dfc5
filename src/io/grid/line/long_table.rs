//! A field as a table with one row for each time and position.

use super::{Gridded, describe};
use crate::io::row_units::RowUnits;
use crate::io::text::excerpt;
use crate::io::{Column, Flags, ReadOptions, Table, Text, summary_caution, units};
use crate::space::field::{Map, Spans};
use crate::{Error, Result};
use ndarray::{Array3, Axis};

struct Point {
    /// Time, position and longitude; 0 for one that the table does not have.
    at: [f64; 3],
    value: f64,
    line: usize,
}

pub(super) fn read(text: &Text, options: &ReadOptions) -> Result<Gridded> {
    let value = Column::number("value", &[]);
    let wanted = [Column::TIME, Column::POSITION, value, Column::LATITUDE, Column::LONGITUDE, Column::UNIT];
    options.check_columns(&Column::names(&wanted))?;
    let table = Table::find(text, &wanted, options)?;
    let position = options.coordinates().into_iter().find_map(|name| table.column(name));
    if !table.has_time() && position.is_none() {
        return Err(table.lacks("position"));
    }
    let value = value_column(&table, options)?;
    let mut units = RowUnits::new(&table, value);

    let longitude = table.column("longitude").filter(|_| options.by_latitude && position.is_some());
    let mut points = Vec::new();
    let mut flags = Flags::of_table(&table, &[value])?;
    let mut is_flagged = false;
    let mut summaries = Vec::new();
    table.for_each_row(|row| {
        if row.is_summary() {
            summaries.push(row.line);
            return Ok(());
        }
        is_flagged |= flags.reject(|column| row.cell(column));
        let finite = |number: Option<f64>, name| {
            // Adding zero makes −0 and 0 one coordinate.
            let gap = || {
                text.error(row.line, format!("the {name} is missing or infinite; a field can have no gaps"))
            };
            number.filter(|number| number.is_finite()).map(|number| number + 0.0).ok_or_else(gap)
        };
        let time = if table.has_time() { finite(row.time()?, "time")? } else { 0.0 };
        let position = if position.is_some() { finite(row.measured(position)?, "position")? } else { 0.0 };
        let [factor, _] = units.factors(row)?;
        let value = finite(row.measured(value)?.map(|value| value * factor), "value")?;
        let east =
            longitude.and_then(|column| row.measured(column).ok()?).map_or(f64::NAN, |east| east + 0.0);
        points.push(Point { at: [time, position, east], value, line: row.line });
        Ok(())
    })?;
    if points.is_empty() {
        return Err(table.error("there are no rows under the header"));
    }

    let mut warnings = table.cautions();
    warnings.extend(summary_caution(&summaries));
    if is_flagged || flags.are_unknown() {
        warnings.push(format!(
            "its flags in `{}` are not followed, as a field can have no gaps; remove the rows that are not to be \
             used, and then that column",
            flags.names().join(", ")
        ));
    }
    if let Some(&index) = super::fills(points.iter().map(|point| point.value), options, &mut warnings).first()
    {
        let Point { value, line, .. } = points[index];
        return Err(text.error(
            line,
            format!(
                "{value} is a fill value; a field can have no gaps, so remove the row or give it a value"
            ),
        ));
    }

    let order = |a: f64, b: f64| a.total_cmp(&b);
    points
        .sort_by(|a, b| order(a.at[0], b.at[0]).then(order(a.at[1], b.at[1])).then(order(a.at[2], b.at[2])));
    // Places along a line have longitudes too, but one for each latitude.
    let is_map = points.iter().all(|point| point.at[2].is_finite())
        && points.windows(2).any(|pair| pair[0].at[..2] == pair[1].at[..2]);
    if !is_map {
        points.iter_mut().for_each(|point| point.at[2] = 0.0);
    }
    let named = |[time, x, east]: [f64; 3]| {
        let place = describe(table.has_time().then_some(time), position.map(|_| x), options);
        if is_map { format!("{place} at longitude {east}") } else { place }
    };
    if let Some([first, second]) = points.windows(2).find(|pair| pair[0].at == pair[1].at) {
        let problem = format!("line {} already has a value for {}; keep one", first.line, named(first.at));
        return Err(text.error(second.line, problem));
    }
    let [times, positions, longitudes] = [0, 1, 2].map(|axis| {
        let mut coordinates: Vec<f64> = points.iter().map(|point| point.at[axis]).collect();
        coordinates.sort_by(f64::total_cmp);
        coordinates.dedup();
        coordinates
    });
    let rectangle = times.iter().flat_map(|&time| positions.iter().map(move |&x| (time, x)));
    let rectangle = rectangle.flat_map(|(time, x)| longitudes.iter().map(move |&east| [time, x, east]));
    if let Some((_, gap)) =
        rectangle.enumerate().find(|&(i, at)| points.get(i).is_none_or(|point| point.at != at))
    {
        let problem = format!("has no value for {}; give one for every position at every time", named(gap));
        return Err(Error::input(text.path(), problem));
    }
    let shape = (times.len(), positions.len(), longitudes.len());
    let values =
        Array3::from_shape_fn(shape, |(t, x, east)| points[(t * shape.1 + x) * shape.2 + east].value);
    let (values, map) = if is_map {
        let map = Map::new(values, &longitudes, &[]);
        (map.zonal_mean(), Some(map))
    } else {
        (values.remove_axis(Axis(2)), None)
    };
    let unit = units.common.as_deref().map(units::canonical);
    let ends = |span: [f64; 2]| times.iter().map(|time| span.map(|offset| time + offset)).collect();
    let periods = table.span_of_mean(value).map(|span| Spans { ends: ends(span), are_stated: false });
    let periods = periods.filter(Spans::are_in_order).unwrap_or_default();
    Ok(Gridded { times, positions, values, unit, periods, map, warnings, ..Gridded::default() })
}

/// The one that is named, or else the only one that is no coordinate and holds numbers.
fn value_column(table: &Table, options: &ReadOptions) -> Result<usize> {
    let mut others: Vec<usize> = table.other_columns().take(12).collect();
    if table.column("value").is_none() && others.len() > 1 {
        let mut numeric = vec![false; others.len()];
        table.for_each_row(|row| {
            for (numeric, &column) in numeric.iter_mut().zip(&others) {
                *numeric = *numeric || row.holds_number(column);
            }
            Ok(())
        })?;
        let mut numeric = numeric.into_iter();
        others.retain(|_| numeric.next() == Some(true));
    }
    match (table.column("value"), &others[..]) {
        (Some(column), _) | (None, &[column]) => Ok(column),
        (None, []) => Err(table.error("has no numbers but its coordinates; add a column `value`")),
        (None, _) => {
            let names: Vec<String> =
                others.iter().filter_map(|&column| table.names().nth(column)).map(excerpt).collect();
            Err(table.error(super::several(&names, options)))
        }
    }
}
