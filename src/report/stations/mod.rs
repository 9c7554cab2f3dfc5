//! The page of `enflux stations`.

mod estimates;
mod scores;

use super::numbers::{figure, several, short, with_unit};
use super::page::Page;
use super::places::{self, Place};
use super::plot::{BLACK, Marker, PlotSeries, RED};
use super::stored::{Calendar, Stored};
use crate::Result;

/// A file of estimates, and the coordinates that its figures share.
struct StoredStudy<'a> {
    stored: &'a Stored,
    methods: Vec<String>,
    targets: Vec<Place>,
    /// In km.
    heights: Vec<f64>,
    calendar: Calendar,
    /// On the calendar's axis.
    times: Vec<f64>,
    /// Whether the targets are the stations, each withheld in turn.
    withholds: bool,
}

pub(super) fn fill(stored: &Stored, page: &mut Page) -> Result<()> {
    let calendar = stored.calendar("time");
    let study = StoredStudy {
        stored,
        methods: stored.texts("estimator")?,
        targets: places::read(stored, "target")?,
        heights: stored.coordinate("height")?,
        times: stored.coordinate("time")?.into_iter().map(|time| calendar.place(time)).collect(),
        calendar,
        withholds: stored.attribute("", "targets") == "leave-one-out",
    };
    let stations = places::read(stored, "station")?;
    let at = match study.withholds {
        true => format!("each of {} from the others", several(stations.len(), "station")),
        false => {
            format!("{} from {}", several(study.targets.len(), "target"), several(stations.len(), "station"))
        }
    };
    page.paragraph(&format!(
        "Estimates of {} at {at}, at {} from {} to {} UTC.",
        stored.attribute("", "variable"),
        several(study.times.len(), "time"),
        study.calendar.label(study.times[0]),
        study.calendar.label(study.times[study.times.len() - 1])
    ));
    if study.withholds {
        scores::add(&study, page);
    }
    page.section("Estimates");
    estimates::add(&study, page)?;
    page.section("Fitted parameters");
    estimates::add_rates(&study, page)?;
    study.add_parameters(page)?;
    page.section("Stations");
    study.add_map(&stations, page);
    Ok(())
}

impl StoredStudy<'_> {
    fn measured(&self, label: &str) -> String {
        with_unit(label, &self.stored.unit("estimate"))
    }

    fn has_layers(&self) -> bool {
        self.stored.attribute("", "vertical") == "layers"
    }

    fn height_label(&self) -> &'static str {
        if self.has_layers() { "Top of the layer (km)" } else { "Height above the ground (km)" }
    }

    /// A height in words.
    fn level(&self, km: f64) -> String {
        match km {
            0.0 => "ground".to_owned(),
            _ if self.has_layers() => format!("0–{} km", short(km)),
            _ => format!("{} km", short(km)),
        }
    }

    fn add_parameters(&self, page: &mut Page) -> Result<()> {
        let mut names = self.stored.names_in("/");
        names.retain(|name| name.starts_with("kriging_") || name.starts_with("extended_correlation_"));
        let size = if names.is_empty() { 0 } else { self.targets.len() * self.heights.len() };
        let columns = names.iter().map(|name| self.stored.exactly(name, size)).collect::<Result<Vec<_>>>()?;
        let rows = (0..size).map(|index| {
            let target = &self.targets[index / self.heights.len()];
            let height = self.heights[index % self.heights.len()];
            [target.name.clone(), self.level(height)]
                .into_iter()
                .chain(columns.iter().map(|column| figure(column[index])))
                .collect()
        });
        let mut rows: Vec<Vec<String>> = rows.collect();
        let heights = self.heights.len();
        if rows.len() > heights && rows.iter().zip(&rows[heights..]).all(|(one, next)| one[1..] == next[1..])
        {
            rows.truncate(heights);
            rows.iter_mut().for_each(|row| row[0] = "all".to_owned());
        }
        let titles = names
            .iter()
            .map(|name| with_unit(&name.replacen('_', ": ", 1).replace('_', " "), &self.stored.unit(name)));
        let header: Vec<String> = ["Target", "Height"].map(String::from).into_iter().chain(titles).collect();
        page.table(&header, 2, rows, "What the methods fitted for each target.");
        Ok(())
    }

    fn add_map(&self, stations: &[Place], page: &mut Page) {
        let centre = stations.first().map_or(0.0, |station| station.longitude);
        let targets = if self.withholds { &[] } else { &self.targets[..] };
        let marked = |name: &str, colour, marker, places: &[Place], named: bool| {
            let labels =
                places.iter().filter(|_| named && places.len() <= 60).map(|place| place.name.clone());
            let marker = if places.len() > 60 { Marker::Dot } else { marker };
            let shown = super::thin::spread_out(places.len(), 2000)
                .into_iter()
                .map(|index| places[index].point(centre));
            PlotSeries::marks(name, colour, marker, shown).labelled(labels)
        };
        let series = [
            marked("station", BLACK, Marker::Disc, stations, true),
            marked("target", RED, Marker::Diamond, targets, !self.stored.holds("position")),
        ];
        page.figure(
            &places::map("Stations".to_owned(), stations.iter().chain(targets).map(|place| place.latitude))
                .with(series),
            "Where the stations are. Names are given where there is room.",
        );
    }
}
