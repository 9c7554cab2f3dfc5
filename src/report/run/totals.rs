//! The source's totals by period and region.

use super::Run;
use crate::Result;
use crate::report::numbers::{figure, with_spread, with_unit};
use crate::report::page::Page;
use crate::report::plot::{Axis, BLACK, BLUE, GREY, Marker, Plot, Point, Series};
use crate::report::thin;

/// With no more periods than this, each gets a row of the figure; with more, they lie along time.
const FEW_PERIODS: usize = 5;
const MOST_FIGURES: usize = 12;
const MOST_ROWS: usize = 40;

/// Each column runs over the periods, and within each over the regions.
struct Totals {
    prior: Vec<f64>,
    prior_spread: Vec<f64>,
    posterior: Vec<f64>,
    posterior_spread: Vec<f64>,
    /// NaN unless in a twin.
    truth: Vec<f64>,
}

pub(super) fn add(run: &Run, page: &mut Page) -> Result<()> {
    let stored = run.stored;
    if !stored.holds("totals/posterior") {
        return Ok(());
    }
    page.section("Totals");
    let (periods, regions) = (stored.texts("totals/period")?, stored.texts("totals/region")?);
    let size = periods.len() * regions.len();
    let read = |name: &str| stored.exactly(&format!("totals/{name}"), size);
    let totals = Totals {
        prior: read("prior")?,
        prior_spread: read("prior_spread")?,
        posterior: read("posterior")?,
        posterior_spread: read("posterior_spread")?,
        truth: if run.is_twin() { read("true")? } else { vec![f64::NAN; size] },
    };
    let unit = stored.unit("totals/posterior");
    let axis = || Axis::linear(with_unit("Total source", &unit));
    let edges = stored
        .exactly("totals/start", periods.len())?
        .into_iter()
        .zip(stored.exactly("totals/end", periods.len())?);
    let middles: Vec<f64> = edges.map(|(start, end)| run.calendar.place(0.5 * (start + end))).collect();
    if let [period] = &periods[..] {
        let shown = regions.len().min(MOST_ROWS);
        let (series, about) = totals.series((0..shown).map(|region| (region as f64, region)).collect(), true);
        let plot = Plot::new(format!("Totals, {period}"), Axis::names(regions[..shown].to_vec()), axis());
        page.figure(&plot.with(series), &about);
    }
    for (region, name) in regions.iter().enumerate().take(MOST_FIGURES).filter(|_| periods.len() > 1) {
        let few = periods.len() <= FEW_PERIODS;
        let place = |period: usize| {
            (if few { period as f64 } else { middles[period] }, period * regions.len() + region)
        };
        let mut places: Vec<_> = (0..periods.len()).map(place).collect();
        places.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (series, about) = totals.series(places, few);
        let along = if few { Axis::names(periods.clone()) } else { run.calendar.axis() };
        let about = about + &thin::means_note(periods.len(), "periods");
        page.figure(
            &Plot::new(
                format!("Total source, {}", if region == 0 { "whole domain" } else { name }),
                along,
                axis(),
            )
            .with(series),
            &about,
        );
    }
    let (reduction, columns) = (read("reduction")?, 5 + usize::from(run.is_twin()));
    let indices = (0..regions.len()).flat_map(|region| (region..size).step_by(regions.len()));
    let rows = indices.filter(|&index| totals.posterior[index].is_finite()).map(|index| {
        let cells = [
            regions[index % regions.len()].clone(),
            periods[index / regions.len()].clone(),
            with_spread(totals.prior[index], totals.prior_spread[index]),
            with_spread(totals.posterior[index], totals.posterior_spread[index]),
            if reduction[index].is_finite() {
                format!("{:.0} %", 100.0 * reduction[index])
            } else {
                figure(f64::NAN)
            },
            figure(totals.truth[index]),
        ];
        cells[..columns].to_vec()
    });
    let caveat = if run.is_twin() {
        ""
    } else {
        " They rest on the model's transport and loss; ± covers only what was estimated."
    };
    let caption = format!(
        "{}, ± one standard deviation, and the reduction of that deviation.{caveat}",
        with_unit("Totals", &unit)
    );
    page.table(
        &["Region", "Period", "Prior", "Posterior", "Reduction", "True"][..columns],
        2,
        rows,
        &caption,
    );
    Ok(())
}

impl Totals {
    /// The totals at `places`, each a position on the axis and an index, as `separate` marks or as curves.
    fn series(&self, places: Vec<(f64, usize)>, separate: bool) -> (Vec<Series>, String) {
        let points = |means: &[f64], spreads: Option<&[f64]>, offset: f64| {
            thin::means(places.iter().map(|&(x, index)| {
                let spread = spreads.map_or(f64::NAN, |spreads| spreads[index]);
                Point::around(if separate { x + offset } else { x }, means[index], 2.0 * spread)
            }))
        };
        let posterior = points(&self.posterior, Some(&self.posterior_spread), 0.0);
        let reach = |points: &[Point]| {
            thin::extent(points.iter().flat_map(|point| [point.low, point.high]))
                .map_or(0.0, |(low, high)| high - low)
        };
        let prior = points(&self.prior, Some(&self.prior_spread), -0.22);
        // A vague prior's band would flatten everything else.
        let (name, prior, note) = if reach(&prior) <= 4.0 * reach(&posterior) {
            ("prior ± 2 sd", prior, "")
        } else {
            (
                "prior mean",
                points(&self.prior, None, -0.22),
                " The prior's is too wide to draw; the table gives it.",
            )
        };
        let truth = points(&self.truth, None, 0.22);
        let series = if separate {
            vec![
                Series::marks(name, GREY, Marker::Ring, prior),
                Series::marks("posterior ± 2 sd", BLUE, Marker::Disc, posterior),
                Series::marks("truth", BLACK, Marker::Cross, truth),
            ]
        } else {
            vec![
                Series::line(name, GREY, prior).dashed(),
                Series::line("posterior ± 2 sd", BLUE, posterior),
                Series::line("truth", BLACK, truth).dashed(),
            ]
        };
        let when = if separate { "" } else { ", drawn at its middle" };
        (
            series,
            format!(
                "The mean rate over each period{when}, with an interval of two standard deviations.{note}"
            ),
        )
    }
}
