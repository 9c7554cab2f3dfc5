//! NetCDF with one record to a measurement: ObsPack, ICOS, AGAGE, satellites' soundings, or anyone's own.

mod flags;
mod records;

use crate::Result;
use crate::io::cf::{self, Dataset};
use crate::io::judge::{FlagColumn, Flags, Judge, RawRow};
use crate::io::table::GASES;
use crate::io::{Conversion, CoordinateRequest, Need, ReadOptions, Request, RowConversion, units};
use crate::observation::{Coordinate, Series};
use netcdf::Variable;
use records::ListVariables;

pub(crate) fn read(dataset: &Dataset, request: &Request, options: &ReadOptions) -> Result<Series> {
    let value = value_variable(dataset, request, options)?;
    let name = value.name();
    if value.dimensions().len() != 1 {
        return Err(dataset.error(format!("`{name}` is not a list of measurements; give it one dimension")));
    }
    let records = ListVariables { dataset, value: &value, options };
    dataset.check_list(&value)?;
    // First, since this refuses a length beyond the limit before anything else is made that long.
    let values = records.numbers(&value)?;
    let Publisher { format, gas, unit } = Publisher::of(dataset, &value);
    let conversion =
        |variable: &Variable| match (cf::text(variable, "units").or(cf::text(&value, "units")), &unit) {
            (Some(own), Some(unit)) => Conversion::between(&own, unit).ok_or_else(|| {
                let name = variable.name();
                dataset.error(format!("`{name}` is in {own}, which does not convert to {unit}; use one unit"))
            }),
            _ => Ok(Conversion::NONE),
        };

    let (flag_columns, flags): (Vec<FlagColumn>, Vec<Vec<String>>) =
        flags::read(&records)?.into_iter().unzip();
    let lists = dataset.variables().filter(|variable| records.runs_along(variable));
    let names: Vec<String> = lists.map(|variable| variable.name()).collect();
    let names: Vec<&str> = names.iter().map(String::as_str).collect();
    let known_flags = Flags::new(flag_columns, options).among(&names, &[&name]);
    let mut judge = Judge::new(dataset.path(), format, known_flags, request, options);
    let time =
        dataset.find("time", &["midpoint_time", "time"], options)?.filter(|_| request.time != Need::Ignored);
    if time.is_none() && request.time == Need::Required {
        return Err(dataset.lacks("time", options));
    }
    let periods = time.as_ref().map(|time| records.periods(time)).transpose()?;
    judge.took("time", time.map(|time| time.name()).as_deref());
    let coordinates = request.locate(|wanted| coordinate(&records, wanted))?;
    coordinates.iter().for_each(|(coordinate, (name, _))| judge.took(coordinate.name(), [name.as_str()]));
    judge.took("value", [name.as_str()]);

    // A record's uncertainty if it has one, or else the scatter of what was averaged into it.
    let mut errors = vec![None; value.len()];
    let error_variables = error_variables(&records)?;
    for variable in error_variables.iter().rev() {
        let factor = conversion(variable)?.factor;
        for (error, stated) in errors.iter_mut().zip(records.numbers(variable)?) {
            // Providers mark an unknown spread with various negative numbers, not only the declared one.
            let stated = stated.filter(|&stated| stated >= 0.0 || gas.is_none());
            *error = stated.map(|stated| stated * factor).or(*error);
        }
    }
    judge
        .took("error", Vec::from_iter(error_variables.iter().map(Variable::name)).iter().map(String::as_str));
    let station = dataset.find("station", &["station"], options)?;
    let stations = station.as_ref().map(|names| records.words(names)).transpose()?;
    judge.took("station", station.map(|station| station.name()).as_deref());
    let site = ["site_code", "long_name"].iter().take(if format == "TCCON" { 2 } else { 1 });
    let site = site.into_iter().find_map(|key| dataset.attribute(key));
    let extra = |name: &&str| {
        records.numbers(
            &dataset
                .variable(name)
                .ok_or_else(|| dataset.error(format!("has no variable `{name}`; add it")))?,
        )
    };
    let extras: Vec<_> = request.extras.iter().map(extra).collect::<Result<_>>()?;
    let keys =
        [&["time", "value", "error", "station", "flag"][..], &Coordinate::ALL.map(Coordinate::name)].concat();
    options.unused_in_netcdf(&keys).into_iter().for_each(|caution| judge.warn(caution));
    let (stem, _) = split_variant(&name);
    let kernels = [format!("{stem}_averaging_kernel"), format!("ak_{stem}")];
    if let Some(kernel) = kernels.iter().find(|kernel| dataset.variable(kernel).is_some()) {
        judge.warn(format!(
            "`{name}` is a mean over the column of air, but is compared with the model as it stands: its vertical \
             kernel `{kernel}` is not applied"
        ));
    }

    let conversion = RowConversion { value: conversion(&value)?, error_factor: 1.0 };
    for (index, value) in values.into_iter().enumerate() {
        if judge.is_flagged(|column| &flags[column][index]) {
            continue;
        }
        let mut entry = RawRow {
            period: periods.as_ref().and_then(|periods| periods[index]),
            value,
            error: errors[index],
            conversion,
            station: stations.as_ref().map(|names| &names[index]).or(site.as_ref()).map(String::as_str),
            extras: extras.iter().map(|extra| extra[index]).collect(),
            ..RawRow::on(index + 1)
        };
        coordinates.iter().for_each(|(coordinate, (_, numbers))| entry.locate(*coordinate, numbers[index]));
        judge.add(entry);
    }
    judge.finish(unit.as_deref(), gas.as_deref())
}

