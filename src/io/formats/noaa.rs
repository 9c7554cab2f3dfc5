//! NOAA GML's text files of flask events and of means over time, in the present layout and the older one.

use super::centre::CentreFile;
use super::recipe::{CentreLayout, HeaderStation, ValueColumn};
use crate::Result;
use crate::io::calendar::MeasuredPeriod;
use crate::io::judge::Convention;
use crate::io::units;
use crate::observation::Series;

/// The oldest layout lists its columns in a comment `data_fields`, that of 2016 in the last comment, and the
/// present one on the first line after the comments.
fn column_names<'a>(file: &CentreFile<'a>) -> Option<&'a str> {
    let names_columns = |line: &&str| {
        let has = |name| line.split_ascii_whitespace().any(|word| word == name);
        let is_noaas = has("site_code") && has("qcflag") || file.attribute("dataset_name").is_some();
        has("year") && has("month") && has("value") && is_noaas
    };
    let mut lines = [file.first_line].into_iter().chain(file.comments().next_back());
    file.attribute("data_fields").or_else(|| lines.find(names_columns))
}

pub(crate) fn recognise(file: &CentreFile) -> bool {
    column_names(file).is_some()
}

pub(crate) fn read(file: &CentreFile) -> Result<Series> {
    let columns = file.columns(column_names(file).unwrap_or_default(), None);
    let clock = [
        Some(columns.require(&["year", "sample_year"])?),
        Some(columns.require(&["month", "sample_month"])?),
        columns.find(&["day", "sample_day"]),
        columns.find(&["hour", "sample_hour"]),
        columns.find(&["minute", "sample_minute"]),
        columns.find(&["second", "sample_seconds"]),
    ];
    let track = ValueColumn {
        value: columns.require(&["value", "analysis_value"])?,
        errors: columns.find_all(&["value_unc", "analysis_uncertainty", "value_std_dev"]),
        site: HeaderStation::of(file, file.attribute("site_code")),
    };
    let is_obspack = columns.find(&["obspack_id", "obs_flag"]).is_some();
    let convention = if is_obspack { Convention::Providers } else { Convention::Noaa };
    let quality = columns.find(&["qcflag", "analysis_flag"]).map(|column| (column, convention));
    let selection = columns.find(&["obs_flag"]).map(|column| (column, Convention::Selection));
    let [start, midpoint] = ["start_time", "midpoint_time"].map(|name| columns.find(&[name]));
    // Files of `HourlyData`, `DailyData` and `MonthlyData` date each mean by its start.
    let length = file.attribute("dataset_selection_tag").and_then(|tag| tag.strip_suffix("Data"));

    let formula = columns.find(&["parameter_formula"]);
    let first_formula = formula.and_then(|column| file.first_line.split_ascii_whitespace().nth(column));
    let mut gas_of_rows = file.attribute("dataset_parameter").map(str::to_owned);
    // The older monthly files name their gas only as the contact's, and no older file names its unit.
    let gas = (file.attribute("dataset_parameter").or(first_formula))
        .or_else(|| file.attribute("contact_parameter")?.split_whitespace().next());
    let recipe = CentreLayout {
        format: match (clock[2], length) {
            _ if is_obspack => "ObsPack text",
            (None, _) | (_, Some("Monthly")) => "NOAA monthly means",
            (_, Some(_)) => "NOAA in-situ means",
            _ => "NOAA events",
        },
        tracks: vec![track],
        time: midpoint.map_or_else(|| clock.into_iter().flatten().collect(), |column| vec![column]),
        flags: quality.into_iter().chain(selection).collect(),
        station: columns.find(&["site_code", "sample_site_code", "site"]),
        unit: file.attribute("value:units").or_else(|| units::customary(gas?)),
        gas,
        ..CentreLayout::default()
    };
    recipe.read(&columns, |row| {
        if let Some(column) = formula
            && !gas_of_rows
                .get_or_insert_with(|| row.text(column).to_owned())
                .eq_ignore_ascii_case(row.text(column))
        {
            return Err(row.unexpected(column, "the gas of the rows above"));
        }
        let by_clock = row.period(clock, length.unwrap_or_default())?;
        let Some(middle) = row.number(midpoint)? else { return Ok(by_clock) };
        let usual = by_clock.map_or(0.0, |period| period.length);
        let length = row.number(start)?.map_or(usual, |start| 2.0 * (middle - start).max(0.0));
        Ok(Some(MeasuredPeriod { middle, length }))
    })
}
