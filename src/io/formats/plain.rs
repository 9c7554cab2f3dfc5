//! Plain tables of observations.

use super::flags::TableFlags;
use super::stretch::Stretch;
use super::{Column, ReadOptions, Series, Table, Text};
use crate::Result;
use crate::io::row_units::RowUnits;
use crate::io::series::{Collector, Entry, Place};
use crate::io::table::GASES;

pub(crate) fn read(text: &Text, options: &ReadOptions) -> Result<Series> {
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

    let (mut series, species, mut named) = (Collector::new("table"), table.column("gas"), None);
    table.for_each_row(|row| {
        let [value_factor, error_factor] = units.factors(row)?;
        if let (Some(column), Some(own)) = (species, row.text(species)?)
            && !named.get_or_insert_with(|| own.to_owned()).eq_ignore_ascii_case(own)
        {
            return Err(
                row.error(column, "differs from the rows above; a run takes one gas, so keep only its rows")
            );
        }
        let mut entry = Entry {
            line: row.line,
            flagged: flags.reject(row),
            time: row.time()?,
            place: if position.is_some() { row.measured(position)?.into() } else { Place::Unstated },
            value: row.measured(value)?.map(|value| value * value_factor),
            error: row.measured(error)?.map(|error| error * error_factor),
            station: row.text(station)?,
            kernel: None,
        };
        if let Some(stretch) = &stretch {
            stretch.apply(&table, row, value_factor, &mut entry)?;
        }
        series.add(entry);
        Ok(())
    })?;
    let mut names = named.as_deref().into_iter().chain(table.names().nth(value));
    let gas = names.find(|name| GASES.iter().any(|gas| gas.eq_ignore_ascii_case(name)));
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
        Column::text("gas", &["species", "compound", "parameter", "parameter_formula"]),
        Column::number("from", &[]),
        Column::number("to", &[]),
        Column::number("weights", &["kernel", "averaging_kernel"]),
        Column::number("prior", &["a_priori"]),
    ];
    options.check_columns(&Column::names(&wanted))?;
    Table::find(text, &wanted, options)
}
