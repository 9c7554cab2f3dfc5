//! The source's totals by period and region.

use super::Run;
use crate::Result;
use crate::report::legend;
use crate::report::numbers::{figure, percent, signed, with_spread, with_unit};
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
    add_table(run, &totals, &periods, &regions, page)
}

fn add_table(
    run: &Run,
    totals: &Totals,
    periods: &[String],
    regions: &[String],
    page: &mut Page,
) -> Result<()> {
    let stored = run.stored;
    let size = totals.posterior.len();
    // A file of format 1 lacks the later columns.
    let read = |name: &str| match format!("totals/{name}") {
        name if stored.holds(&name) => stored.exactly(&name, size),
        _ => Ok(vec![f64::NAN; size]),
    };
    let reduction = read("reduction")?;
    let share = read("data_share")?;
    let change = read("change")?;
    let change_spread = read("change_spread")?;
    let indices = (0..regions.len()).flat_map(|region| (region..size).step_by(regions.len()));
    let indices: Vec<usize> = indices.filter(|&index| totals.posterior[index].is_finite()).collect();
    let column = |title: &'static str, cell: &dyn Fn(usize) -> String| {
        (title, indices.iter().map(|&index| cell(index)).collect::<Vec<_>>())
    };
    let mut columns = vec![
        column("Region", &|index| regions[index % regions.len()].clone()),
        column("Period", &|index| periods[index / regions.len()].clone()),
        column("Prior", &|index| with_spread(totals.prior[index], totals.prior_spread[index])),
        column("Posterior", &|index| with_spread(totals.posterior[index], totals.posterior_spread[index])),
        column("Reduction", &|index| percent(reduction[index])),
    ];
    let any = |values: &[f64]| values.iter().any(|value| value.is_finite());
    columns.extend(any(&share).then(|| column("From data", &|index| percent(share[index]))));
    columns
        .extend(any(&change).then(|| column("Change", &|index| signed(change[index], change_spread[index]))));
    columns.extend(run.is_twin().then(|| column("True", &|index| figure(totals.truth[index]))));

    let takes_as_known = |name: &str| {
        let value = &stored.config["model"][name];
        !run.is_twin()
            && !value.is_null()
            && value.as_f64() != Some(0.0)
            && stored.config["prior"]["parameters"][name].is_null()
    };
    let what = with_unit("Totals", &stored.unit("totals/posterior"));
    let mut caption = vec![
        format!("{what}, ± one standard deviation, and the reduction of that deviation."),
        run.origin(),
        legend::left_out(takes_as_known),
    ];
    caption.extend(any(&share).then(|| legend::DATA_SHARE.to_owned()));
    caption.extend(any(&change).then(|| "The change is from the period before.".to_owned()));
    caption.extend(
        stored.summary["halves"]["z"]
            .as_object()
            .map(|apart| legend::halves(apart.iter().filter_map(|(region, z)| Some((region, z.as_f64()?))))),
    );
    caption.retain(|sentence| !sentence.is_empty());
    let header: Vec<&str> = columns.iter().map(|(title, _)| *title).collect();
    let rows = (0..indices.len()).map(|row| columns.iter().map(|(_, cells)| cells[row].clone()).collect());
    page.table(&header, 2, rows, &caption.join(" "));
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
