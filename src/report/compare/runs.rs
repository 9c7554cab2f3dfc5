//! The cases' runs: error against time, and the estimate against position.

use super::{Case, Comparison, Group, MOST_CURVES, best_of, cut_note, merit};
use crate::Result;
use crate::report::numbers::{capital, count, with_unit};
use crate::report::page::Page;
use crate::report::plot::{Axis, BLACK, BLUE, GREEN, Plot, Point, RED, Series, colour};
use crate::report::stored::only;
use crate::report::thin;

/// Figures of estimates, about.
const MOST_FIGURES: usize = 8;

pub(super) fn add(comparison: &Comparison, page: &mut Page) -> Result<()> {
    let (families, note) = comparison.families();
    page.section("Error against time");
    let swept = families.iter().any(|family| family.cases.len() > 1);
    if families.len() > 1 || !swept {
        let best: Vec<(&str, &Case)> =
            families.iter().map(|family| (family.best().name.as_str(), family.best())).collect();
        let title = if swept { "The best of each sweep" } else { "Error against time" };
        add_errors(comparison, title, &best, &note, page)?;
    }
    for family in families.iter().filter(|family| family.cases.len() > 1) {
        let cases = best_of(family.cases.clone(), MOST_CURVES, |case| merit(case));
        let cases: Vec<(&str, &Case)> = cases.into_iter().map(|case| (case.variant(), case)).collect();
        let title = format!("{}: error against time", family.name);
        add_errors(comparison, &title, &cases, &cut_note(MOST_CURVES, family.cases.len()), page)?;
    }
    page.section("Estimates");
    families
        .iter()
        .try_for_each(|family| add_estimates(comparison, family, MOST_FIGURES / families.len(), page))
}

fn add_errors(
    comparison: &Comparison,
    title: &str,
    cases: &[(&str, &Case)],
    note: &str,
    page: &mut Page,
) -> Result<()> {
    let (stored, calendar) = (comparison.stored, comparison.stored.calendar("time"));
    let times = stored.numbers("time")?;
    // Many noisy curves hide one another unless they are smoothed more.
    let block = if times.len() > thin::MOST { times.len().div_ceil(100) } else { 1 };
    let mut series = Vec::new();
    for (index, (name, case)) in cases.iter().enumerate() {
        let errors = stored.block("rmse_by_time", [only(case.index), 0..times.len()])?;
        let points: Vec<Point> =
            times.iter().zip(errors).map(|(&time, error)| Point::at(calendar.place(time), error)).collect();
        let points = points.chunks(block).map(thin::centre).filter(|point| point.y.is_finite());
        series.push(Series::line(name, colour(index), points));
    }
    let over = if block > 1 { "the seeds and over blocks of steps" } else { "the seeds" };
    page.figure(
        &Plot::new(title, calendar.axis(), Axis::size(comparison.measured("RMSE"))).with(series),
        &format!("The error at each step, as the mean over {over}.{note}"),
    );
    Ok(())
}

/// Up to `most` snapshots of a family's best case, with two of its others.
fn add_estimates(comparison: &Comparison, family: &Group, most: usize, page: &mut Page) -> Result<()> {
    let (stored, calendar) = (comparison.stored, comparison.stored.calendar("snapshot_time"));
    let (x, steps) = (stored.numbers("x")?, stored.numbers("snapshot")?);
    let (times, variable) = (stored.exactly("snapshot_time", steps.len())?, stored.attribute("", "variable"));
    let (best, shown) = (family.best(), if x.len() > 3 { steps.len().min(most) } else { 0 });
    // The last step of a run has no later observations, so there all lags agree.
    let last = steps.len() - usize::from(steps.len() > shown);
    for snapshot in thin::spread_out(last, shown).into_iter().map(|back| last - 1 - back).rev() {
        let read =
            |name: &str, case: &Case| stored.block(name, [only(case.index), only(snapshot), 0..x.len()]);
        let bare = |values: Vec<f64>| thin::extremes(x.iter().zip(values).map(|(&x, y)| Point::at(x, y)));
        let others = family.cases.iter().filter(|case| family.cases.len() <= 3 && case.index != best.index);
        let mut series = Vec::new();
        for (case, colour) in others.zip([RED, GREEN]) {
            series.push(Series::line(case.variant(), colour, bare(read("estimate", case)?)));
        }
        let banded = x.iter().zip(read("estimate", best)?).zip(read("estimate_spread", best)?);
        let banded = thin::extremes(banded.map(|((&x, mean), spread)| Point::around(x, mean, 2.0 * spread)));
        let name = if best.variant().is_empty() { "estimate" } else { best.variant() };
        series.push(Series::line(&format!("{name} ± 2 sd"), BLUE, banded));
        if stored.holds("truth") {
            series.push(Series::line("truth", BLACK, bare(read("truth", best)?)).dashed());
        }
        let along = match stored.unit("x").as_str() {
            "°N" => Axis::latitude(),
            unit => {
                Axis::linear(with_unit(if variable == "state" { "Grid point" } else { "Position" }, unit))
            }
        };
        let (step, time) = (count(steps[snapshot] as usize), calendar.label(calendar.place(times[snapshot])));
        let axis = Axis::linear(with_unit(&capital(&variable), &stored.unit("estimate")));
        page.figure(
            &Plot::new(format!("{}: {variable} at step {step}", family.name), along, axis).with(series),
            &format!(
                "The {variable} at {time} on the first seed. The band is two standard deviations of {}.",
                best.name
            ),
        );
    }
    Ok(())
}
