//! The cases side by side: error, difference from the best, and cost.

use super::{Group, StoredCase, StoredComparison, best_of, cut_note, merit, styles};
use crate::report::page::Page;
use crate::report::plot::{Axis, BLACK, BLUE, GREY, Marker, Plot, PlotSeries, Point, RED, colour};
use crate::report::thin;
use crate::sort::Order;

const MOST_ROWS: usize = 36;

pub(super) fn add(comparison: &StoredComparison, page: &mut Page) {
    let mut cases = best_of(comparison.cases.iter().collect(), MOST_ROWS, |case| merit(case));
    cases
        .order_by(|a, b| a.number("group").total_cmp(&b.number("group")).then(merit(a).total_cmp(&merit(b))));
    let name =
        |case: &&StoredCase| format!("{}{}", case.name, if case.rmse.is_nan() { " (failed)" } else { "" });
    let names = || Axis::names(cases.iter().map(name));
    let each =
        |point: &dyn Fn(f64, &StoredCase) -> Point, wanted: &dyn Fn(&StoredCase) -> bool| -> Vec<Point> {
            cases
                .iter()
                .enumerate()
                .filter(|(_, case)| wanted(case))
                .map(|(row, case)| point(row as f64, case))
                .collect()
        };
    let scored = |name: &str, point: &dyn Fn(f64, &StoredCase) -> Point| {
        [
            PlotSeries::marks(name, BLUE, Marker::Disc, each(point, &|case| case.diverged == 0)),
            PlotSeries::marks(
                "diverged on some seed",
                RED,
                Marker::Cross,
                each(point, &|case| case.diverged > 0),
            ),
        ]
    };
    let note = format!("{}{}", comparison.whiskers(), cut_note(MOST_ROWS, comparison.cases.len()));
    let context = [
        PlotSeries::marks(
            "spread",
            GREY,
            Marker::Ring,
            each(&|row, case| Point::at(row, case.number("spread")), &|_| true),
        ),
        PlotSeries::marks(
            "exact smoother",
            BLACK,
            Marker::Triangle,
            each(&|row, case| Point::at(row, case.rmse / case.number("over_exact")), &|_| true),
        ),
    ];
    page.figure(
        &Plot::new("Error by case", names(), Axis::ratio(comparison.measured("RMSE"), 4.0))
            .with(context)
            .with(scored("error", &|row, case| case.error_at(row))),
        &format!(
            "Each case's mean error, the best first. A well-tuned case has a spread near its error. {note}"
        ),
    );
    if comparison.seeds > 1 && cases.len() > 1 {
        let difference = |row, case: &StoredCase| {
            Point::around(row, case.number("difference"), case.number("difference_interval"))
        };
        page.figure(
            &Plot::new("Difference from the best", names(), Axis::linear(comparison.measured("RMSE above the best")))
                .with([PlotSeries::level("", GREY, (-0.5, cases.len() as f64 - 0.5), 0.0).loose()])
                .with(scored("paired difference", &difference)),
            &format!("The error less the best case's, seed by seed. An interval that reaches zero is a possible tie. {note}"),
        );
    }
    add_cost(comparison, page);
}

fn add_cost(comparison: &StoredComparison, page: &mut Page) {
    let (families, note) = comparison.families();
    let series =
        styles(families.iter().map(Group::best)).into_iter().zip(&families).map(|(index, family)| {
            let cases = best_of(family.cases.clone(), thin::MOST / 4, |case| merit(case));
            let labels =
                cases.iter().filter(|_| comparison.cases.len() <= 24).map(|case| case.variant().to_owned());
            let points = cases.iter().map(|case| case.error_at(case.number("seconds")));
            PlotSeries::marks(&family.name, colour(index), Marker::nth(index), points).labelled(labels)
        });
    page.figure(
        &Plot::new(
            "Error against cost",
            Axis::ratio("Time of one run (s)", 5.0),
            Axis::ratio(comparison.measured("RMSE"), 4.0),
        )
        .with(series),
        &format!(
            "Lower and further left is better. Runs were timed while others shared the machine. {}{note}",
            comparison.whiskers()
        ),
    );
}
