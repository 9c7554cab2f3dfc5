//! NOAA's ObsPack NetCDF, and any other NetCDF with one record to a measurement.

use super::{Column, ReadOptions, Series, conversion, flags, units};
use crate::Result;
use crate::io::cf::{self, Dataset};
use crate::io::series::{Collector, Entry, Place};
use netcdf::Variable;

pub(crate) fn read(dataset: &Dataset, options: &ReadOptions) -> Result<Series> {
    options.check_columns(&["time", "value", "error", "position", "latitude", "station"])?;
    let required =
        |name, usual| dataset.find(name, usual, options)?.ok_or_else(|| dataset.lacks(name, options));
    let value = required("value", &["value"])?;
    if value.dimensions().len() != 1 {
        return Err(
            dataset.error(format!("`{}` is not a list of measurements; give it one dimension", value.name()))
        );
    }
    let records = Records { dataset, value: &value };
    let values = records.numbers(&value)?;
    let times = records.times(&required("time", &["midpoint_time", "time"])?, options)?;
    let positions = positions(&records, options)?;
    let flagged = records.flagged()?;
    let stations =
        dataset.find("station", &["station"], options)?.map(|names| records.words(&names)).transpose()?;
    let site = dataset.attribute("site_code");

    let gas = dataset.attribute("dataset_parameter");
    let own_unit = cf::text(&value, "units");
    // ObsPack stores mol/mol, where the same measurements as text are in ppm, ppb or ppt.
    let unit = match (&own_unit, &gas) {
        (Some(own), Some(gas)) if units::canonical(own) == "mol/mol" => units::customary(gas).or(Some("ppt")),
        _ => own_unit.as_deref(),
    };
    let in_unit = |variable: &Variable| match (cf::text(variable, "units").or(own_unit.clone()), unit) {
        (Some(own), Some(unit)) => conversion(&own, unit).ok_or_else(|| {
            dataset.error(format!(
                "`{}` is in {own}, which does not convert to {unit}; use one unit",
                variable.name()
            ))
        }),
        _ => Ok(1.0),
    };
    let factor = in_unit(&value)?;
    // A record's uncertainty if it has one, or else the scatter of what was averaged into it.
    let mut errors = vec![None; values.len()];
    for usual in ["value_std_dev", "value_unc", "error"] {
        let Some(variable) = dataset.find("error", &[usual], options)? else { continue };
        let factor = in_unit(&variable)?;
        for (error, stated) in errors.iter_mut().zip(records.numbers(&variable)?) {
            // Providers mark an unknown spread with various negative numbers, not only the declared one.
            let stated = options.present(stated).filter(|&stated| stated >= 0.0 || gas.is_none());
            *error = stated.map(|stated| stated * factor).or(*error);
        }
    }

    let mut series = Collector::new(if gas.is_some() { "ObsPack NetCDF" } else { "NetCDF" });
    for (index, &value) in values.iter().enumerate() {
        series.add(Entry {
            line: index + 1,
            flagged: flagged[index],
            time: Some(times[index]).filter(|time| !time.is_nan()),
            place: positions.as_ref().map_or(Place::Unstated, |all| options.present(all[index]).into()),
            value: options.present(value).map(|value| value * factor),
            error: errors[index],
            station: stations.as_ref().map(|names| &names[index]).or(site.as_ref()).map(String::as_str),
            kernel: None,
        });
    }
    Ok(series.finish(unit, gas.as_deref()))
}

fn positions(records: &Records, options: &ReadOptions) -> Result<Option<Vec<f64>>> {
    for name in options.coordinates() {
        let column = if name == "latitude" { Column::LATITUDE } else { Column::POSITION };
        if let Some(variable) = records.dataset.find(name, &[&[name], column.aliases].concat(), options)? {
            return records.numbers(&variable).map(Some);
        }
    }
    let site = records.dataset.number("site_latitude").filter(|degrees| degrees.abs() <= 90.0);
    Ok(site.map(|degrees| vec![degrees; records.value.len()]))
}

/// Reads variables as one entry for each value.
struct Records<'a> {
    dataset: &'a Dataset,
    value: &'a Variable<'a>,
}

impl Records<'_> {
    /// A variable with a single entry serves every record.
    fn spread<T: Clone>(&self, variable: &Variable, entries: Vec<T>) -> Result<Vec<T>> {
        let along = |variable: &Variable| variable.dimensions().first().map(netcdf::Dimension::name);
        match &entries[..] {
            [only] => Ok(vec![only.clone(); self.value.len()]),
            _ if entries.len() == self.value.len() && along(variable) == along(self.value) => Ok(entries),
            _ => {
                let (name, value) = (variable.name(), self.value.name());
                Err(self.dataset.error(format!("`{name}` must have one entry for each of `{value}`")))
            }
        }
    }

    fn numbers(&self, variable: &Variable) -> Result<Vec<f64>> {
        self.spread(variable, self.dataset.numbers(variable)?)
    }

    fn words(&self, variable: &Variable) -> Result<Vec<String>> {
        self.spread(variable, self.dataset.words(variable)?)
    }

    /// The middle of each averaging interval, where the file says how long that is.
    fn times(&self, time: &Variable, options: &ReadOptions) -> Result<Vec<f64>> {
        let mut times = self.spread(time, self.dataset.times(time, options.dated)?)?;
        let marks = ["beginning of the averaging", "start of the averaging"];
        let at_start =
            cf::text(time, "comment").is_some_and(|comment| marks.iter().any(|mark| comment.contains(mark)));
        if let Some(interval) = self.dataset.variable("time_interval").filter(|_| at_start) {
            for (time, seconds) in times.iter_mut().zip(self.numbers(&interval)?) {
                *time += seconds.max(0.0) / 2.0;
            }
        }
        Ok(times)
    }

    /// `obs_flag` is 0 under local influence.
    fn flagged(&self) -> Result<Vec<bool>> {
        let mut flagged = match self.dataset.variable("obs_flag") {
            Some(flags) => self.numbers(&flags)?.iter().map(|&flag| flag == 0.0).collect(),
            None => vec![false; self.value.len()],
        };
        if let Some(words) = self.dataset.variable("qcflag") {
            for (flagged, flag) in flagged.iter_mut().zip(self.words(&words)?) {
                *flagged |= flags::anyone_rejects(&flag);
            }
        }
        Ok(flagged)
    }
}
