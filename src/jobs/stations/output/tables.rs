//! The CSV files of `enflux stations`.

use super::Estimation;
use super::stored::FIGURES;
use crate::Result;
use crate::io::store::{Cell, Staged, write_csv};
use crate::jobs::stations::{SEASONS, Scores, StationMethod, date};

fn text(text: impl ToString) -> Cell {
    Cell::Text(text.to_string())
}

/// A row for each time, target and height that has an estimate, with a column for each method. With `leads`,
/// a row for each forecast instead, dated by the time that it is for.
pub(crate) fn series(output: &Staged, estimation: &Estimation, leads: bool) -> Result<()> {
    let Estimation { study, record, estimates, .. } = estimation;
    let methods: Vec<(usize, StationMethod)> = study
        .methods
        .iter()
        .copied()
        .enumerate()
        .filter(|(_, method)| !leads || method.is_filter())
        .collect();
    let positions = study.targets.positions();
    let withheld = study.targets.are_withheld();
    let optional = [("lead", leads), ("position", positions.is_some()), ("observed", withheld)];
    let mut header = ["time", "target", "height"].map(String::from).to_vec();
    header.extend(optional.iter().filter(|(_, present)| *present).map(|(name, _)| name.to_string()));
    for (_, method) in &methods {
        header.push(method.name().to_owned());
        header.extend(method.has_errors().then(|| format!("{}_sd", method.name())));
    }

    let (_, targets, layers) = estimates.dim();
    let has_estimate =
        |time: usize, target: usize, layer: usize| !estimates[[0, target, layer]].values[time].is_nan();
    // `enflux run` needs a line whole at each of its times.
    let is_kept = |&(time, target, layer, _): &(usize, usize, usize, usize)| match positions {
        Some(_) => (0..targets).all(|target| has_estimate(time, target, layer)),
        None => has_estimate(time, target, layer),
    };
    let row = |(time, target, layer, lead): (usize, usize, usize, usize)| {
        let ahead = if leads { study.tuning.leads[lead] } else { 0 };
        let valid = record.times[time] + ahead;
        let mut row = vec![
            text(date(valid)),
            text(&estimation.targets()[target].name),
            Cell::Number(record.heights[layer]),
        ];
        row.extend(leads.then(|| Cell::Number(ahead as f64 / 3600.0)));
        row.extend(positions.map(|positions| Cell::Number(positions[target])));
        row.extend(withheld.then(|| Cell::Number(record.reported(layer, valid, target))));
        for &(method, _) in &methods {
            let series = &estimates[[method, target, layer]];
            let tracks =
                if leads { series.forecasts[lead].each_ref() } else { [&series.values, &series.errors] };
            row.extend(
                tracks.into_iter().filter_map(|track| track.get(time)).map(|&value| Cell::Number(value)),
            );
        }
        row
    };
    let shape = (record.times.len(), targets, layers, if leads { study.tuning.leads.len() } else { 1 });
    let header: Vec<&str> = header.iter().map(String::as_str).collect();
    write_csv(output, &header, ndarray::indices(shape).into_iter().filter(is_kept).map(row))
}

/// The papers' table. The station `all` pools the others.
pub(crate) fn scores(output: &Staged, estimation: &Estimation, scores: &Scores) -> Result<()> {
    let (methods, stations, layers, seasons) = scores.all.dim();
    let row = |(method, station, layer, season): (usize, usize, usize, usize)| {
        let station = station.checked_sub(1);
        let score = scores.pooled(method, station, Some(layer), season);
        let labels = [
            text(estimation.study.methods[method].name()),
            text(station.map_or("all", |station| &estimation.record.stations[station].name)),
            Cell::Number(estimation.record.heights[layer]),
            text(SEASONS[season]),
        ];
        let figures = FIGURES.map(|(.., figure)| Cell::Number(figure(&score)));
        (score.count > 0).then(|| labels.into_iter().chain(figures).collect())
    };
    let header = [&["method", "station", "height", "season"][..], &FIGURES.map(|(name, ..)| name)].concat();
    write_csv(
        output,
        &header,
        ndarray::indices((methods, stations + 1, layers, seasons)).into_iter().filter_map(row),
    )
}
