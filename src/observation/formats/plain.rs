//! Plain tables of observations.

use super::flags::TableFlags;
use super::row_units::RowUnits;
use super::series::{Collector, Entry, Place, is_fill};
use super::stretch::Stretch;
use super::table::GASES;
use super::{Column, ReadOptions, Series, Table, Text};
use crate::Result;

pub(super) fn read(text: &Text, options: &ReadOptions) -> Result<Series> {
    let table = find(text, options)?;
    let value = table.require("value")?;
    let position = options.coordinates().into_iter().find_map(|name| table.column(name));
    let (error, station) = (table.column("error"), table.column("station"));
    let stretch = Stretch::find(&table, options)?;
    let flags = TableFlags::find(&table);
    let mut units = RowUnits::new(&table, value);
    if !table.has_time() && stretch.is_none() {
        return Err(table.lacks("time"));
    }

    let mut series = Collector::new("table");
    table.for_each_row(|row| {
        let [value_factor, error_factor] = units.factors(row)?;
        let number = |column| row.number(column).map(|number| number.filter(|&number| !is_fill(number)));
        let mut entry = Entry {
            line: row.line,
            flagged: flags.reject(row),
            time: row.time()?,
            place: if position.is_some() { number(position)?.into() } else { Place::Unstated },
            value: number(Some(value))?.map(|value| value * value_factor),
            error: number(error)?.map(|error| error * error_factor),
            station: row.text(station)?,
            kernel: None,
        };
        if let Some(stretch) = &stretch {
            stretch.apply(&table, row, value_factor, &mut entry)?;
        }
        series.add(entry);
        Ok(())
    })?;
    let gas = table.names().nth(value).filter(|name| GASES.iter().any(|gas| gas.eq_ignore_ascii_case(name)));
    Ok(series.finish(units.common.as_deref(), gas))
}

fn find<'a>(text: &'a Text, options: &'a ReadOptions) -> Result<Table<'a>> {
    let values = [Column::VALUE.aliases, &GASES].concat();
    // `ch4_sd` and the like.
    let owners =
        values.iter().copied().chain(["value"]).chain(options.columns.get("value").map(String::as_str));
    let endings = [Column::ERROR.aliases, &["error"]].concat();
    let owned: Vec<String> =
        owners.flat_map(|owner| endings.iter().map(move |end| format!("{owner}_{end}"))).collect();
    let errors: Vec<&str> =
        Column::ERROR.aliases.iter().copied().chain(owned.iter().map(String::as_str)).collect();
    let wanted = [
        Column::TIME,
        Column::POSITION,
        Column::number("value", &values).required(),
        Column::number("error", &errors),
        Column::LATITUDE,
        Column::STATION,
        Column::UNIT,
        Column::number("from", &[]),
        Column::number("to", &[]),
        Column::number("weights", &["kernel", "averaging_kernel"]),
        Column::number("prior", &["a_priori"]),
    ];
    options.check_columns(&Column::names(&wanted))?;
    Table::find(text, &wanted, options)
}
