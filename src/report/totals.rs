//! The source's totals by period and region.

use super::stored::Stored;
use crate::Result;
use crate::report::legend;
use crate::report::numbers::{beside, or_model_units, percent, signed, with_spread, with_unit};
use crate::report::page::Page;
use crate::report::plot::{Axis, BLACK, BLUE, GREY, Marker, Plot, PlotSeries, Point};
use crate::report::thin;
use crate::sort::Order;

/// With no more periods than this, each gets a row of the figure; with more, they lie along time.
const FEW_PERIODS: usize = 5;
const MOST_FIGURES: usize = 12;
const MOST_ROWS: usize = 40;

/// Each column runs over the periods, and within each over the regions.
struct StoredTotals {
    prior: Vec<f64>,
    prior_spread: Vec<f64>,
    posterior: Vec<f64>,
    posterior_spread: Vec<f64>,
    /// NaN unless in a twin.
    truth: Vec<f64>,
}

/// `remarks` say where the ± comes from, and what it leaves out.
pub(super) fn add(stored: &Stored, remarks: [String; 2], page: &mut Page) -> Result<()> {
    let calendar = stored.calendar("time");
    if !stored.holds("totals/posterior") {
        return Ok(());
    }
    page.section("Totals");
    let periods = stored.texts("totals/period")?;
    let regions = stored.texts("totals/region")?;
    let size = periods.len() * regions.len();
    let read = |name: &str| stored.exactly(&format!("totals/{name}"), size);
    let totals = StoredTotals {
        prior: read("prior")?,
        prior_spread: read("prior_spread")?,
        posterior: read("posterior")?,
        posterior_spread: read("posterior_spread")?,
        truth: if stored.holds("totals/true") { read("true")? } else { vec![f64::NAN; size] },
    };
    let unit = stored.unit("totals/posterior");
    let axis = || Axis::linear(with_unit("Total source", or_model_units(&unit)));
    let edges = stored
        .exactly("totals/start", periods.len())?
        .into_iter()
        .zip(stored.exactly("totals/end", periods.len())?);
    let edges: Vec<[f64; 2]> =
        edges.map(|(start, end)| [start, end].map(|time| calendar.place(time))).collect();
    if let [period] = &periods[..] {
        let shown = regions.len().min(MOST_ROWS);
        let (series, about) =
            totals.series((0..shown).map(|region| ([region as f64; 2], region)).collect(), true);
        let plot = Plot::new(format!("Totals, {period}"), Axis::names(regions[..shown].to_vec()), axis());
        page.figure(&plot.with(series), &about);
    }
    for (region, name) in regions.iter().enumerate().take(MOST_FIGURES).filter(|_| periods.len() > 1) {
        let few = periods.len() <= FEW_PERIODS;
        let place = |period: usize| {
            (if few { [period as f64; 2] } else { edges[period] }, period * regions.len() + region)
        };
        let mut places: Vec<_> = (0..periods.len()).map(place).collect();
        places.order_by(|a, b| a.0[0].total_cmp(&b.0[0]));
        let (series, about) = totals.series(places, few);
        let along = if few { Axis::names(periods.clone()) } else { calendar.axis() };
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
    add_table(stored, remarks, &totals, &periods, &regions, page)
}

fn add_table(
    stored: &Stored,
    remarks: [String; 2],
    totals: &StoredTotals,
    periods: &[String],
    regions: &[String],
    page: &mut Page,
) -> Result<()> {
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
    columns.extend(
        any(&totals.truth)
            .then(|| column("True", &|index| beside(totals.truth[index], totals.posterior_spread[index]))),
    );

    let what = with_unit("Totals", &stored.unit("totals/posterior"));
    let mut caption = vec![format!("{what}, ± one standard deviation, and the reduction of that deviation.")];
    caption.extend(remarks);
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

impl StoredTotals {
    /// The totals at `places`, each a stretch of the axis and an index, as `separate` marks or as steps.
    fn series(&self, places: Vec<([f64; 2], usize)>, separate: bool) -> (Vec<PlotSeries>, String) {
        let points = |means: &[f64], spreads: Option<&[f64]>, offset: f64| {
            let at = |end: usize| {
                thin::means(places.iter().map(|&(x, index)| {
                    let spread = spreads.map_or(f64::NAN, |spreads| spreads[index]);
                    Point::around(if separate { x[end] + offset } else { x[end] }, means[index], spread)
                }))
            };
            match separate || thin::block(places.len()) > 1 {
                true => at(0)
                    .into_iter()
                    .zip(at(1))
                    .map(|(from, to)| Point { x: 0.5 * (from.x + to.x), ..from })
                    .collect(),
                false => at(0).into_iter().zip(at(1)).flat_map(|(from, to)| [from, to]).collect::<Vec<_>>(),
            }
        };
        let posterior = points(&self.posterior, Some(&self.posterior_spread), 0.0);
        let prior = points(&self.prior, Some(&self.prior_spread), -0.22);
        let means = points(&self.prior, None, -0.22);
        let (name, prior, note) = match () {
            _ if !thin::squashes(&prior, &posterior) => ("prior ± 1 sd", prior, ""),
            _ if !thin::squashes(&means, &posterior) => {
                ("prior mean", means, " The prior's is too wide to draw; the table gives it.")
            }
            _ => ("", Vec::new(), " The prior lies too far off to draw; the table gives it."),
        };
        let truth = points(&self.truth, None, 0.22);
        let series = if separate {
            vec![
                PlotSeries::marks(name, GREY, Marker::Ring, prior),
                PlotSeries::marks("posterior ± 1 sd", BLUE, Marker::Disc, posterior),
                PlotSeries::marks("truth", BLACK, Marker::Cross, truth),
            ]
        } else {
            vec![
                PlotSeries::line(name, GREY, prior).dashed(),
                PlotSeries::line("posterior ± 1 sd", BLUE, posterior),
                PlotSeries::line("truth", BLACK, truth).dashed(),
            ]
        };
        (series, format!("The mean rate over each period, ± one standard deviation.{note}"))
    }
}
