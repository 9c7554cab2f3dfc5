//! The CSV files of the Scripps CO₂ Program: monthly, weekly and daily means, in situ or from flasks.
//!
//! Their remarks are in quotes or after `%`, and their headings take up to three lines.

use super::centre::{CentreColumns, CentreFile, CentreRow};
use super::recipe::{CentreLayout, HeaderStation, ValueColumn};
use crate::Result;
use crate::clock::DAY;
use crate::io::calendar::{self, MeasuredPeriod};
use crate::io::judge::Convention;
use crate::io::units;
use crate::observation::{Coordinate, Location, Series};

/// The most lines that stand above the rows.
const LONGEST_HEADER: usize = 150;

#[derive(Clone, Copy, PartialEq)]
enum ScrippsProduct {
    Monthly,
    Weekly,
    Daily,
    Flasks,
}

/// How the first line of headings starts, and how many such lines there may be.
const HEADINGS: [(ScrippsProduct, &str, usize); 3] = [
    (ScrippsProduct::Monthly, "Yr,Mn,Date,Date,", 3),
    (ScrippsProduct::Daily, "Yr,Mn,Dy,CO2,NB,", 1),
    (ScrippsProduct::Flasks, "Sample,Sample,Excel,Sample,", 2),
];

struct ScrippsHeader<'a> {
    kind: ScrippsProduct,
    /// The first line of headings.
    names: &'a str,
    lines: Vec<&'a str>,
}

impl<'a> ScrippsHeader<'a> {
    fn find(file: &CentreFile<'a>) -> Option<Self> {
        let is_row = |line: &str| line.trim_start().get(..4).is_some_and(|year| year.parse::<u16>().is_ok());
        let lines =
            file.text.lines().take(LONGEST_HEADER).map(|(_, line)| line).take_while(|line| !is_row(line));
        let mut lines: Vec<&str> = lines.map(|line| line.trim_matches(['"', '%', ' '])).collect();
        let heading = |(kind, start, height): (ScrippsProduct, &str, usize)| {
            Some((
                kind,
                lines.iter().position(|line| line.replace([' ', '"'], "").starts_with(start))?,
                height,
            ))
        };
        let Some((kind, at, height)) = HEADINGS.into_iter().find_map(heading) else {
            let says = |words: &str| lines.iter().any(|line| line.contains(words));
            let is_weekly = says("Scripps") && says("2 columns") && says("weekly");
            return is_weekly.then_some(Self { kind: ScrippsProduct::Weekly, names: "date,CO2", lines });
        };
        // Rows that a spreadsheet gave quotes or another form of date are rows all the same.
        let below = lines[at + 1..].iter().take(height - 1);
        let end = at + 1 + below.take_while(|line| !line.starts_with(char::is_numeric)).count();
        lines.truncate(end);
        Some(Self { kind, names: lines[at], lines })
    }

    /// From such as `Latitude 19.5°N Longitude 155.6°W`.
    fn location(&self) -> Location {
        let degrees = |name: &str, letters: [char; 2]| {
            let rest = self.lines.iter().find_map(|line| Some(line.split_once(name)?.1.trim_start()))?;
            let digits = rest.split(|c: char| !c.is_ascii_digit() && c != '.').next()?;
            let letter = rest[digits.len()..].chars().take(4).find(|letter| letters.contains(letter))?;
            Some(digits.parse::<f64>().ok()? * if letter == letters[0] { 1.0 } else { -1.0 })
        };
        Location::default()
            .with(Coordinate::Latitude, degrees("Latitude", ['N', 'S']))
            .with(Coordinate::Longitude, degrees("Longitude", ['E', 'W']))
    }

