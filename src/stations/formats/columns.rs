//! Columns that hold a physical quantity or a station's position.

use super::units::{Conversion, Quantity};
use crate::Result;
use crate::observation::formats::{Column, Row, Table};
use crate::stations::Place;

pub(super) const ELEVATION: Column =
    Column::number("elevation", &["elev", "station_elevation", "station_height", "ground"]);

/// A column, if the table has it, and how its numbers convert.
#[derive(Clone, Copy)]
pub(super) struct Measure {
    pub column: Option<usize>,
    conversion: Conversion,
}

impl Measure {
    pub(super) const ABSENT: Self = Self { column: None, conversion: Conversion::NONE };

    /// The header's unit counts first, then `unit`; with neither, the numbers are taken as they are.
    pub(super) fn find(table: &Table, name: &str, quantity: Quantity, unit: Option<&str>) -> Result<Self> {
        let Some(column) = table.column(name) else { return Ok(Self::ABSENT) };
        let conversion = match table.unit(column).or(unit) {
            None => Conversion::NONE,
            Some(unit) => quantity.conversion(unit).ok_or_else(|| {
                let unit: String = unit.escape_debug().take(40).collect();
                table.error(format!("`{unit}` is no known unit of {name}; use {}", quantity.choices()))
            })?,
        };
        Ok(Self { column: Some(column), conversion })
    }

    /// The usual fill values count as missing, since no temperature, wind or height comes near them.
    pub(super) fn get(self, row: &Row) -> Result<Option<f64>> {
        let is_fill = |number: f64| {
            (-1000.0..=-999.0).contains(&number) || [-8888.0, -9999.0, -9999.9, 99999.0].contains(&number)
        };
        let number = finite(row, self.column)?.filter(|&number| !is_fill(number));
        Ok(number.map(|number| number * self.conversion.factor + self.conversion.offset))
    }
}

/// A number whose square is finite too; any other is missing.
pub(super) fn finite(row: &Row, column: Option<usize>) -> Result<Option<f64>> {
    Ok(row.number(column)?.filter(|number| number.abs() < 1e100))
}

/// Names go into messages, so they must not steer the terminal.
pub(super) fn station_name(row: &Row, column: Option<usize>) -> Result<Option<String>> {
    Ok(row.text(column)?.map(|name| name.replace(char::is_control, " ")))
}

/// The row's latitude and longitude, if it has both.
pub(super) fn position(table: &Table, row: &Row) -> Result<Option<Place>> {
    let (Some(north), Some(east)) = (table.column("latitude"), table.column("longitude")) else {
        return Ok(None);
    };
    let (Some(latitude), Some(longitude)) = (row.number(north)?, row.number(east)?) else { return Ok(None) };
    let column = if latitude.abs() > 90.0 { north } else { east };
    Place::checked(latitude, longitude)
        .map(Some)
        .map_err(|problem| row.error(column, format!("is wrong: {problem}")))
}
