//! The summary for programs. A figure that does not exist is left out.

use crate::jobs::stations::output::Estimation;
use crate::jobs::stations::output::stored::FIGURES;
use crate::jobs::stations::{Intake, SEASONS, Scores, StationScore, date};
use serde_json::{Value, json};

/// `{"rmse": {"mean": 1.4, ...}, "relative_error": ...}` from each method's score.
fn figures(estimation: &Estimation, score: impl Fn(usize) -> StationScore) -> Value {
    let scores: Vec<_> = estimation
        .study
        .methods
        .iter()
        .enumerate()
        .map(|(index, method)| (method.name(), score(index)))
        .collect();
    let by_method = |figure: fn(&StationScore) -> f64| -> Value {
        scores
            .iter()
            .filter(|(_, score)| score.count > 0 && !figure(score).is_nan())
            .map(|(name, score)| (*name, figure(score)))
            .collect()
    };
    FIGURES.into_iter().map(|(name, .., figure)| (name, by_method(figure))).collect()
}

fn scores(estimation: &Estimation, scores: &Scores) -> Value {
    let pooled =
        |station, layer, season| figures(estimation, |method| scores.pooled(method, station, layer, season));
    let stations = estimation.record.stations.iter().enumerate();
    let heights = estimation.record.heights.iter().enumerate();
    let seasons = SEASONS
        .into_iter()
        .enumerate()
        .skip(1)
        .filter(|&(season, _)| scores.pooled(0, None, None, season).count > 0);
    let mut all = pooled(None, None, 0);
    all["by_station"] =
        stations.map(|(index, station)| (&station.name, pooled(Some(index), None, 0))).collect();
    all["by_height"] = heights.map(|(layer, km)| (km.to_string(), pooled(None, Some(layer), 0))).collect();
    all["by_season"] = seasons.map(|(season, name)| (name, pooled(None, None, season))).collect();
    let leads = estimation.leads().into_iter().enumerate();
    all["by_lead"] = leads
        .map(|(lead, hours)| {
            (hours.to_string(), figures(estimation, |method| scores.forecasts[[method, lead]]))
        })
        .collect();
    all
}

/// For each target and height, the latest estimates and the parameters that were fitted.
fn targets(estimation: &Estimation) -> Value {
    let (_, targets, layers) = estimation.estimates.dim();
    let entry = |(target, layer): (usize, usize)| {
        let last = estimation.latest(target, layer);
        let mut entry = json!({"name": estimation.targets()[target].name, "height": estimation.record.heights[layer],
            "time": date(estimation.record.times[last]).to_string()});
        for (index, method) in estimation.study.methods.iter().enumerate() {
            let series = &estimation.estimates[[index, target, layer]];
            let result = &mut entry[method.name()];
            result["estimate"] = json!(series.values[last]);
            series.errors.get(last).into_iter().for_each(|error| result["sd"] = json!(error));
            let findings =
                method.findings().iter().zip(&series.findings).filter(|(_, value)| value.is_finite());
            findings.for_each(|(finding, value)| result[finding.name] = json!(value));
        }
        entry
    };
    ndarray::indices((targets, layers)).into_iter().map(entry).collect()
}

pub(super) fn summary(estimation: &Estimation, intake: &Intake) -> Value {
    let mut summary = estimation.scores.as_ref().map_or(json!({}), |all| scores(estimation, all));
    summary["variable"] = json!(estimation.variable.long_name());
    summary["unit"] = json!(estimation.record.unit);
    summary["stations"] = json!(estimation.record.stations.len());
    summary["times"] = json!(estimation.record.times.len());
    summary["observations"] = json!(intake);
    summary["warnings"] = json!(intake.warnings);
    summary["targets"] = targets(estimation);
    summary
}
