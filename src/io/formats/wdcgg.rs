//! Text files of the World Data Centre for Greenhouse Gases.

use super::archive::Archive;
use super::{Series, calendar, flags};
use crate::Result;
use crate::io::series::{Collector, Entry};

/// The last line of the header names the columns.
fn column_names<'a>(archive: &Archive<'a>) -> Option<&'a str> {
    let names = |line: &&str| {
        matches!(line.split_ascii_whitespace().next(), Some("site_gaw_id" | "site_wdcgg_id"))
            && !line.contains(':')
    };
    archive.comments().next_back().filter(names)
}

pub(crate) fn recognise(archive: &Archive) -> bool {
    column_names(archive).is_some()
}

pub(crate) fn read(archive: &Archive) -> Result<Series> {
    let layout = archive.layout(column_names(archive).unwrap_or_default(), None);
    let value = layout.require(&["value"])?;
    // Between the site and the value stand a start and an end, whose columns may have the same six names.
    let clock = |first: usize| (first + 6 <= value).then(|| std::array::from_fn(|part| Some(first + part)));
    let (Some(start), end) = (clock(1), clock(7)) else {
        return Err(archive.error("its header names no date before the value; fetch the file again"));
    };
    // What the older layout calls `value_unc` is the standard deviation, `value_sd` in the present one.
    let errors = layout.find_all(&["value_unc", "value_sd", "value_unc_1"]);
    let flag = layout.require(&["QCflag"])?;
    let site = archive.attribute("site_gaw_id").filter(|_| layout.names[0] == "site_wdcgg_id");
    let latitude = layout.find(&["latitude"]);
    let site_latitude = archive.site_latitude();
    let offset = archive.offset("dataset_time_zone")?;
    let period = archive.attribute("dataset_selection_tag").unwrap_or_default();

    let mut series = Collector::new("WDCGG");
    layout.for_each_row(|row| {
        let flagged = flags::wdcgg_rejects(row.text(flag))
            .ok_or_else(|| row.unexpected(flag, "one of WDCGG's flags 1, 2 and 3"))?;
        let time = match (row.instant(start)?, end.map(|end| row.instant(end)).transpose()?.flatten()) {
            (Some(start), Some(end)) if end > start => Some(start.midpoint(end)),
            (start, _) => start.map(|start| calendar::middle(start, period).unwrap_or(start)),
        };
        series.add(Entry {
            line: row.line,
            flagged,
            time: time.map(|time| time - offset),
            place: row.place(latitude, site_latitude)?,
            value: row.number(value)?,
            error: row.deviation(&errors)?,
            station: site.or(Some(row.text(0))),
            kernel: None,
        });
        Ok(())
    })?;
    Ok(series.finish(archive.attribute("value:units"), archive.attribute("dataset_parameter")))
}
