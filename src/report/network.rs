//! The page of `enflux network`.

use super::numbers::{figure, several, short, with_unit};
use super::page::Page;
use super::places::{self, Place};
use super::plot::{Axis, BLACK, Colours, Heat, Marker, Plot, PlotSeries, Point, RED, colour};
use super::stored::{Stored, only};
use super::thin;
use crate::Result;
use crate::sort::Order;

/// Layouts with figures of their own, curves in one figure, and candidates on one map.
const MOST: usize = 8;

/// Pixels to a map's side.
const SIDE: usize = 200;

struct NetworkResults<'a> {
    stored: &'a Stored,
    layouts: Vec<String>,
    stations: Vec<Place>,
    targets: Vec<Place>,
    candidates: Vec<Place>,
    /// In hours, at each sounding from the 0th.
    elapsed: Vec<f64>,
}

pub(super) fn fill(stored: &Stored, page: &mut Page) -> Result<()> {
    let network = NetworkResults {
        stored,
        layouts: stored.texts("layout")?,
        stations: places::read(stored, "station")?,
        targets: places::read(stored, "target")?,
        candidates: places::read(stored, "candidate")?,
        elapsed: stored.coordinate("elapsed")?,
    };
    page.paragraph(&format!(
        "Potential accuracy of {} of {}, over {}. {}The field is taken to be a second-order surface, so real errors are larger.",
        several(network.layouts.len(), "layout"),
        several(network.stations.len(), "station"),
        several(network.last(), "sounding"),
        if network.withholds() { "Each station is estimated from the others of its layout. " } else { "" }
    ));
    page.section("Accuracy");
    network.add_table(page)?;
    let drawn = 0..network.layouts.len().min(MOST);
    drawn.clone().try_for_each(|layout| network.add_curves(layout, page))?;
    page.section("Sweeps");
    for name in stored.names_in("/") {
        name.strip_prefix("accuracy_by_").map_or(Ok(()), |key| network.add_sweep(key, page))?;
    }
    page.section("Maps and sites");
    drawn.into_iter().try_for_each(|layout| network.add_maps(layout, page))?;
    network.add_candidates(page)
}

