//! Files of footprints, in the layouts of ACRG, PARIS and STILT.

use super::dated;
use crate::Result;
use crate::clock::{DAY, HOUR, format_instant};
use crate::io::calendar;
use crate::io::cf::{self, Dataset};
use crate::io::grid::AxisRole;
use crate::io::grid::fills::Unpacker;
use crate::io::grid::periods::periods_of_middles;
use crate::io::grid::planes::{MapSink, MapVariable, SlotDimension};
use crate::io::grid::variable::FieldVariable;
use crate::io::in_si;
use crate::io::units;
use crate::space::lat_lon::LatLon;
use std::path::{Path, PathBuf};

/// The variable of each layout, with the one that is resolved in time first.
const VARIABLES: [(&str, &str); 4] =
    [("fp_HiTRes", "ACRG"), ("fp", "ACRG"), ("srr", "PARIS"), ("foot", "STILT")];

/// Which flux the maps of one observation multiply.
#[derive(Clone, Debug)]
pub(crate) enum TimeResolution {
    /// One map for the whole way back, paired with the flux of the observation's own period.
    Integrated,
    /// Several maps, each with the time of its own flux.
    Resolved(Vec<FluxWindow>),
}

/// The time of the flux that one map multiplies, in seconds from the start of its observation.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FluxWindow {
    pub from: f64,
    pub to: f64,
    /// The instant that decides in which step of the run it counts.
    pub counted_at: f64,
}

/// What a file holds, without its maps.
#[derive(Clone, Debug)]
pub(crate) struct FootprintFile {
    pub path: PathBuf,
    pub layout: &'static str,
    variable: &'static str,
    pub grid: LatLon,
    /// The start and the end of each observation's period, in seconds since 1970. An end that it does not give is NaN.
    pub periods: Vec<[f64; 2]>,
    pub resolution: TimeResolution,
    /// The degrees north and east of the release, or NaN.
    pub place: [f64; 2],
    /// How many (mol/mol)/(mol/m²/s) make one of its numbers.
    pub factor: f64,
    /// Whether single precision holds its values exactly.
    pub is_single: bool,
    /// The station that the file names as its own.
    pub site: Option<String>,
    pub warning: Option<String>,
}

/// The time and the place in a name such as `201512100000_-111.85_40.77_21_foot.nc`.
fn receptor(name: &std::ffi::OsStr) -> Option<(f64, [f64; 2])> {
    let parts: Vec<&str> = name.to_str()?.split('_').collect();
    let at =
        parts.iter().position(|part| part.len() == 12 && part.bytes().all(|byte| byte.is_ascii_digit()))?;
    let digits = |from: usize, to: usize| parts[at][from..to].parse().unwrap_or(f64::NAN);
    let time =
        calendar::instant([digits(0, 4), digits(4, 6), digits(6, 8), digits(8, 10), digits(10, 12), 0.0])?;
    let degrees = |offset: usize| {
        parts.get(at + offset).and_then(|part| part.trim_end_matches(".nc").parse().ok()).unwrap_or(f64::NAN)
    };
    Some((time, [degrees(2), degrees(1)]))
}

/// The seconds of a text such as `1.0 hours`.
fn duration(text: &str) -> Option<f64> {
    let (number, unit) = text.trim().split_at(text.trim().find(char::is_alphabetic)?);
    let seconds = in_si(unit).filter(|(si, _)| *si == "s")?.1;
    Some(number.trim().parse::<f64>().ok()? * seconds).filter(|&length| length > 0.0)
}

/// The median of a coordinate of the release, which is an attribute or a variable.
fn release(dataset: &Dataset, names: [&str; 2]) -> f64 {
    let of_variable = |name: &str| {
        let numbers = dataset.numbers(&dataset.variable(name)?).ok()?;
        crate::linalg::upper_median(numbers.into_iter().filter(|number| number.is_finite()))
    };
    names.into_iter().find_map(|name| of_variable(name).or(dataset.number(name))).unwrap_or(f64::NAN)
}

