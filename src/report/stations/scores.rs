//! The scores of leave-one-out: by method, station, layer, season and lead.

use super::StoredStudy;
use crate::report::numbers::{bias, count, figure};
use crate::report::page::Page;
use crate::report::plot::{Axis, Marker, Plot, PlotSeries, Point, colour, styles};
use crate::report::stored::number;
use crate::report::thin;
use crate::sort::Order;
use serde_json::Value;

const MOST_STATIONS: usize = 30;

/// A station, layer, season or lead by name, with each figure by method.
type Part<'a> = (String, &'a Value);

fn parts<'a>(study: &StoredStudy<'a>, key: &str) -> Vec<Part<'a>> {
    let all = study.stored.summary[key].as_object().into_iter().flatten();
    let scored =
        all.filter(|(_, scores)| scores["rmse"].as_object().is_some_and(|methods| !methods.is_empty()));
    scored.map(|(name, scores)| (name.clone(), scores)).collect()
}

/// One series for each method, of the point that `place` makes of a part's index and its `score`.
fn by_method(
    study: &StoredStudy,
    parts: &[Part],
    score: &str,
    place: impl Fn(usize, f64) -> Point,
) -> Vec<PlotSeries> {
    let series = styles(&study.methods).into_iter().zip(&study.methods).map(|(index, method)| {
        let points =
            parts.iter().enumerate().map(|(part, (_, scores))| place(part, number(&scores[score][method])));
        PlotSeries::marks(method, colour(index), Marker::nth(index), points)
    });
    series.collect()
}

fn add_table(study: &StoredStudy, title: &str, parts: &[Part], page: &mut Page) {
    let cell = |scores: &Value, method: &String| match number(&scores["relative_error"][method]) {
        relative if relative.is_finite() => {
            format!("{} ({:.0} %)", figure(number(&scores["rmse"][method])), 100.0 * relative)
        }
        _ => figure(number(&scores["rmse"][method])),
    };
    let rows = parts.iter().map(|(name, scores)| {
        std::iter::once(name.clone()).chain(study.methods.iter().map(|method| cell(scores, method))).collect()
    });
    let caption = format!(
        "{} by {}, and in brackets the relative error.",
        study.measured("RMSE"),
        title.to_lowercase()
    );
    page.table(&[&[title.to_owned()], &study.methods[..]].concat(), 1, rows, &caption);
}

/// A figure with a row for each part.
fn sideways(study: &StoredStudy, title: &str, parts: &[Part]) -> Plot {
    let names = Axis::names(parts.iter().map(|part| part.0.clone()));
    let axis = Axis::size(study.measured("RMSE"));
    Plot::new(title, names, axis)
        .with(by_method(study, parts, "rmse", |row, rmse| Point::at(row as f64, rmse)))
}

pub(super) fn add(study: &StoredStudy, page: &mut Page) {
    page.section("Leave-one-out");
    add_methods(study, page);
    let seasons = Some(parts(study, "by_season")).filter(|seasons| seasons.len() > 1).unwrap_or_default();
    page.figure(
        &sideways(study, "Error by season", &seasons),
        "The RMSE over all stations in each season, named by its months.",
    );
    add_leads(study, page);
    add_table(study, "Season", &seasons, page);
    add_layers(study, page);

    page.section("By station");
    let mut stations = parts(study, "by_station");
    add_table(study, "Station", &stations, page);
    let typical =
        |part: &Part| thin::mean(study.methods.iter().map(|method| number(&part.1["rmse"][method])));
    stations.order_by(|a, b| typical(a).total_cmp(&typical(b)));
    let shown: Vec<Part> = thin::spread_out(stations.len(), MOST_STATIONS)
        .into_iter()
        .map(|index| stations[index].clone())
        .collect();
    let which = if shown.len() < stations.len() {
        format!("{MOST_STATIONS} of the {} stations", count(stations.len()))
    } else {
        "each station".to_owned()
    };
    page.figure(
        &sideways(study, "Error by station", &shown),
        &format!("The RMSE at {which} when it is withheld, from the easiest to the hardest."),
    );
    let names = Axis::names(shown.iter().map(|part| part.0.clone()));
    let axis = Axis::linear(study.measured("Estimate − report"));
    page.figure(
        &Plot::new("Bias by station", names, axis)
            .with(by_method(study, &shown, "bias", |row, bias| Point::at(row as f64, bias))),
        "The mean error at the same stations: what sets a site apart from its neighbours.",
    );
}