    /// Flask files of one gas call it `Cx`, and say above which it is.
    fn gas(&self, name: &'a str) -> &'a str {
        let explained =
            |line: &&'a str| line.strip_prefix("Cx")?.trim_start_matches([' ', '-']).split(' ').next();
        self.lines.iter().find_map(explained).filter(|_| name == "Cx").unwrap_or(name)
    }
}

pub(crate) fn recognise(file: &CentreFile) -> bool {
    ScrippsHeader::find(file).is_some()
}

pub(crate) fn read(file: &CentreFile) -> Result<Series> {
    let header = ScrippsHeader::find(file).ok_or_else(|| file.error("is no file of Scripps'"))?;
    let mut columns = file.columns(header.names, Some(','));
    columns.first_row = header.lines.len() + 1;
    let value = value_column(&columns, header.kind)?;
    let gas = header.gas(columns.names[value]);
    // 0 and the negative flags are accepted.
    let accepted = Convention::Listed(["0", "-1", "-2", "-3"].map(String::from).into());
    let flag = flag_column(&columns, header.kind, value)?;
    let recipe = CentreLayout {
        format: match header.kind {
            ScrippsProduct::Monthly => "Scripps, monthly",
            ScrippsProduct::Weekly => "Scripps, weekly",
            ScrippsProduct::Daily => "Scripps, daily",
            ScrippsProduct::Flasks => "Scripps flasks",
        },
        tracks: vec![ValueColumn {
            value,
            errors: Vec::new(),
            site: HeaderStation { code: None, point: header.location() },
        }],
        time: match header.kind {
            ScrippsProduct::Weekly => vec![0],
            ScrippsProduct::Daily => vec![0, 1, 2],
            ScrippsProduct::Monthly | ScrippsProduct::Flasks => vec![0, 1],
        },
        offset: file.given_offset(),
        flags: Vec::from_iter(flag.map(|column| (column, accepted))),
        station: columns.find(&["Sta"]),
        unit: units::customary(gas),
        gas: Some(gas),
        fills: &[-99.99],
    };
    recipe.read(&columns, |row| period(header.kind, row))
}

/// Of a monthly file's two columns `CO2`, the first is measured and the second has its gaps filled.
fn value_column(columns: &CentreColumns, kind: ScrippsProduct) -> Result<usize> {
    let options = columns.file.options;
    let named = options
        .columns
        .get("value")
        .filter(|_| kind == ScrippsProduct::Flasks)
        .and_then(|name| columns.find(&[name]));
    let isotope = columns.names.iter().position(|name| name.contains("13") || name.contains("18"));
    named.or(columns.find(&["CO2", "Cx"])).or(isotope).ok_or_else(|| {
        let key = options.key_of("columns.value");
        columns.file.error(format!("has no column `CO2`; say which holds the values with `{key}`"))
    })
}

/// A flask's flag stands before its value, and is called `FLG`, or such as `FGC` where there are several.
fn flag_column(columns: &CentreColumns, kind: ScrippsProduct, value: usize) -> Result<Option<usize>> {
    let is_flag = |&column: &usize| ["FL", "FG"].iter().any(|start| columns.names[column].starts_with(start));
    let flag = value.checked_sub(1).filter(is_flag);
    let options = columns.file.options;
    if flag.is_none() && kind == ScrippsProduct::Flasks && !options.columns.contains_key("flag") {
        let [column, good] = ["columns.flag", "good_flags"].map(|key| options.key_of(key));
        return Err(columns.file.error(format!(
            "has no flag before its values, so rejected flasks cannot be told; set `{column}` and `{good}`"
        )));
    }
    Ok(flag)
}

fn period(kind: ScrippsProduct, row: &CentreRow) -> Result<Option<MeasuredPeriod>> {
    let instant = |text: &str| calendar::parse_instant(text).ok_or_else(|| row.unexpected(0, "a date"));
    match kind {
        ScrippsProduct::Monthly => row.period([Some(0), Some(1), None, None, None, None], ""),
        ScrippsProduct::Daily => row.period([Some(0), Some(1), Some(2), None, None, None], "daily"),
        // The date is that of the week's middle day.
        ScrippsProduct::Weekly => {
            Ok(Some(MeasuredPeriod { middle: instant(row.text(0))? + DAY / 2.0, length: 7.0 * DAY }))
        }
        ScrippsProduct::Flasks => {
            Ok(Some(MeasuredPeriod::instant(instant(&format!("{} {:0>5}", row.text(0), row.text(1)))?)))
        }
    }
}
