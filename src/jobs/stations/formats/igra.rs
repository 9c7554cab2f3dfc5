//! Soundings of NOAA's Integrated Global Radiosonde Archive, version 2.
//!
//! Columns are counted from 1, as in NOAA's `igra2-data-format.txt`. A processing flag (blank, `A` or `B`)
//! says which checks a value passed, so it never rejects one: a value that failed is written −8888.

use super::{Level, Reports, StationReport};
use crate::io::{Text, instant};
use crate::jobs::stations::StationPlace;
use crate::jobs::stations::variable::{WeatherVariable, wind_component};
use crate::{Error, Result};

const MISSING: [i32; 2] = [-9999, -8888];
const HEADER_WIDTH: usize = 71;
const LEVEL_WIDTH: usize = 51;

pub(super) fn recognise(text: &Text) -> bool {
    let first = text.content().trim_start().as_bytes();
    first.len() > 26
        && first[0] == b'#'
        && first[1..12].iter().all(u8::is_ascii_alphanumeric)
        && first[13..17].iter().all(u8::is_ascii_digit)
        && [12, 17, 20, 23, 26].iter().all(|&gap| first[gap] == b' ')
}

struct FixedWidthLine<'a> {
    text: &'a Text,
    number: usize,
    line: &'a str,
}

impl FixedWidthLine<'_> {
    fn error(&self, problem: String) -> Error {
        let remedy = "if this IGRA 2 sounding file was edited or damaged, fetch it again";
        self.text.error(self.number, format!("{problem}; {remedy}"))
    }

    fn integer(&self, name: &str, first: usize, last: usize) -> Result<i32> {
        let number = self.line.get(first - 1..last).and_then(|field| field.trim_start().parse().ok());
        number
            .ok_or_else(|| self.error(format!("{name}, in columns {first} to {last}, is not a whole number")))
    }

    fn measured(&self, name: &str, first: usize, last: usize, per_unit: f64) -> Result<Option<f64>> {
        let number = self.integer(name, first, last)?;
        Ok((!MISSING.contains(&number)).then(|| f64::from(number) / per_unit))
    }

    /// The report, and how many levels it announces.
    fn header(&self) -> Result<(StationReport, usize)> {
        let levels = self.integer("NUMLEV", 33, 36)?;
        let levels = usize::try_from(levels).map_err(|_| self.error("NUMLEV is negative".to_owned()))?;
        let degrees =
            [self.integer("LAT", 56, 62)?, self.integer("LON", 64, 71)?].map(|n| f64::from(n) / 1e4);
        let report = StationReport {
            line: self.number,
            station: self.line.get(1..12).map(|name| name.trim().to_owned()),
            time: self.time()?,
            // A mobile station's unknown position is written off the globe.
            position: StationPlace::checked(degrees[0], degrees[1]).ok(),
            elevation: None,
            levels: Vec::new(),
            is_cut_short: levels > 0,
        };
        Ok((report, levels))
    }

    /// The nominal hour, or else the hour nearest to the release.
    fn time(&self) -> Result<Option<i64>> {
        let hour = match (self.integer("HOUR", 25, 26)?, self.integer("RELTIME", 28, 31)?) {
            (99, 9999) => return Ok(None),
            (99, release) => release / 100 + i32::from((30..60).contains(&(release % 100))),
            (hour, _) => hour,
        };
        let day =
            [self.integer("YEAR", 14, 17)?, self.integer("MONTH", 19, 20)?, self.integer("DAY", 22, 23)?];
        let seconds = instant([day[0], day[1], day[2], hour, 0, 0].map(f64::from));
        Ok(Some(seconds.ok_or_else(|| self.error("the date or the hour does not exist".to_owned()))? as i64))
    }

    fn level(&self, variable: &WeatherVariable) -> Result<Level> {
        // The documentation has the major types 1 to 3, but the archive holds a few levels of type 0.
        let [b'0'..=b'3', minor @ b'0'..=b'2', ..] = *self.line.as_bytes() else {
            return Err(self.error("the line starts with neither `#` nor a level's type".to_owned()));
        };
        for (name, column) in [("PFLAG", 16), ("ZFLAG", 22), ("TFLAG", 28)] {
            if !matches!(self.line.as_bytes().get(column - 1), Some(b' ' | b'A' | b'B')) {
                return Err(self.error(format!("{name}, in column {column}, is not blank, A or B")));
            }
        }
        let temperature = self.measured("TEMP", 23, 27, 10.0)?;
        let direction = self.measured("WDIR", 41, 45, 1.0)?;
        let speed = self.measured("WSPD", 47, 51, 10.0)?;
        Ok(Level {
            height: self.measured("GPH", 17, 21, 1.0)?,
            pressure: self.measured("PRESS", 10, 15, 100.0)?,
            temperature,
            value: match variable {
                WeatherVariable::Wind(axis) => wind_component(*axis, speed, direction),
                _ => temperature,
            },
            is_surface: minor == b'1',
            rejection: None,
        })
    }
}

pub(super) fn read(text: &Text, variable: &WeatherVariable) -> Result<Reports> {
    if let WeatherVariable::Other(name) = variable {
        let problem = format!("holds IGRA 2 soundings, which give temperature, u and v, but not `{name}`");
        return Err(Error::input(text.path(), problem));
    }
    let mut reports = Vec::<StationReport>::new();
    let mut announced = 0;
    let mut lines = text.lines().filter(|(_, line)| !line.trim().is_empty()).peekable();
    while let Some((number, line)) = lines.next() {
        let fields = FixedWidthLine { text, number, line };
        let is_header = line.starts_with('#');
        if lines.peek().is_none() && line.len() < if is_header { HEADER_WIDTH } else { LEVEL_WIDTH } {
            return Err(fields.error("the file ends in the middle of a line".to_owned()));
        }
        match reports.last_mut() {
            _ if is_header => {
                let (report, levels) = fields.header()?;
                reports.push(report);
                announced = levels;
            }
            Some(report) if report.levels.len() < announced => {
                let level = fields.level(variable)?;
                report.elevation = report.elevation.or(level.height.filter(|_| level.is_surface));
                report.levels.push(level);
                report.is_cut_short = report.levels.len() < announced;
            }
            _ => return Err(fields.error(format!("the header above announces only {announced} levels"))),
        }
    }
    Ok(Reports {
        format: "IGRA 2",
        are_soundings: true,
        unit: variable.unit().map(str::to_owned),
        reports,
        ..Reports::default()
    })
}