impl NetworkResults<'_> {
    fn last(&self) -> usize {
        self.elapsed.len() - 1
    }

    fn withholds(&self) -> bool {
        self.stored.attribute("", "targets") == "leave-one-out"
    }

    fn measured(&self, label: &str) -> String {
        with_unit(label, &self.stored.unit("accuracy"))
    }

    /// Each target's error after the last sounding.
    fn ends(&self, layout: usize) -> Result<Vec<f64>> {
        self.stored.block("accuracy", [only(layout), 0..self.targets.len(), only(self.last())])
    }

    /// Each curve has the index of its look, a name, and an error for each sounding.
    fn against_time(&self, title: String, curves: Vec<(usize, String, Vec<f64>)>) -> Plot {
        let series = curves.into_iter().map(|(index, name, errors)| {
            let points = thin::extremes(Point::curve(&self.elapsed, errors));
            let few = points.len() <= 30;
            if few {
                PlotSeries::marks(&name, colour(index), Marker::nth(index), points).joined()
            } else {
                PlotSeries::line(&name, colour(index), points)
            }
        });
        Plot::new(title, Axis::linear("Time (h)"), Axis::from_zero(self.measured("Error"))).with(series)
    }

    fn add_table(&self, page: &mut Page) -> Result<()> {
        let ends = (0..self.layouts.len()).map(|layout| self.ends(layout)).collect::<Result<Vec<_>>>()?;
        let rows = self.targets.iter().enumerate().map(|(index, target)| {
            std::iter::once(target.name.clone()).chain(ends.iter().map(|ends| figure(ends[index]))).collect()
        });
        let caption = format!(
            "{} after {} hours.",
            self.measured("Standard deviation of the error"),
            short(self.elapsed[self.last()])
        );
        page.table(&[&["Target".to_owned()], &self.layouts[..]].concat(), 1, rows, &caption);
        Ok(())
    }

    /// The targets that a layout estimates.
    fn estimated(&self, layout: usize) -> Result<Vec<usize>> {
        Ok(self
            .ends(layout)?
            .into_iter()
            .enumerate()
            .filter(|(_, end)| end.is_finite())
            .map(|(target, _)| target)
            .collect())
    }

    fn add_curves(&self, layout: usize, page: &mut Page) -> Result<()> {
        let targets = self.estimated(layout)?;
        let curve = |(place, index): (usize, usize)| {
            let errors =
                self.stored.block("accuracy", [only(layout), only(targets[index]), 0..self.elapsed.len()])?;
            // A target keeps its look from one layout to the next, if there are looks enough.
            let look = if self.targets.len() <= MOST { targets[index] } else { place };
            Ok((look, self.targets[targets[index]].name.clone(), errors))
        };
        let curves = thin::spread_out(targets.len(), MOST)
            .into_iter()
            .enumerate()
            .map(curve)
            .collect::<Result<_>>()?;
        let which = if targets.len() > MOST {
            format!("{MOST} of the {} targets", targets.len())
        } else {
            "each target".to_owned()
        };
        page.figure(
            &self.against_time(format!("{}: error against time", self.layouts[layout]), curves),
            &format!("The standard deviation of the error at {which}, as soundings accumulate."),
        );
        Ok(())
    }

    fn add_sweep(&self, key: &str, page: &mut Page) -> Result<()> {
        let name = format!("accuracy_by_{key}");
        let values = self.stored.coordinate(key)?;
        let setting = if key == "error" { "measurement error".to_owned() } else { key.replace('_', " ") };
        let unit = self.stored.unit(key);
        if let (Some(layout), Some(&target)) = (self.layouts.first(), self.estimated(0)?.first()) {
            let curve = |(look, index): (usize, usize)| {
                let errors =
                    self.stored.block(&name, [only(index), only(0), only(target), 0..self.elapsed.len()])?;
                Ok((look, format!("{} {unit}", short(values[index])), errors))
            };
            let curves = thin::spread_out(values.len(), MOST)
                .into_iter()
                .enumerate()
                .map(curve)
                .collect::<Result<_>>()?;
            let target = &self.targets[target].name;
            page.figure(
                &self.against_time(format!("{target}, by {setting}"), curves),
                &format!("The error at {target} in {layout}, for each {setting}."),
            );
        }
        let mut series = Vec::new();
        for (index, layout) in self.layouts.iter().enumerate().take(MOST) {
            let ends = self
                .stored
                .block(&name, [0..values.len(), only(index), 0..self.targets.len(), only(self.last())])?;
            let rms = ends
                .chunks(self.targets.len().max(1))
                .map(|ends| thin::mean(ends.iter().map(|end| end * end)).sqrt());
            let mut points: Vec<Point> =
                values.iter().zip(rms).map(|(&value, rms)| Point::at(value, rms)).collect();
            points.order_by(|a, b| a.x.total_cmp(&b.x));
            series.push(PlotSeries::marks(layout, colour(index), Marker::nth(index), points).joined());
        }
        let along = Axis::ratio(with_unit(&super::numbers::capital(&setting), &unit), 30.0);
        page.figure(
            &Plot::new(format!("Final error against {setting}"), along, Axis::size(self.measured("Error")))
                .with(series),
            "The root mean square over a layout's targets, after the last sounding.",
        );
        Ok(())
    }

    /// The candidates' indices and the overall error with each, the best first.
    fn ranking(&self, layout: usize) -> Result<Vec<(usize, f64)>> {
        let errors = self.stored.block("overall_with_candidate", [only(layout), 0..self.candidates.len()])?;
        let mut ranking: Vec<_> =
            errors.into_iter().enumerate().filter(|(_, error)| error.is_finite()).collect();
        ranking.order_by(|a, b| a.1.total_cmp(&b.1));
        Ok(ranking)
    }

    fn add_maps(&self, layout: usize, page: &mut Page) -> Result<()> {
        let latitudes = self.stored.coordinate("latitude")?;
        let longitudes = self.stored.coordinate("longitude")?;
        let centre = thin::mean(longitudes.iter().copied());
        let members = self.stored.block("member", [only(layout), 0..self.stations.len()])?;
        let stations: Vec<&Place> = self
            .stations
            .iter()
            .zip(members)
            .filter(|(_, member)| *member == 1.0)
            .map(|(place, _)| place)
            .collect();
        let marked = |name: &str, colour, marker, places: &[&Place], named: bool| {
            let labels =
                places.iter().filter(|_| named && places.len() <= 40).map(|place| place.name.clone());
            PlotSeries::marks(name, colour, marker, places.iter().map(|place| place.point(centre)))
                .labelled(labels)
        };
        let map = |title: &str, name: &str, label: &str| -> Result<Plot> {
            let rows = thin::spread_out(latitudes.len(), SIDE);
            let columns = thin::spread_out(longitudes.len(), SIDE);
            let read = |&row: &usize| self.stored.block(name, [only(layout), only(row), 0..longitudes.len()]);
            let rows = rows.iter().map(read).collect::<Result<Vec<_>>>()?;
            let columns: Vec<Vec<f64>> =
                columns.iter().map(|&column| rows.iter().map(|row| row[column]).collect()).collect();
            let colours = Colours::spanning(self.measured(label), columns.iter().flatten(), false);
            let heat = Heat { columns, x: thin::edges(&longitudes), y: thin::edges(&latitudes), colours };
            Ok(places::map(format!("{}: {title}", self.layouts[layout]), latitudes.clone()).over(heat))
        };
        let targets: Vec<&Place> = self.targets.iter().filter(|_| !self.withholds()).collect();
        page.figure(
            &map("accuracy", "map", "Error")?
                .with([marked("station", BLACK, Marker::Disc, &stations, true), marked("target", RED, Marker::Diamond, &targets, true)]),
            "The standard deviation of the error at each point after the last sounding, from all of the layout's stations.",
        );
        let ranked: Vec<&Place> =
            self.ranking(layout)?.iter().take(MOST).map(|&(index, _)| &self.candidates[index]).collect();
        let labels = ranked.iter().zip(1..).map(|(place, rank)| format!("{rank}. {}", place.name));
        let candidates = marked("candidate, by rank", RED, Marker::Triangle, &ranked, false).labelled(labels);
        let over = if self.withholds() { "the map" } else { "the targets" };
        page.figure(
            &map("one more station", "overall_with_site", "Overall error")?.with([marked("station", BLACK, Marker::Disc, &stations, false), candidates]),
            &format!(
                "The RMS error over {over} if one more station stood at each point; the darkest is best. Without it the error is {}.",
                figure(self.stored.block("overall", [only(layout)])?[0])
            ),
        );
        Ok(())
    }

    fn add_candidates(&self, page: &mut Page) -> Result<()> {
        let mut rows = Vec::new();
        for (layout, (name, before)) in self.layouts.iter().zip(self.stored.numbers("overall")?).enumerate() {
            for ((index, after), rank) in self.ranking(layout)?.into_iter().zip(1..) {
                let Place { name: site, latitude, longitude } = &self.candidates[index];
                let gain = format!("{:.1} %", 100.0 * (1.0 - after / before));
                rows.push(vec![
                    name.clone(),
                    site.clone(),
                    format!("{rank}"),
                    format!("{latitude:.3}"),
                    format!("{longitude:.3}"),
                    figure(after),
                    gain,
                ]);
            }
        }
        let header = [
            "Layout",
            "Candidate",
            "Rank",
            "Latitude (°N)",
            "Longitude (°E)",
            &self.measured("Overall error"),
            "Gain",
        ];
        page.table(&header, 2, rows, "Candidates for one more station, by the overall error with each.");
        Ok(())
    }
}
