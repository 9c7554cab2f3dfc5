//! The text that GCWerks writes for AGAGE's and other networks' instruments, with several gases side by side.
//!
//! Both layouts start with a line `Created:`, and are in UTC. Neither says where the station is.

use super::centre::{CentreColumns, CentreFile};
use super::recipe::{CentreLayout, HeaderStation, ValueColumn};
use crate::Result;
use crate::io::calendar::{self, MeasuredPeriod};
use crate::io::judge::Convention;
use crate::io::text::excerpt;
use crate::io::units;
use crate::observation::Series;

/// The number and the text of the line that names the columns.
fn column_names<'a>(file: &CentreFile<'a>) -> Option<(usize, &'a str)> {
    let starts = |line: &str, names: [&str; 3]| line.split_ascii_whitespace().take(3).eq(names);
    let is_names =
        |line: &str| starts(line, ["Year", "yyyy", "mm"]) || starts(line, ["date", "time", "type"]);
    file.text
        .lines()
        .take(8)
        .find(|(_, line)| is_names(line))
        .filter(|_| file.first_line.starts_with("Created:"))
}

pub(crate) fn recognise(file: &CentreFile) -> bool {
    column_names(file).is_some()
}

pub(crate) fn read(file: &CentreFile) -> Result<Series> {
    let (number, names) = column_names(file).unwrap_or((1, ""));
    let mut columns = file.columns(names, None);
    columns.first_row = number + 1;
    let above: Vec<&str> = file.text.lines().take(number - 1).map(|(_, line)| line.trim()).collect();
    if columns.find(&["yyyy"]).is_some() {
        chromatograph(&columns, &above)
    } else {
        spectrometer(columns, &above)
    }
}

/// Each gas has a column and then its `Flag`, under a line of units. The time is the middle of the sample.
fn chromatograph(columns: &CentreColumns, above: &[&str]) -> Result<Series> {
    let names = &columns.names;
    let value = choose(columns, (1..names.len()).filter(|&next| names[next] == "Flag").map(|next| next - 1))?;
    let units = above.iter().find(|line| line.starts_with("Unit:"));
    let unit = units.and_then(|line| line.split_ascii_whitespace().nth(value)).filter(|&unit| unit != "--");
    let code = above.get(1).filter(|line| !line.contains(':')).map(|&site| site.to_owned());
    let time: Vec<usize> = ["yyyy", "mm", "dd", "hh", "mi"]
        .iter()
        .map(|name| columns.require(&[name]))
        .collect::<Result<_>>()?;
    let clock = std::array::from_fn(|part| time.get(part).copied());
    let recipe = CentreLayout {
        format: "GCWerks",
        tracks: vec![ValueColumn {
            value,
            errors: Vec::new(),
            site: HeaderStation { code, ..HeaderStation::default() },
        }],
        time,
        flags: vec![(value + 1, Convention::Gcwerks)],
        unit,
        gas: Some(names[value]),
        ..CentreLayout::default()
    };
    recipe.read(columns, |row| row.period(clock, ""))
}

/// Each gas has the columns `C`, `stdev` and `N`, under a line with its name. Only rows of the type `air` count.
fn spectrometer<'a>(mut columns: CentreColumns<'a>, above: &[&'a str]) -> Result<Series> {
    let gases: Vec<&str> = above.last().into_iter().flat_map(|line| line.split_ascii_whitespace()).collect();
    let values: Vec<usize> =
        (0..columns.names.len().min(gases.len())).filter(|&one| columns.names[one] == "C").collect();
    values.iter().for_each(|&value| columns.names[value] = gases[value]);
    let value = choose(&columns, values.into_iter())?;
    let errors = Vec::from_iter(Some(value + 1).filter(|&next| columns.names.get(next) == Some(&"stdev")));
    let recipe = CentreLayout {
        format: "GCWerks",
        tracks: vec![ValueColumn { value, errors, ..ValueColumn::default() }],
        time: vec![0, 1],
        flags: vec![(2, Convention::Listed(vec!["air".to_owned()]))],
        unit: units::customary(gases[value]),
        gas: Some(gases[value]),
        ..CentreLayout::default()
    };
    recipe.read(&columns, |row| {
        let century = if row.text(0) < "78" { 20 } else { 19 };
        let instant = calendar::parse_instant(&format!("{century}{}T{}", row.text(0), row.text(1)));
        Ok(Some(MeasuredPeriod::instant(
            instant.ok_or_else(|| row.unexpected(0, "a date as yymmdd, before a time"))?,
        )))
    })
}

/// The gas that the config names, or else the only one.
fn choose(columns: &CentreColumns, gases: impl Iterator<Item = usize>) -> Result<usize> {
    let CentreFile { request, options, .. } = *columns.file;
    let gases: Vec<usize> = gases.collect();
    let by_variable = request.value_names.first().copied().filter(|_| request.value_names.len() == 1);
    let named = options.columns.get("value").map(String::as_str).or(by_variable);
    let found = match (named, &gases[..]) {
        (Some(name), _) => gases.iter().copied().find(|&gas| columns.names[gas].eq_ignore_ascii_case(name)),
        (None, &[only]) => Some(only),
        _ => None,
    };
    found.ok_or_else(|| {
        let names = Vec::from_iter(gases.iter().take(80).map(|&gas| excerpt(columns.names[gas]))).join(", ");
        columns
            .file
            .error(format!("holds {names}; choose one with `{} = \"NAME\"`", options.key_of("columns.value")))
    })
}
