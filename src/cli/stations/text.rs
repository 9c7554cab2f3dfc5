//! The summary for people.

use crate::cli::console::{count, figure, table};
use crate::jobs::stations::output::Estimation;
use crate::jobs::stations::{Intake, SEASONS, Scores, StationRecord, StationScore, WeatherVariable, date};
use crate::report::numbers::{fixed, with_spread};
use ndarray::Axis;

/// Tables of estimates stop after this many rows; the files have them all.
const SHOWN: usize = 40;

pub(super) fn data(variable: &WeatherVariable, record: &StationRecord, intake: &Intake) -> String {
    let unit =
        if record.unit.is_empty() { String::new() } else { format!(" ({})", record.unit.escape_debug()) };
    let [first, last] = [0, record.times.len() - 1].map(|index| date(record.times[index]));
    let name = variable.long_name();
    let stations = record.stations.len();
    let times = count(record.times.len());
    format!("{name}{unit} from {stations} stations at {times} times, {first} to {last}\n{intake}\n")
}

fn percent(fraction: f64) -> String {
    if fraction.is_nan() { "-".to_owned() } else { format!("{:.0}%", 100.0 * fraction) }
}

/// A table with these labels and a column for each of the methods `shown`.
fn by_method<R>(
    title: &str,
    labels: &[&str],
    shown: &[(usize, &str)],
    rows: Vec<(Vec<String>, R)>,
    cell: impl Fn(usize, &R) -> String,
) -> String {
    let header: Vec<&str> = labels.iter().copied().chain(shown.iter().map(|(_, name)| *name)).collect();
    let row = |(labels, key): (Vec<String>, R)| {
        labels.into_iter().chain(shown.iter().map(|&(method, _)| cell(method, &key))).collect()
    };
    format!("\n{title}\n{}", table(&header, labels.len(), rows.into_iter().map(row)))
}

fn scores(estimation: &Estimation, scores: &Scores, methods: &[(usize, &str)]) -> String {
    let record = estimation.record;
    let both =
        |score: StationScore| format!("{} {:>4}", figure(score.rmse()), percent(score.relative_error()));
    let stations =
        record.stations.iter().enumerate().map(|(index, station)| (vec![station.name.clone()], index));
    let title = "RMSE and relative error at each withheld station";
    let mut text = by_method(title, &["station"], methods, stations.collect(), |method, &station| {
        both(scores.pooled(method, Some(station), None, 0))
    });

    let has_scores = |layer: Option<usize>, season: usize| scores.pooled(0, None, layer, season).count > 0;
    let several = (1..SEASONS.len()).filter(|&season| has_scores(None, season)).count() > 1;
    let cases = ndarray::indices((record.heights.len(), SEASONS.len())).into_iter();
    let cases = cases.filter(|&(layer, season)| (several || season > 0) && has_scores(Some(layer), season));
    let rows = cases
        .map(|(layer, season)| (vec![record.layer_name(layer), SEASONS[season].to_owned()], (layer, season)));
    text += &by_method(
        "The same by layer and season",
        &["layer", "season"],
        methods,
        rows.collect(),
        |method, &(layer, season)| both(scores.pooled(method, None, Some(layer), season)),
    );

    let leads = estimation
        .leads()
        .into_iter()
        .enumerate()
        .filter(|&(lead, _)| scores.forecasts.column(lead).iter().any(|score| score.count > 0));
    let leads: Vec<_> = leads.map(|(lead, hours)| (vec![format!("{hours} h")], lead)).collect();
    if !leads.is_empty() {
        let filters = Vec::from_iter(estimation.filters());
        text += &by_method("The same for forecasts", &["lead"], &filters, leads, |method, &lead| {
            both(scores.forecasts[[method, lead]])
        });
    }

    let row = |&(method, name): &(usize, &str)| {
        let score = scores.pooled(method, None, None, 0);
        vec![
            name.to_owned(),
            figure(score.rmse()),
            percent(score.relative_error()),
            fixed(score.bias(), 3),
            percent(score.coverage()),
        ]
    };
    text + "\nOver all stations\n"
        + &table(&["method", "RMSE", "relative", "bias", "inside 95% bars"], 1, methods.iter().map(row))
}

fn latest(estimation: &Estimation, methods: &[(usize, &str)]) -> String {
    let (_, targets, layers) = estimation.estimates.dim();
    let row = |(target, layer): (usize, usize)| {
        let time = estimation.latest(target, layer);
        let labels = [
            estimation.targets()[target].name.clone(),
            estimation.record.layer_name(layer),
            date(estimation.record.times[time]).to_string(),
        ];
        (labels.to_vec(), (target, layer, time))
    };
    let rows = ndarray::indices((targets, layers)).into_iter().take(SHOWN).map(row).collect();
    let title = "The latest estimates, with the standard deviation of their error";
    let text =
        by_method(title, &["target", "layer", "time"], methods, rows, |method, &(target, layer, time)| {
            let series = &estimation.estimates[[method, target, layer]];
            let value = series.values[time];
            series.errors.get(time).map_or_else(|| figure(value), |&error| with_spread(value, error))
        });
    if targets * layers > SHOWN {
        text + &format!("and {} more\n", count(targets * layers - SHOWN))
    } else {
        text
    }
}

/// The spread of each fitted parameter over the targets and heights.
fn findings(estimation: &Estimation) -> String {
    let mut rows = Vec::new();
    for (method, all) in estimation.study.methods.iter().zip(estimation.estimates.axis_iter(Axis(0))) {
        for (index, finding) in method.findings().iter().enumerate() {
            let mut values: Vec<f64> = all.iter().map(|series| series.findings[index]).collect();
            values.sort_by(f64::total_cmp);
            let unit =
                finding.unit.filter(|unit| *unit != "1").map_or(String::new(), |unit| format!(" ({unit})"));
            let show = |value: f64| if value.is_finite() { figure(value) } else { "unbounded".to_owned() };
            let spread = [0, values.len() / 2, values.len() - 1].map(|rank| show(values[rank]));
            rows.push(
                [method.name().to_owned(), format!("{}{unit}", finding.long_name)]
                    .into_iter()
                    .chain(spread)
                    .collect(),
            );
        }
    }
    if rows.is_empty() {
        return String::new();
    }
    "\nFitted at the targets\n".to_owned()
        + &table(&["method", "parameter", "least", "median", "most"], 2, rows)
}

pub(super) fn summary(estimation: &Estimation, intake: &Intake) -> String {
    let methods = Vec::from_iter(estimation.study.methods.iter().map(|method| method.name()).enumerate());
    let results = estimation
        .scores
        .as_ref()
        .map_or_else(|| latest(estimation, &methods), |all| scores(estimation, all, &methods));
    data(estimation.variable, estimation.record, intake) + &findings(estimation) + &results
}
