//! Text files of the World Data Centre for Greenhouse Gases.

use super::centre::CentreFile;
use super::recipe::{CentreLayout, HeaderStation, ValueColumn};
use crate::Result;
use crate::io::calendar::MeasuredPeriod;
use crate::io::judge::Convention;
use crate::observation::Series;

/// The last line of the header names the columns.
fn column_names<'a>(file: &CentreFile<'a>) -> Option<&'a str> {
    let names = |line: &&str| {
        matches!(line.split_ascii_whitespace().next(), Some("site_gaw_id" | "site_wdcgg_id"))
            && !line.contains(':')
    };
    file.comments().next_back().filter(names)
}

pub(crate) fn recognise(file: &CentreFile) -> bool {
    column_names(file).is_some()
}

pub(crate) fn read(file: &CentreFile) -> Result<Series> {
    let columns = file.columns(column_names(file).unwrap_or_default(), None);
    let value = columns.require(&["value"])?;
    // Between the site and the value stand a start and an end, whose columns may have the same six names.
    let clock = |first: usize| (first + 6 <= value).then(|| std::array::from_fn(|part| Some(first + part)));
    let (Some(start), end) = (clock(1), clock(7)) else {
        return Err(file.error("its header names no date before the value; fetch the file again"));
    };
    // What the older layout calls `value_unc` is the standard deviation, `value_sd` in the present one.
    let errors = columns.find_all(&["value_unc", "value_sd", "value_unc_1"]);
    let code = file.attribute("site_gaw_id").filter(|_| columns.names[0] == "site_wdcgg_id");
    let length = file.attribute("dataset_selection_tag").unwrap_or_default();
    let recipe = CentreLayout {
        format: "WDCGG",
        tracks: vec![ValueColumn { value, errors, site: HeaderStation::of(file, code) }],
        time: start.into_iter().flatten().collect(),
        offset: file.offset("dataset_time_zone")?,
        flags: vec![(columns.require(&["QCflag"])?, Convention::Wdcgg)],
        station: code.is_none().then_some(0),
        unit: file.attribute("value:units"),
        gas: file.attribute("dataset_parameter"),
        ..CentreLayout::default()
    };
    recipe.read(&columns, |row| {
        let end = end.map(|end| row.instant(end)).transpose()?.flatten();
        Ok(match (row.instant(start)?, end) {
            (Some(start), Some(end)) if end > start => Some(MeasuredPeriod::between(start, end)),
            (start, _) => start.map(|start| MeasuredPeriod::starting(start, length)),
        })
    })
}
