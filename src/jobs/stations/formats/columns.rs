//! Columns that hold a physical quantity or a station's name.

use crate::Result;
use crate::io::{self, Column, Conversion, Quantity, Row, Table};

pub(super) const ELEVATION: Column =
    Column::number("elevation", &["elev", "station_elevation", "station_height", "ground"]);

/// A column, if the table has it, and how its numbers convert.
#[derive(Clone, Copy)]
pub(super) struct QuantityColumn {
    pub column: Option<usize>,
    conversion: Conversion,
    /// The column that has each row's own unit, and of what.
    by_row: Option<(usize, Quantity)>,
}

impl QuantityColumn {
    pub(super) const ABSENT: Self = Self { column: None, conversion: Conversion::NONE, by_row: None };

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
        Ok(Self { column: Some(column), conversion, by_row: None })
    }

    /// The same for the variable that is estimated, to which a column `unit` applies if its heading has none.
    pub(super) fn of_variable(
        table: &Table,
        name: &str,
        quantity: Quantity,
        unit: Option<&str>,
    ) -> Result<Self> {
        let measure = Self::find(table, name, quantity, unit)?;
        let is_open = measure.column.is_some_and(|column| table.unit(column).is_none());
        Ok(Self {
            by_row: table.column("unit").filter(|_| is_open).map(|column| (column, quantity)),
            ..measure
        })
    }

    /// The usual fill values count as missing, since no temperature, wind or height comes near them.
    pub(super) fn get(self, row: &Row) -> Result<Option<f64>> {
        let is_fill = |number: f64| (-1000.0..=-999.0).contains(&number) || number == 99_999.0;
        let Some(number) = finite(row, self.column)?.filter(|&number| !is_fill(number)) else {
            return Ok(None);
        };
        let Conversion { factor, offset } =
            match self.by_row.filter(|&(column, _)| !row.cell(column).is_empty()) {
                Some((column, quantity)) => quantity.conversion(row.cell(column)).ok_or_else(|| {
                    row.error(column, format!("is no unit of this variable; use {}", quantity.choices()))
                })?,
                None => self.conversion,
            };
        Ok(Some(number * factor + offset))
    }

    /// As the height of the ground in m, where 9999 is a fill value too.
    pub(super) fn ground(self, row: &Row) -> Result<Option<f64>> {
        Ok(self.get(row)?.filter(|&metres| metres < 9000.0))
    }
}

/// A number whose square is finite too; any other is missing.
pub(super) fn finite(row: &Row, column: Option<usize>) -> Result<Option<f64>> {
    Ok(row.measured(column)?.filter(|number| number.abs() < 1e100))
}

pub(super) fn station_name(row: &Row, column: Option<usize>) -> Result<Option<String>> {
    Ok(row.text(column)?.map(|name| io::station_name(name).into_owned()))
}