fn add_methods(study: &StoredStudy, page: &mut Page) {
    let score = |score: &str, method: &String| number(&study.stored.summary[score][method]);
    let percent =
        |share: f64| if share.is_finite() { format!("{:.1} %", 100.0 * share) } else { figure(f64::NAN) };
    let rows = study.methods.iter().map(|method| {
        let (rmse, bias) =
            (figure(score("rmse", method)), bias(score("bias", method), score("rmse", method)));
        let [relative, coverage] = ["relative_error", "coverage"].map(|key| percent(score(key, method)));
        vec![method.clone(), rmse, relative, bias, coverage, count(score("count", method) as usize)]
    });
    page.table(
        &["Method", &study.measured("RMSE"), "Relative error", &study.measured("Bias"), "Inside 95 % bars", "Reports"],
        1,
        rows,
        "Errors at withheld stations, pooled over stations, heights and times. The relative error is the RMSE over the station's standard deviation.",
    );
    let mut methods = study.methods.clone();
    methods.order_by(|a, b| score("rmse", a).total_cmp(&score("rmse", b)));
    let bars = styles(&study.methods).into_iter().zip(&study.methods).map(|(style, method)| {
        let row = methods.iter().position(|other| other == method);
        PlotSeries::marks(
            "",
            colour(style),
            Marker::Bar,
            row.map(|row| Point::at(row as f64, score("rmse", method))),
        )
    });
    page.figure(
        &Plot::new("Error by method", Axis::names(methods.clone()), Axis::from_zero(study.measured("RMSE")))
            .with(bars),
        "The pooled RMSE at withheld stations, the best method first.",
    );
}

/// The number that each part is named by.
fn keys(parts: &[Part]) -> Vec<f64> {
    parts.iter().map(|part| part.0.parse().unwrap_or(f64::NAN)).collect()
}

fn add_leads(study: &StoredStudy, page: &mut Page) {
    let leads = parts(study, "by_lead");
    let hours = keys(&leads);
    let series = by_method(study, &leads, "rmse", |lead, rmse| Point::at(hours[lead], rmse));
    page.figure(
        &Plot::new("Forecast error against lead", Axis::from_zero("Lead (h)"), Axis::size(study.measured("RMSE")))
            .with(series.into_iter().map(PlotSeries::joined)),
        "The RMSE of the filters' forecasts at withheld stations, at each lead that has reports to verify it.",
    );
}

fn add_layers(study: &StoredStudy, page: &mut Page) {
    let layers = parts(study, "by_height");
    if layers.len() < 2 {
        return;
    }
    page.section("By height");
    let km = keys(&layers);
    let figures = [
        ("rmse", 1.0, "Error", study.measured("RMSE"), "The RMSE"),
        (
            "relative_error",
            100.0,
            "Relative error",
            "Relative error (%)".to_owned(),
            "The RMSE over the standard deviation",
        ),
    ];
    for (score, factor, title, label, about) in figures {
        let series = by_method(study, &layers, score, |layer, error| Point::at(factor * error, km[layer]));
        let what =
            if study.has_layers() { "of the mean from the ground to each height" } else { "at each height" };
        page.figure(
            &Plot::new(
                format!("{title} by height"),
                Axis::from_zero(label),
                Axis::linear(study.height_label()),
            )
            .with(series.into_iter().map(PlotSeries::joined)),
            &format!("{about} {what}, pooled over the stations."),
        );
    }
    let named: Vec<Part> = layers.iter().zip(km).map(|(part, km)| (study.level(km), part.1)).collect();
    add_table(study, "Height", &named, page);
}
