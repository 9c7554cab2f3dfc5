//! NOAA GML's text files of flask events and of means over time, in the present layout and the older one.

use super::archive::Archive;
use super::{Series, calendar, flags, units};
use crate::Result;
use crate::io::series::{Collector, Entry};

/// The older layout lists its columns in a comment, the present one on the first line after the comments.
fn column_names<'a>(archive: &Archive<'a>) -> Option<&'a str> {
    let present = || {
        let has = |name| archive.first_line.split_ascii_whitespace().any(|word| word == name);
        let complete = has("year") && has("month") && has("value");
        (complete && (has("site_code") && has("qcflag") || archive.attribute("dataset_name").is_some()))
            .then_some(archive.first_line)
    };
    archive.attribute("data_fields").or_else(present)
}

pub(crate) fn recognise(archive: &Archive) -> bool {
    column_names(archive).is_some()
}

pub(crate) fn read(archive: &Archive) -> Result<Series> {
    let layout = archive.layout(column_names(archive).unwrap_or_default(), None);
    let clock = [
        Some(layout.require(&["year", "sample_year"])?),
        Some(layout.require(&["month", "sample_month"])?),
        layout.find(&["day", "sample_day"]),
        layout.find(&["hour", "sample_hour"]),
        layout.find(&["minute", "sample_minute"]),
        layout.find(&["second", "sample_seconds"]),
    ];
    let value = layout.require(&["value", "analysis_value"])?;
    let errors = layout.find_all(&["value_unc", "analysis_uncertainty", "value_std_dev"]);
    let flag = layout.find(&["qcflag", "analysis_flag"]);
    let site = layout.find(&["site_code", "sample_site_code", "site"]);
    let latitude = layout.find(&["latitude", "sample_latitude"]);
    let formula = layout.find(&["parameter_formula"]);
    let site_code = archive.attribute("site_code");
    let site_latitude = archive.site_latitude();
    let is_obspack = layout.find(&["obspack_id", "obs_flag"]).is_some();
    let (selection, midpoint) = (layout.find(&["obs_flag"]), layout.find(&["midpoint_time"]));
    // Files of `HourlyData`, `DailyData` and `MonthlyData` date each mean by its start.
    let period = archive.attribute("dataset_selection_tag").and_then(|tag| tag.strip_suffix("Data"));
    let centre = |start| period.and_then(|period| calendar::middle(start, period)).unwrap_or(start);

    let mut gas = archive.attribute("dataset_parameter").map(str::to_owned);
    let mut series = Collector::new(match (clock[2], period) {
        _ if is_obspack => "ObsPack text",
        (None, _) | (_, Some("Monthly")) => "NOAA monthly means",
        (_, Some(_)) => "NOAA in-situ means",
        _ => "NOAA events",
    });
    layout.for_each_row(|row| {
        if let Some(column) = formula
            && !gas.get_or_insert_with(|| row.text(column).to_owned()).eq_ignore_ascii_case(row.text(column))
        {
            return Err(row.unexpected(column, "the gas of the rows above"));
        }
        let rejected = match flag {
            Some(column) if is_obspack => flags::anyone_rejects(row.text(column)),
            Some(column) if row.text(column) != "NA" => flags::noaa_rejects(row.text(column))
                .ok_or_else(|| row.unexpected(column, "a NOAA flag of three characters"))?,
            _ => false,
        };
        series.add(Entry {
            line: row.line,
            flagged: rejected || row.number(selection)? == Some(0.0),
            time: row.number(midpoint)?.or(row.instant(clock)?.map(centre)),
            place: row.place(latitude, site_latitude)?,
            value: row.number(value)?,
            error: row.deviation(&errors)?,
            station: site.map(|column| row.text(column)).or(site_code),
            kernel: None,
        });
        Ok(())
    })?;
    // The older monthly files name their gas only here, and no older file names its unit.
    let gas = gas.as_deref().or_else(|| archive.attribute("contact_parameter")?.split_whitespace().next());
    Ok(series.finish(archive.attribute("value:units").or_else(|| units::customary(gas?)), gas))
}
