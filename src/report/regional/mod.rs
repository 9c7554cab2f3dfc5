//! The page of an inversion through footprints.

mod maps;

use super::numbers::{beside, count, several, with_spread, with_unit};
use super::page::Page;
use super::plot::{Axis, BLACK, BLUE, GREEN, GREY, Marker, ORANGE, Plot, PlotSeries, Point, RED};
use super::stored::{Stored, list, number, text};
use super::{legend, thin, totals};
use crate::Result;

/// Stations with a figure of their own; the table lists them all.
const MOST_FIGURES: usize = 24;

pub(super) fn fill(stored: &Stored, page: &mut Page) -> Result<()> {
    let summary = &stored.summary;
    let is_twin = stored.holds("source_true");
    let scheme = text(&summary["scheme"]);
    let counted = |value| number(value) as usize;
    page.paragraph(&format!(
        "{} through footprints, by {scheme}: {} at {}, {} × {} cells, {}.",
        if is_twin { "Twin experiment" } else { "Estimate" },
        several(counted(&summary["observations"]["used"]), "observation"),
        several(list(&summary["stations"]).len(), "station"),
        stored.size("latitude"),
        stored.size("longitude"),
        several(stored.size("time"), "window")
    ));
    let origin = legend::origin(
        &scheme,
        counted(&summary["witnesses"]),
        summary["error_kind"] != "witnesses-approximate",
    );
    totals::add(stored, [origin, if is_twin { "" } else { legend::FOOTPRINTS }.to_owned()], page)?;
    add_sectors(stored, page);
    maps::add(stored, page)?;
    add_parameters(stored, page);
    page.section("Fit to the observations");
    add_fit(stored, page);
    add_series(stored, page)
}

fn estimates(entry: &serde_json::Value) -> [String; 2] {
    ["prior", "posterior"]
        .map(|key| with_spread(number(&entry[key]), number(&entry[&format!("{key}_spread")])))
}

fn add_sectors(stored: &Stored, page: &mut Page) {
    let totals = list(&stored.summary["totals"]).iter().filter(|total| total["sector"].is_string());
    let rows = totals.map(|total| {
        ["sector", "region", "period"]
            .map(|key| text(&total[key]))
            .into_iter()
            .chain(estimates(total))
            .collect()
    });
    let caption = format!(
        "{}, ± one standard deviation.",
        with_unit("Totals by sector", &stored.unit("totals/posterior"))
    );
    page.table(&["Sector", "Region", "Period", "Prior", "Posterior"], 3, rows, &caption);
}

fn add_parameters(stored: &Stored, page: &mut Page) {
    page.section("Boundary and offsets");
    let all = list(&stored.summary["parameters"]);
    let columns = 3 + usize::from(all.iter().any(|one| one.get("true").is_some()));
    let rows = all.iter().map(|one| {
        let truth = beside(number(&one["true"]), number(&one["posterior_spread"]));
        [text(&one["name"])].into_iter().chain(estimates(one)).chain([truth]).take(columns).collect()
    });
    let caption =
        "The factors on the boundary's terms and any offsets, in the last window, ± one standard deviation.";
    page.table(&["Parameter", "Prior", "Posterior", "True"][..columns], 1, rows, caption);
}

fn add_fit(stored: &Stored, page: &mut Page) {
    let summary = &stored.summary;
    if let Some(skill) = summary.get("leave_one_out").filter(|skill| skill.is_object()) {
        page.paragraph(&legend::skill(
            number(&summary["degrees_of_freedom"]),
            number(&skill["rmse"]),
            number(&skill["boundary_only_rmse"]),
        ));
    }
    let rows = list(&summary["stations"]).iter().map(|station| {
        let name = text(&station["name"]) + if station["withheld"] == true { " (withheld)" } else { "" };
        let place = legend::place(number(&station["position"]), number(&station["longitude"]));
        let fit = super::residuals(station);
        [name, place, count(number(&station["count"]) as usize)].into_iter().chain(fit).collect()
    });
    let header =
        ["Station", "Place", "Count", "Prior bias", "Prior RMS", "Posterior bias", "Posterior RMS", "χ²"];
    let what = with_unit("Value less prediction", &stored.unit("observations/value"));
    page.table(
        &header,
        2,
        rows,
        &format!("{what} at each station. χ² is about 1 if the stated errors are right."),
    );
}

/// The observations of a station that the gate rejected.
fn rejected(stored: &Stored, station: usize) -> Result<Vec<Point>> {
    let size = stored.size("rejected/value");
    if size == 0 {
        return Ok(Vec::new());
    }
    let read = |column: &str| stored.exactly(&format!("rejected/{column}"), size);
    let owners = read("station")?;
    let times = read("time")?;
    let values = read("value")?;
    let calendar = stored.calendar("time");
    let own = (0..size).filter(|&row| owners[row] == station as f64);
    Ok(own.map(|row| Point::at(calendar.place(times[row]), values[row])).collect())
}

fn add_series(stored: &Stored, page: &mut Page) -> Result<()> {
    let stations = list(&stored.summary["stations"]);
    let calendar = stored.calendar("time");
    for index in thin::spread_out(stations.len(), MOST_FIGURES) {
        let name = text(&stations[index]["name"]);
        let is_withheld = stations[index]["withheld"] == true;
        let group = if is_withheld { "withheld" } else { "observations" };
        let size = stored.size(&format!("{group}/value"));
        if size == 0 {
            continue;
        }
        let read = |column: &str| stored.exactly(&format!("{group}/{column}"), size);
        let owners = read("station")?;
        let times = read("time")?;
        let rows: Vec<usize> = (0..size).filter(|&row| owners[row] == index as f64).collect();
        let points = |column: &str, spread: Option<&str>| {
            let values = read(column)?;
            let spreads = spread.map(read).transpose()?;
            let point = |&row: &usize| {
                Point::around(
                    calendar.place(times[row]),
                    values[row],
                    spreads.as_ref().map_or(f64::NAN, |all| all[row]),
                )
            };
            Ok::<_, crate::Error>(thin::means(rows.iter().map(point)))
        };
        let (label, colour) = if is_withheld { ("withheld", ORANGE) } else { ("observed", BLACK) };
        let series = [
            PlotSeries::line("background", GREEN, thin::with_gaps(points("background", None)?)),
            PlotSeries::line("prior", GREY, thin::with_gaps(points("forecast", None)?)).dashed(),
            PlotSeries::line(
                "posterior ± 1 sd",
                BLUE,
                thin::with_gaps(points("analysis", Some("analysis_spread"))?),
            ),
            PlotSeries::marks(label, colour, Marker::Dot, points("value", None)?),
        ];
        let rejected = rejected(stored, index)?;
        let gated = match rejected.len() {
            0 => String::new(),
            rows => format!(" The gate rejected {} more.", count(rows)),
        };
        let crosses =
            (!rejected.is_empty()).then(|| PlotSeries::marks("rejected", RED, Marker::Cross, rejected));
        let axis = Axis::linear(with_unit("Mole fraction", &stored.unit(&format!("{group}/value"))));
        page.figure(
            &Plot::new(&name, calendar.axis(), axis).with(series).with(crosses),
            &format!(
                "{name}: its observations, and what the prior and the posterior imply. The band leaves out each \
                 observation's own error.{}{gated}",
                thin::means_note(rows.len(), "observations")
            ),
        );
    }
    Ok(())
}