impl FootprintFile {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let dataset = Dataset::open(path)?;
        let found =
            VARIABLES.iter().find_map(|&(name, layout)| Some((name, layout, dataset.variable(name)?)));
        let unknown = || {
            dataset
                .error("has none of `fp` (ACRG), `srr` (PARIS) and `foot` (STILT); name a file of footprints")
        };
        let (variable, layout, maps) = found.ok_or_else(unknown)?;
        let unit = cf::text(&maps, "units")
            .or_else(|| cf::text(&dataset.variable("fp")?, "units"))
            .unwrap_or_default();
        let factor = units::of_footprint(&unit).ok_or_else(|| {
            dataset.error(format!("`{variable}` has the unknown unit `{unit}`; convert it to (mol/mol)/(mol/m2/s), and say so in `units`"))
        })?;
        let mut warnings = Vec::new();
        let planes = MapVariable::new(FieldVariable::new(&dataset, maps, &dated())?, &mut warnings)?;
        let unread = ["fp_time_resolved", "srr_time_resolved"]
            .into_iter()
            .find(|name| dataset.variable(name).is_some());
        warnings.extend(unread.map(|name| {
            format!(
                "`{name}` is not read, so the whole footprint meets the flux of the observation's own time"
            )
        }));
        let mut file = Self {
            path: path.to_owned(),
            layout,
            variable,
            periods: Vec::new(),
            resolution: TimeResolution::Integrated,
            place: [
                release(&dataset, ["release_lat", "station_latitude"]),
                release(&dataset, ["release_lon", "station_longitude"]),
            ],
            factor,
            is_single: planes.is_single(),
            site: dataset.attribute("site"),
            warning: None,
            grid: planes.grid.clone(),
        };
        if layout == "STILT" {
            file.date_by_name(&dataset, &planes)?
        } else {
            file.date_by_stamps(&planes, &mut warnings)?
        }
        file.warning = (!warnings.is_empty()).then(|| format!("{}: {}", path.display(), warnings.join("; ")));
        Ok(file)
    }

    fn date_by_name(&mut self, dataset: &Dataset, planes: &MapVariable) -> Result<()> {
        let names = [self.path.file_name(), self.path.parent().and_then(Path::file_name)];
        let (time, place) = names.into_iter().flatten().find_map(receptor).ok_or_else(|| {
            dataset.error("STILT gives an observation's time and place in the file's name alone; name it as STILT does, such as 201512100000_-111.85_40.77_21_foot.nc")
        })?;
        self.periods = vec![[time, f64::NAN]];
        self.place = place;
        if let Some(hours) = planes.field.along(AxisRole::Time).and_then(|hours| hours.coordinate.as_ref()) {
            let starts = dataset.times(hours, true)?;
            if !starts.iter().all(|start| (time - 100.0 * DAY..time + DAY).contains(start)) {
                return Err(dataset.error(format!(
                    "its times do not lead up to {}, the time in its name; check the name",
                    format_instant(time)
                )));
            }
            let window = |start: &f64| {
                let from = start.round() - time;
                FluxWindow { from, to: from + HOUR, counted_at: from }
            };
            self.resolution = TimeResolution::Resolved(starts.iter().map(window).collect());
        }
        Ok(())
    }

    fn date_by_stamps(&mut self, planes: &MapVariable, warnings: &mut Vec<String>) -> Result<()> {
        let field = &planes.field;
        let dataset = field.dataset;
        let lacks = || field.error("has no coordinate `time`; give it the start of each observation");
        let (time, stamps) = field.time().zip(field.stamps(&dated(), warnings)?).ok_or_else(lacks)?;
        let label = cf::text(&time, "label");
        if let Some(label) = label.as_ref().filter(|&label| label != "left") {
            return Err(dataset.error(format!(
                "`time` has the label `{label}`; shift it to the start of each period, and say `left`"
            )));
        }
        let length =
            cf::text(&time, "period").or(dataset.attribute("time_period")).and_then(|text| duration(&text));
        let stamps = stamps.rounded();
        let bounds = stamps.periods.ends;
        let are_whole = !bounds.is_empty() && bounds.as_flattened().iter().all(|edge| edge.is_finite());
        // A lone noon on the 16th is likelier the start of an hour than the middle of a month.
        let may_be_middles = stamps.times.len() > 1 && label.is_none();
        let implied = || periods_of_middles(&stamps.times).filter(|_| may_be_middles);
        let from_starts =
            || stamps.times.iter().map(|&start| [start, start + length.unwrap_or(f64::NAN)]).collect();
        self.periods = are_whole.then_some(bounds).or_else(implied).unwrap_or_else(from_starts);

        if let Some(hours) = planes.hours_back().and_then(|hours| hours.coordinate.as_ref()) {
            let unit =
                cf::text(hours, "units").and_then(|unit| duration(&format!("1 {unit}"))).unwrap_or(HOUR);
            let back = dataset.numbers(hours)?;
            if !back.is_sorted_by(|a, b| a < b)
                || back.first().is_none_or(|&first| first.is_nan() || first < 0.0)
            {
                return Err(dataset.error("`H_back` must hold ascending hours before the observation"));
            }
            let window = |hours: &f64| {
                let instant = -hours * unit;
                FluxWindow { from: instant, to: instant, counted_at: instant }
            };
            let mut windows: Vec<FluxWindow> = back.iter().map(window).collect();
            // The last is all the rest of the way back, and so meets a whole day's flux.
            windows[back.len() - 1].from -= DAY;
            self.resolution = TimeResolution::Resolved(windows);
        }
        Ok(())
    }

    /// Gives each sink the maps at its index of the periods.
    pub(crate) fn read(&self, sinks: &mut [(usize, impl MapSink)]) -> Result<()> {
        let dataset = Dataset::open(&self.path)?;
        let variable = dataset
            .variable(self.variable)
            .ok_or_else(|| dataset.error("has changed while it was read; run again"))?;
        // The warnings were gathered when the file was opened.
        let planes = MapVariable::new(FieldVariable::new(&dataset, variable, &dated())?, &mut Vec::new())?;
        // STILT writes its fill value where no particle came.
        let (slots, fill) = if self.layout == "STILT" {
            (SlotDimension::Times, 0.0)
        } else {
            (SlotDimension::HoursBack, f64::NAN)
        };
        planes.read(sinks, slots, &Unpacker::of_small_numbers(&planes.field.variable, fill))
    }
}