/// The gases whose column means the satellites and TCCON give, as `xco2` and so on.
const COLUMN_MEANS: [&str; 4] = ["xco2", "xch4", "xco", "xn2o"];

/// A column mean on another scale or before a correction, such as `xco2_x2019`, is a variant of `xco2`.
fn split_variant(name: &str) -> (&str, &str) {
    name.split_at(name.find('_').filter(|&end| COLUMN_MEANS.contains(&&name[..end])).unwrap_or(name.len()))
}

/// The names under which the values may have each of these, the closest first. A variant shares what it lacks.
fn owned_names(name: &str, endings: &[&str]) -> Vec<String> {
    let (stem, variant) = split_variant(name);
    let forms = |end| [format!("{name}_{end}"), format!("{stem}_{end}{variant}"), format!("{stem}_{end}")];
    let mut names: Vec<String> = endings.iter().flat_map(forms).collect();
    names.dedup();
    names
}

fn value_variable<'a>(
    dataset: &'a Dataset,
    request: &Request,
    options: &ReadOptions,
) -> Result<Variable<'a>> {
    if let Some(value) = dataset.find("value", &["value", "mf"], options)? {
        return Ok(value);
    }
    let names = COLUMN_MEANS.iter().chain(&request.value_names);
    let mut candidates: Vec<Variable> = names.filter_map(|name| dataset.variable(name)).collect();
    candidates.dedup_by_key(|variable| variable.name());
    if candidates.len() > 1 {
        let names = Vec::from_iter(candidates.iter().map(Variable::name)).join(", ");
        let key = options.key_of("columns.value");
        return Err(
            dataset.error(format!("holds several gases ({names}); choose one with `{key} = \"NAME\"`"))
        );
    }
    candidates.pop().ok_or_else(|| dataset.lacks("value", options))
}

/// Whose file it is, and what its values are.
struct Publisher {
    format: &'static str,
    gas: Option<String>,
    unit: Option<String>,
}

impl Publisher {
    fn of(dataset: &Dataset, value: &Variable) -> Self {
        let name = value.name();
        let (stem, variant) = split_variant(&name);
        let unit = cf::text(value, "units").filter(|unit| unit != "unknown");
        if let Some(gas) = dataset.attribute("dataset_parameter") {
            // ObsPack stores mol/mol, where the same measurements as text are in ppm, ppb or ppt.
            let is_fraction = unit.as_deref().is_some_and(|own| units::canonical(own) == "mol/mol");
            let unit =
                if is_fraction { Some(units::customary(&gas).unwrap_or("ppt").to_owned()) } else { unit };
            return Self { format: "ObsPack NetCDF", gas: Some(gas), unit };
        }
        let (format, gas) = match COLUMN_MEANS.contains(&stem).then(|| stem[1..].to_owned()) {
            Some(gas) if dataset.variable(&format!("{stem}_error{variant}")).is_some() => {
                ("TCCON", Some(gas))
            }
            Some(gas) => ("satellite Level 2", Some(gas)),
            None if name == "mf" => ("AGAGE NetCDF", dataset.attribute("species")),
            None => ("NetCDF", GASES.contains(&name.as_str()).then(|| name.clone())),
        };
        Self { format, gas, unit }
    }
}

/// The best first.
fn error_variables<'a>(records: &ListVariables<'a>) -> Result<Vec<Variable<'a>>> {
    let ListVariables { dataset, value, options } = *records;
    if options.columns.contains_key("error") {
        return Ok(Vec::from_iter(dataset.find("error", &[], options)?));
    }
    let endings = ["error", "uncertainty", "unc", "repeatability", "std_dev", "sd", "variability"];
    let owned = owned_names(&value.name(), &endings);
    // `value_unc` is the error of `value`, if there is one, and not of another variable that the config names.
    let general = ["value_unc", "value_std_dev"].into_iter().filter(|_| dataset.variable("value").is_none());
    let names = ["error"].into_iter().chain(owned.iter().map(String::as_str)).chain(general);
    Ok(names.filter_map(|name| dataset.variable(name)).collect())
}

/// The file's name for a coordinate, and each record's.
fn coordinate(
    records: &ListVariables,
    wanted: &CoordinateRequest,
) -> Result<Option<(String, Vec<Option<f64>>)>> {
    let dataset = records.dataset;
    let name = wanted.coordinate.name();
    if let Some(variable) = dataset.find(name, &wanted.names(), records.options)? {
        let unit = cf::text(&variable, "units");
        let factor = wanted.factor(unit.as_deref()).map_err(|problem| dataset.error(problem))?;
        let numbers = records.numbers(&variable)?.into_iter().map(|number| Some(number? * factor));
        return Ok(Some((variable.name(), numbers.collect())));
    }
    let limit = if wanted.coordinate == Coordinate::Latitude { 90.0 } else { 360.0 };
    let of_site = ["site", "inlet", "station"].iter().find_map(|owner| {
        let key = format!("{owner}_{name}");
        let degrees = dataset.number(&key).filter(|degrees| degrees.abs() <= limit)?;
        Some((key, vec![Some(degrees); records.value.len()]))
    });
    if of_site.is_none() && wanted.is_required {
        return Err(dataset.lacks(name, records.options));
    }
    Ok(of_site)
}
