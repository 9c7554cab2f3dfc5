//! The HDF5 file of `enflux stations`.

use super::{Estimation, Provenance, axis, places, put, store};
use crate::Result;
use crate::io::store::{NumberKind, Staged, Store};
use crate::jobs::stations::methods::StationSeries;
use crate::jobs::stations::{SEASONS, Scores, StationMethod, StationScore, Vertical};
use ndarray::Axis;

/// A score's name, long name, unit (`None` for the variable's) and value.
pub(crate) type Figure = (&'static str, &'static str, Option<&'static str>, fn(&StationScore) -> f64);

pub(crate) const FIGURES: [Figure; 5] = [
    ("rmse", "root-mean-square error", None, StationScore::rmse),
    ("relative_error", "RMSE over the station's standard deviation", Some("1"), StationScore::relative_error),
    ("bias", "mean of estimate less report", None, StationScore::bias),
    ("coverage", "fraction of reports inside the 95 % interval", Some("1"), StationScore::coverage),
    ("count", "number of reports scored", Some("1"), |score| score.count as f64),
];

pub(crate) fn write(output: &Staged, provenance: &Provenance, estimation: &Estimation) -> Result<()> {
    store(output, "stations", provenance, |store| {
        axes(store, estimation)?;
        estimates(store, estimation)?;
        findings(store, estimation)?;
        estimation.scores.as_ref().map_or(Ok(()), |scores| self::scores(store, estimation, scores))
    })
}

fn axes(store: &Store, estimation: &Estimation) -> Result<()> {
    let Estimation { study, record, .. } = estimation;
    let kind = match study.targets.positions() {
        Some(_) => "line",
        None if study.targets.are_withheld() => "leave-one-out",
        None => "points",
    };
    let (vertical, height) = match record.vertical {
        Vertical::Layers => ("layers", "top of the layer, above the ground"),
        Vertical::Levels => ("levels", "height above the ground"),
    };
    store.annotate(&[
        ("variable", estimation.variable.long_name()),
        ("targets", kind),
        ("vertical", vertical),
    ])?;
    let times: Vec<f64> = record.times.iter().map(|&time| time as f64).collect();
    let about = [
        ("long_name", "time"),
        ("units", "seconds since 1970-01-01 00:00:00"),
        ("calendar", "proleptic_gregorian"),
    ];
    store.coordinate("time", NumberKind::Real, &times, &about)?;
    axis(store, "height", &record.heights, [height, "km"])?;
    // A dimension named `method` would clash with the argument of that name in xarray's `sel`.
    store.texts(
        "estimator",
        "estimator",
        &Vec::from_iter(study.methods.iter().map(|method| method.name())),
    )?;
    places(store, "station", &record.stations)?;
    places(store, "target", estimation.targets())?;
    if let Some(positions) = study.targets.positions() {
        put(store, "position", &["target"], positions.iter().copied(), ["distance along the line", "km"])?;
    }
    if !study.tuning.leads.is_empty() {
        store.texts("filter", "filter", &Vec::from_iter(estimation.filters().map(|(_, name)| name)))?;
        axis(store, "lead", &estimation.leads(), ["time ahead of the last report", "h"])?;
    }
    Ok(())
}

fn estimates(store: &Store, estimation: &Estimation) -> Result<()> {
    let Estimation { record, estimates, .. } = estimation;
    let name = estimation.variable.long_name();
    let unit = record.unit.as_str();
    let observed = record.values.view().permuted_axes([2, 0, 1]);
    put(store, "observed", &["station", "height", "time"], observed.iter().copied(), [name, unit])?;
    let dimensions = ["estimator", "target", "height", "time"];
    let values = estimates.iter().flat_map(|series| series.values.iter().copied());
    put(store, "estimate", &dimensions, values, [&format!("estimated {name}"), unit])?;
    let error = |series: &StationSeries, time: usize| series.errors.get(time).copied().unwrap_or(f64::NAN);
    let errors =
        estimates.iter().flat_map(|series| (0..record.times.len()).map(move |time| error(series, time)));
    put(store, "estimate_sd", &dimensions, errors, ["standard deviation of the estimate's error", unit])?;
    if !estimation.study.tuning.leads.is_empty() {
        let dimensions = ["filter", "target", "height", "lead", "time"];
        let part = |part: usize| {
            estimates
                .iter()
                .flat_map(|series| &series.forecasts)
                .flat_map(move |pair| pair[part].iter().copied())
        };
        put(store, "forecast", &dimensions, part(0), [&format!("{name} forecast for time + lead"), unit])?;
        put(
            store,
            "forecast_sd",
            &dimensions,
            part(1),
            ["standard deviation of the forecast's error", unit],
        )?;
    }
    Ok(())
}

fn findings(store: &Store, estimation: &Estimation) -> Result<()> {
    for (method, all) in estimation.study.methods.iter().zip(estimation.estimates.axis_iter(Axis(0))) {
        for (index, finding) in method.findings().iter().enumerate() {
            let name = format!("{}_{}", method.name(), finding.name);
            let unit = finding.unit.unwrap_or(&estimation.record.unit);
            put(
                store,
                &name,
                &["target", "height"],
                all.iter().map(|series| series.findings[index]),
                [finding.long_name, unit],
            )?;
        }
        if *method == StationMethod::Extended {
            let rates = [
                ("extended_alpha", ["decay rate in time", "1/(12 h)"]),
                ("extended_beta", ["decay rate in space", "1/(1000 km)"]),
            ];
            for (index, (name, about)) in rates.into_iter().enumerate() {
                let values = all.iter().flat_map(|series| series.rates[index].iter().copied());
                put(store, name, &["target", "height", "time"], values, about)?;
            }
        }
    }
    Ok(())
}

fn scores(store: &Store, estimation: &Estimation, scores: &Scores) -> Result<()> {
    store.texts("season", "season", &SEASONS)?;
    let (methods, _, layers, seasons) = scores.all.dim();
    let pool = |(method, layer, season)| scores.pooled(method, None, Some(layer), season);
    let pooled = ndarray::Array3::from_shape_fn((methods, layers, seasons), pool);
    let forecasts =
        scores.forecasts.select(Axis(0), &Vec::from_iter(estimation.filters().map(|(index, _)| index)));
    for (name, long_name, unit, figure) in FIGURES {
        let about = [long_name, unit.unwrap_or(&estimation.record.unit)];
        put(store, name, &["estimator", "target", "height", "season"], scores.all.iter().map(figure), about)?;
        put(
            store,
            &format!("pooled_{name}"),
            &["estimator", "height", "season"],
            pooled.iter().map(figure),
            about,
        )?;
        if !forecasts.is_empty() {
            put(
                store,
                &format!("forecast_{name}"),
                &["filter", "lead"],
                forecasts.iter().map(figure),
                about,
            )?;
        }
    }
    Ok(())
}
