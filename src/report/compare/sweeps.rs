//! Error against each swept setting, and what tuning tried.

use super::{Group, StoredCase, StoredComparison, merit, styles};
use crate::Result;
use crate::report::numbers::figure;
use crate::report::page::Page;
use crate::report::plot::{Axis, BLACK, Marker, Plot, PlotSeries, Point, colour};
use crate::sort::Order;

/// Values of a setting that are words, at most.
const MOST_NAMES: usize = 30;

pub(super) fn add(comparison: &StoredComparison, page: &mut Page) -> Result<()> {
    page.section("Sweeps");
    for key in comparison.stored.names_in("curves") {
        let names = comparison.stored.texts(&format!("curves/{key}"))?;
        let (curves, note) = comparison.groups(|case| names.get(case.index).cloned().unwrap_or_default());
        let (axis, places) = places(comparison, &key, &curves)?;
        let along = |curve: &Group, point: &dyn Fn(f64, &StoredCase) -> Point| {
            let placed = curve.cases.iter().filter_map(|case| Some(point((*places.get(case.index)?)?, case)));
            let mut points: Vec<Point> = placed.collect();
            points.order_by(|a, b| a.x.total_cmp(&b.x));
            points
        };
        let mut series = Vec::new();
        if let Some(best) = curves.iter().min_by(|a, b| merit(a.best()).total_cmp(&merit(b.best()))) {
            let name = if curves.len() > 1 {
                format!("exact smoother for {}", best.name)
            } else {
                "exact smoother".to_owned()
            };
            let exact = along(best, &|x, case| Point::at(x, case.rmse / case.number("over_exact")));
            series.push(if axis.has_names() {
                PlotSeries::marks(&name, BLACK, Marker::Ring, exact)
            } else {
                PlotSeries::line(&name, BLACK, exact).dashed()
            });
        }
        let mut diverged = Vec::new();
        for (index, curve) in styles(curves.iter().map(Group::best)).into_iter().zip(&curves) {
            // A diverged case's interval is too wide to mean anything.
            let points = along(curve, &|x, case| {
                if case.diverged > 0 { Point::at(x, case.rmse) } else { case.error_at(x) }
            });
            let marker = if points.len() > 40 { Marker::Dot } else { Marker::nth(index) };
            let marks = PlotSeries::marks(&curve.name, colour(index), marker, points);
            series.push(if axis.has_names() { marks } else { marks.joined() });
            diverged.extend(along(curve, &|x, case| {
                if case.diverged > 0 { Point::at(x, case.rmse) } else { Point::GAP }
            }));
        }
        series.push(PlotSeries::marks("diverged on some seed", BLACK, Marker::Cross, diverged));
        page.figure(
            &Plot::new(format!("Error against {key}"), axis, Axis::ratio(comparison.measured("RMSE"), 4.0))
                .with(series),
            &format!(
                "Along each curve only {key} changes. A case that broke down has no point. {}{note}",
                comparison.whiskers()
            ),
        );
    }
    Ok(())
}

/// The axis of a setting, and where each case lies on it.
fn places(comparison: &StoredComparison, key: &str, curves: &[Group]) -> Result<(Axis, Vec<Option<f64>>)> {
    let stored = comparison.stored;
    let name = format!("settings/{key}");
    let drawn = || curves.iter().flat_map(|curve| &curve.cases);
    let words = match stored.numbers(&name) {
        Ok(values) if drawn().all(|case| values.get(case.index).is_some_and(|value| value.is_finite())) => {
            let (low, high) = crate::report::thin::extent(values.iter().copied()).unwrap_or_default();
            let whole = values.iter().all(|value| value.fract() == 0.0 || value.is_nan());
            let axis = if whole && (low <= 0.0 || high <= 10.0 * low) {
                Axis::whole(key)
            } else {
                Axis::ratio(key, 10.0)
            };
            return Ok((axis, values.into_iter().map(Some).collect()));
        }
        Ok(values) => values
            .iter()
            .map(|value| if value.is_nan() { "none".to_owned() } else { value.to_string() })
            .collect(),
        Err(_) => stored.texts(&name)?,
    };
    let mut names: Vec<&String> = Vec::new();
    for word in drawn().filter_map(|case| words.get(case.index)) {
        if names.len() < MOST_NAMES && !names.contains(&word) {
            names.push(word);
        }
    }
    let places =
        words.iter().map(|word| names.iter().position(|name| *name == word).map(|place| place as f64));
    Ok((Axis::names(names.iter().map(|name| name.to_string())), places.collect()))
}

pub(super) fn add_tuning(comparison: &StoredComparison, page: &mut Page) -> Result<()> {
    let stored = comparison.stored;
    if !stored.holds("tuning/name") {
        return Ok(());
    }
    page.section("Tuning");
    let names = stored.texts("tuning/name")?;
    let changes = stored.texts("tuning/changes")?;
    let read = |name: &str| stored.exactly(name, names.len());
    let rmse = read("tuning/rmse")?;
    let diverged = read("tuning/diverged")?;
    let chosen = read("tuning/chosen")?;
    let row = |index: usize| {
        let changes = changes.get(index).cloned().unwrap_or_default();
        vec![names[index].clone(), changes, figure(rmse[index]), diverged[index].to_string()]
    };
    let header = ["Case", "Settings", &comparison.measured("Error"), "Diverged"];
    let (winners, others): (Vec<usize>, Vec<usize>) =
        (0..names.len()).partition(|&index| chosen[index] == 1.0);
    let caption = "The settings that were chosen, with their error on the tuning seeds. All else on this page is from other seeds.";
    page.table(&header, 2, winners.into_iter().map(row), caption);
    page.table(&header, 2, others.into_iter().map(row), "The other candidates, on the tuning seeds.");
    Ok(())
}
