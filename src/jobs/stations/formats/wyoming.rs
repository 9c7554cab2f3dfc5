//! Soundings as the University of Wyoming serves them in CSV.
//!
//! A file names no station and starts at the ground. Its times are those of the launch or of each level,
//! and its positions may drift with the balloon.

use super::{Reports, StationReport};
use crate::io::Text;

pub(super) fn recognise(text: &Text) -> bool {
    let names = ["pressurehpa", "geopotentialheightm", "winddirectiondegree"];
    text.lines()
        .take(20)
        .map(|(_, line)| line.to_lowercase().replace(|c: char| !c.is_alphabetic(), ""))
        .any(|line| names.iter().all(|name| line.contains(name)))
}

/// The three-hourly synoptic time of a launch, which may be up to two hours early or one hour late.
fn synoptic(launch: i64) -> i64 {
    (launch + 7200).div_euclid(10_800) * 10_800
}

/// Joins rows into soundings. Files may have been joined end to end.
pub(super) fn soundings(rows: Reports) -> Reports {
    let mut reports: Vec<StationReport> = Vec::new();
    let mut last_time = None::<i64>;
    let mut last_pressure = None::<f64>;
    for row in rows.reports {
        let level = row.levels[0];
        let pauses = row.time.zip(last_time).is_some_and(|(now, then)| (now - then).abs() > 1800);
        let falls = level.pressure.zip(last_pressure).is_some_and(|(now, then)| now > then + 50.0);
        (last_time, last_pressure) = (row.time.or(last_time), level.pressure.or(last_pressure));
        match reports.last_mut() {
            Some(sounding) if !pauses && !falls && sounding.station == row.station => {
                sounding.position = sounding.position.take().or(row.position);
                sounding.levels.push(level);
            }
            _ => reports.push(StationReport { time: row.time.map(synoptic), ..row }),
        }
    }
    for sounding in &mut reports {
        // Standard levels below the ground have a height and nothing else.
        if let Some(surface) =
            sounding.levels.iter_mut().find(|level| level.temperature.or(level.value).is_some())
        {
            surface.is_surface = true;
            sounding.elevation = surface.height;
        }
    }
    Reports { format: "Wyoming", are_soundings: true, reports, ..rows }
}
