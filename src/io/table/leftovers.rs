//! Columns that no reader asked for, but without which a table's times would be wrong.

use super::{Dialect, Row, Table, date, zone};
use crate::Result;
use crate::io::calendar::parse_offset;
use csv::StringRecord;

/// Refuses a table whose first row shows a time of day or a time zone that would go unread.
pub(super) fn check(table: &Table) -> Result<()> {
    let options = table.options;
    let mut cells = StringRecord::new();
    if !options.dated || !table.has_time() {
        return Ok(());
    }
    let Ok(Some(line)) = table.header.records(table.text).next_row(&mut cells) else { return Ok(()) };
    let row = Row::new(table, &cells, line);
    let is_settled = ["time", "hour"].iter().any(|name| table.column(name).is_some())
        || table.column("date").is_some_and(|column| row.cell(column).contains(':'));
    for column in table.other_columns() {
        let cell = row.cell(column);
        let name = table.header.headings[column].keys[1].as_str();
        if !is_settled && date::is_clock(cell) && date::parse_clock(cell).is_some() {
            let key = options.key_of("columns.time");
            let zone = options.key_of("time_zone");
            let problem = format!(
                "may be the row's time of day. If it is, name that column in `{key}`, and set `{zone}` unless it \
                 is UTC; if not, name the date's column in `{key}`"
            );
            return Err(row.error(column, problem));
        }
        let is_zone = zone::is_named(name) && !["", "0"].contains(&cell) && parse_offset(cell) != Some(0.0);
        if is_zone && !row.knows_its_zone() {
            let problem = format!(
                "is not read; set `{}`, or write each time with its offset and remove this column",
                options.key_of("time_zone")
            );
            return Err(row.error(column, problem));
        }
    }
    Ok(())
}

/// What else may be wrong with a table's times.
pub(super) fn cautions(table: &Table) -> Vec<String> {
    let options = table.options;
    if !options.dated {
        return Vec::new();
    }
    let clock = match table.dialect() {
        Dialect::Toa5 | Dialect::Hobo => Some("by the logger's clock"),
        Dialect::Flux => Some("in local standard time"),
        _ => None,
    };
    let zone = clock.filter(|_| !table.clock.is_zone_stated).map(|clock| {
        let key = options.key_of("time_zone");
        format!("its times are {clock}, and are taken for UTC; set `{key}`, such as \"-06:00\" or \"UTC\"")
    });
    zone.into_iter().chain(unread_part(table)).collect()
}

/// A column after the date that counts upwards while the date stands still is likely its next part.
fn unread_part(table: &Table) -> Option<String> {
    let columns = table.time_columns();
    let next = columns.iter().max()? + 1;
    let (part, most) = match ["time", "hour", "date", "day", "day_of_year", "month"]
        .map(|name| table.column(name).is_some())
    {
        [true, ..] | [_, true, ..] => return None,
        [.., false, false, false, false] => ("month", 12),
        [.., false, false, false, true] => ("day", 31),
        _ => ("hour", 24),
    };
    let mut records = table.header.records(table.text);
    let [mut first, mut second] = [StringRecord::new(), StringRecord::new()];
    records.next_row(&mut first).ok()??;
    records.next_row(&mut second).ok()??;
    let count = |cells: &StringRecord| {
        let cell = cells.get(next)?.trim();
        cell.parse::<u8>()
            .ok()
            .or(date::month_named(cell).map(|month| month as u8))
            .filter(|&count| count <= most)
    };
    let stands_still =
        columns.iter().copied().chain(table.column("station")).all(|one| first.get(one) == second.get(one));
    let name = table.header.headings.get(next).filter(|_| table.is_free(next))?;
    (stands_still && count(&first)? < count(&second)?).then(|| {
        let name = crate::io::text::excerpt(&name.written);
        let key = table.options.key_of(&format!("columns.{part}"));
        format!("`{name}` is not read, but looks like the {part}; if it is, name it in `{key}`")
    })
}
