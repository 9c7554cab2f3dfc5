//! Files of footprints, in the layouts of ACRG, PARIS and STILT.

use super::periods;
use super::planes::{Planes, Role, Sink};
use crate::Result;
use crate::io::calendar;
use crate::io::cf::{self, Dataset};
use crate::io::flux_units;
use crate::io::in_si;
use crate::space::lat_lon::LatLon;
use std::path::{Path, PathBuf};

/// The variable of each layout, with the one that is resolved in time first.
const VARIABLES: [(&str, &str); 4] =
    [("fp_HiTRes", "ACRG"), ("fp", "ACRG"), ("srr", "PARIS"), ("foot", "STILT")];

const HOUR: f64 = 3600.0;
const DAY: f64 = 24.0 * HOUR;

/// Which flux the maps of one observation multiply.
#[derive(Clone, Debug)]
pub(crate) enum Reach {
    /// One map for the whole way back, paired with the flux of the observation's own period.
    Integrated,
    /// For each map, the seconds from the observation's start to the start and to the end of its flux, and to the
    /// instant whose window it counts in.
    Resolved(Vec<[f64; 3]>),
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
    pub reach: Reach,
    /// The degrees north and east of the release, or NaN.
    pub place: [f64; 2],
    /// How many (mol/mol)/(mol/m²/s) make one of its numbers.
    pub factor: f64,
    pub is_single: bool,
    /// The station that it says it is of.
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

/// Such as `1.0 hours`, in seconds.
fn duration(text: &str) -> Option<f64> {
    let (number, unit) = text.trim().split_at(text.trim().find(char::is_alphabetic)?);
    let seconds = in_si(unit).filter(|(si, _)| *si == "s")?.1;
    Some(number.trim().parse::<f64>().ok()? * seconds).filter(|&length| length > 0.0)
}

/// The mean of a coordinate of the release, which is an attribute or a variable.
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
        let factor = flux_units::of_footprint(&unit).ok_or_else(|| {
            dataset.error(format!("`{variable}` has the unknown unit `{unit}`; convert it to (mol/mol)/(mol/m2/s), and say so in `units`"))
        })?;
        let planes = Planes::new(&dataset, maps)?;
        let unread = ["fp_time_resolved", "srr_time_resolved"]
            .into_iter()
            .find(|name| dataset.variable(name).is_some());
        let mut file = Self {
            path: path.to_owned(),
            layout,
            variable,
            periods: Vec::new(),
            reach: Reach::Integrated,
            place: [release(&dataset, ["release_lat", "station_latitude"]), release(&dataset, ["release_lon", "station_longitude"])],
            factor,
            is_single: planes.is_single(),
            site: dataset.attribute("site"),
            warning: unread.map(|name| {
                format!("{}: `{name}` is not read, so the whole footprint meets the flux of the observation's own time", path.display())
            }),
            grid: planes.grid.clone(),
        };
        if layout == "STILT" {
            file.date_by_name(&dataset, &planes)?
        } else {
            file.date(&dataset, &planes)?
        }
        Ok(file)
    }

    fn date_by_name(&mut self, dataset: &Dataset, planes: &Planes) -> Result<()> {
        let names = [self.path.file_name(), self.path.parent().and_then(Path::file_name)];
        let (time, place) = names.into_iter().flatten().find_map(receptor).ok_or_else(|| {
            dataset.error("STILT gives an observation's time and place in the file's name alone; name it as STILT does, such as 201512100000_-111.85_40.77_21_foot.nc")
        })?;
        (self.periods, self.place) = (vec![[time, f64::NAN]], place);
        if let Some(hours) = planes.coordinate(Role::Time) {
            let starts = dataset.times(&hours, true)?;
            if !starts.iter().all(|start| (time - 100.0 * DAY..time + DAY).contains(start)) {
                return Err(dataset.error(format!(
                    "its times do not lead up to {}, the time in its name; check the name",
                    crate::io::grid::date(time)
                )));
            }
            self.reach = Reach::Resolved(
                starts
                    .iter()
                    .map(|start| [0.0, HOUR, 0.0].map(|offset| start.round() - time + offset))
                    .collect(),
            );
        }
        Ok(())
    }

    fn date(&mut self, dataset: &Dataset, planes: &Planes) -> Result<()> {
        let lacks = || {
            dataset.error(format!(
                "`{}` has no coordinate `time`; give it the start of each observation",
                self.variable
            ))
        };
        let time = planes.coordinate(Role::Time).ok_or_else(lacks)?;
        if let Some(label) = cf::text(&time, "label").filter(|label| label != "left") {
            return Err(dataset.error(format!(
                "`time` has the label `{label}`; shift it to the start of each period, and say `left`"
            )));
        }
        let length =
            cf::text(&time, "period").or(dataset.attribute("time_period")).and_then(|text| duration(&text));
        self.periods = periods(dataset, &time)?;
        self.periods
            .iter_mut()
            .filter(|[_, end]| end.is_nan())
            .for_each(|period| period[1] = period[0] + length.unwrap_or(f64::NAN));
        if let Some(slots) = planes.coordinate(Role::Slot) {
            let unit =
                cf::text(&slots, "units").and_then(|unit| duration(&format!("1 {unit}"))).unwrap_or(HOUR);
            let back = dataset.numbers(&slots)?;
            if !back.is_sorted_by(|a, b| a < b)
                || back.first().is_none_or(|&first| first.is_nan() || first < 0.0)
            {
                return Err(dataset.error("`H_back` must hold ascending hours before the observation"));
            }
            let mut slots: Vec<[f64; 3]> = back.iter().map(|hours| [-hours * unit; 3]).collect();
            // The last is all the rest of the way back, and so meets a whole day's flux.
            slots.last_mut().into_iter().for_each(|remainder| remainder[0] -= DAY);
            self.reach = Reach::Resolved(slots);
        }
        Ok(())
    }

    /// Gives each sink the maps of its period, an index.
    pub(crate) fn read(&self, sinks: &mut [(usize, impl Sink)]) -> Result<()> {
        let dataset = Dataset::open(&self.path)?;
        let variable = dataset
            .variable(self.variable)
            .ok_or_else(|| dataset.error("has changed while it was read; run again"))?;
        let mut planes = Planes::new(&dataset, variable)?;
        let is_stilt = self.layout == "STILT";
        if is_stilt {
            planes.fill = 0.0;
        }
        planes.read(sinks, is_stilt)
    }
}
