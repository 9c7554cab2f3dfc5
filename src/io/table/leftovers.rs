//! Columns that no reader asked for, but without which a table's times would be wrong.

use super::{Row, Table, date};
use crate::Result;
use crate::io::calendar::parse_offset;
use csv::StringRecord;

/// Refuses a table whose first row shows a time of day or a time zone that would go unread.
pub(super) fn check(table: &Table) -> Result<()> {
    let (options, mut cells) = (table.options, StringRecord::new());
    if !options.dated || !table.has_time() {
        return Ok(());
    }
    let Ok(Some(line)) = table.header.records(table.text).next_row(&mut cells) else { return Ok(()) };
    let row = Row::new(table, &cells, line);
    let is_settled = ["time", "hour"].iter().any(|name| table.column(name).is_some())
        || table.column("date").is_some_and(|column| row.cell(column).contains(':'));
    for column in table.other_columns() {
        let (cell, name) = (row.cell(column), table.header.headings[column].keys[1].as_str());
        if !is_settled && date::is_clock(cell) && date::parse_clock(cell).is_some() {
            let (key, zone) = (options.key_of("columns.time"), options.key_of("time_zone"));
            let problem = format!(
                "may be the row's time of day. If it is, name that column in `{key}`, and set `{zone}` unless it \
                 is UTC; if not, name the date's column in `{key}`"
            );
            return Err(row.error(column, problem));
        }
        let is_zone = ["timezone", "tz", "utcoffset"].contains(&name) && !["", "0"].contains(&cell);
        if is_zone && options.time_zone.is_none() && parse_offset(cell) != Some(0.0) {
            let problem = format!(
                "is not read; set `{}`, or write each time with its offset and remove this column",
                options.key_of("time_zone")
            );
            return Err(row.error(column, problem));
        }
    }
    Ok(())
}
