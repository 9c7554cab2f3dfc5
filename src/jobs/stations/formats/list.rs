//! A table of stations and where they stand.

use super::columns::{ELEVATION, QuantityColumn, station_name};
use crate::Result;
use crate::io::{Column, Quantity, ReadOptions, Row, Table, Text};
use crate::jobs::stations::StationPlace;
use std::collections::HashMap;

/// The stations that have coordinates, in the file's order. One without is an error if `all_needed`.
pub(crate) fn read_list(text: &Text, options: &ReadOptions, all_needed: bool) -> Result<Vec<StationPlace>> {
    let names = [Column::STATION.aliases, &["id", "name"]].concat();
    let elevations = [ELEVATION.aliases, &["altitude", "alt", "height"]].concat();
    let wanted = [
        Column::text("station", &names).required(),
        Column::LATITUDE.required(),
        Column::LONGITUDE.required(),
        Column::number("elevation", &elevations),
    ];
    options.check_columns(&Column::names(&wanted))?;
    let table = Table::find(text, &wanted, options)?;
    let station = table.require("station")?;
    let elevation = QuantityColumn::find(&table, "elevation", Quantity::Length, None)?;
    let mut places = Vec::new();
    let mut seen = HashMap::new();
    table.for_each_row(|row| {
        let name = station_name(row, Some(station))?
            .ok_or_else(|| text.error(row.line, "the station has no name; give it one"))?;
        let Some(position) = position(&table, row)? else {
            let problem = "has no coordinates; give its latitude and longitude";
            return if all_needed { Err(row.error(station, problem)) } else { Ok(()) };
        };
        let place = StationPlace { name, elevation: elevation.ground(row)?, ..position };
        let &mut (index, line) = seen.entry(place.name.clone()).or_insert((places.len(), row.line));
        match places.get(index) {
            None => places.push(place),
            Some(earlier) if *earlier == place => {}
            Some(_) => {
                return Err(row.error(station, format!("is at another place on line {line}; keep one")));
            }
        }
        Ok(())
    })?;
    Ok(places)
}

/// The row's latitude and longitude, if it has both. A list has no row to spare, so a wrong one is refused.
fn position(table: &Table, row: &Row) -> Result<Option<StationPlace>> {
    let (Some(north), Some(east)) = (table.column("latitude"), table.column("longitude")) else {
        return Ok(None);
    };
    let (Some(latitude), Some(longitude)) = (row.number(north)?, row.number(east)?) else { return Ok(None) };
    let column = if latitude.abs() > 90.0 { north } else { east };
    StationPlace::checked(latitude, longitude)
        .map(Some)
        .map_err(|problem| row.error(column, format!("is wrong: {problem}")))
}
