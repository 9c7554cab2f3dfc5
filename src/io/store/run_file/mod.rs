//! The output of `enflux run`, written as the run goes.

mod layout;

pub(crate) use layout::{Layout, calendar};

use super::{Kind, Store, open_stored};
use crate::diagnostics::{Record, Residuals, Snapshot, StationFit, Summary, Tally, Total, Variable};
use crate::ensemble::Moments;
use crate::observation::Verdict;
use crate::{Error, Result};
use std::path::Path;

/// The groups that are written as the run goes, in the order of [`Tally::counted`].
const GROUPS: [(&str, Verdict); 2] = [("observations", Verdict::Used), ("withheld", Verdict::Withheld)];

pub(crate) struct RunFile<'a> {
    store: Store,
    layout: Layout<'a>,
    /// How many observations each of [`GROUPS`] holds so far.
    filled: [usize; 2],
    buffer: Vec<f64>,
}

impl<'a> RunFile<'a> {
    pub(crate) fn create(path: &Path, layout: Layout<'a>, config: &str) -> Result<Self> {
        let store = Store::create(path, "run", config)?;
        layout.reserve(&store)?;
        Ok(Self { store, layout, filled: [0; 2], buffer: Vec::new() })
    }

    pub(crate) fn reopen(path: &Path, layout: Layout<'a>) -> Result<Self> {
        open_stored(path)?;
        Ok(Self { store: Store::reopen(path)?, layout, filled: [0; 2], buffer: Vec::new() })
    }

    pub(crate) fn go_on_from(&mut self, tally: &Tally) {
        self.filled = tally.counted;
    }

    /// Writes whole rows from row `first` on, if there is a first.
    fn put(&mut self, name: &str, first: Option<usize>, values: impl Iterator<Item = f64>) -> Result<()> {
        let Some(first) = first else { return Ok(()) };
        self.buffer.clear();
        values.for_each(|value| self.buffer.push(value));
        self.store.write_rows(name, first, &self.buffer)
    }

    /// Writes the records of consecutive steps.
    pub(crate) fn write(&mut self, records: &[Record]) -> Result<()> {
        self.write_products(records)?;
        let stored: Vec<&Record> =
            records.iter().filter(|record| self.layout.row_of(record.step).is_some()).collect();
        let first = stored.first().and_then(|record| self.layout.row_of(record.step));
        for (variable, name) in self.layout.variables.clone().into_iter().enumerate() {
            let fields = stored.iter().filter_map(|record| record.truth.get(variable));
            self.put(&format!("{name}_true"), first, fields.flatten().copied())?;
        }
        let parameters = || stored.iter().flat_map(|record| &record.parameters);
        self.put("parameters/mean", first, parameters().map(|estimate| estimate.moments.mean))?;
        self.put("parameters/spread", first, parameters().map(|estimate| estimate.moments.spread()))?;
        let errors = parameters().map(|estimate| estimate.error().unwrap_or(f64::NAN));
        self.put("parameters/error", first.filter(|_| self.layout.errors), errors)?;
        for (period, totals) in records.iter().flat_map(|record| &record.totals) {
            for (column, name) in Total::COLUMNS.into_iter().enumerate() {
                let values = totals.iter().filter_map(|total| total.numbers().get(column).copied());
                self.put(&format!("totals/{name}"), Some(*period), values)?;
            }
            for (column, name) in Total::FURTHER_COLUMNS.into_iter().enumerate() {
                let values = totals.iter().map(|total| total.further_numbers()[column]);
                self.put(&format!("totals/{name}"), (!self.layout.format_1).then_some(*period), values)?;
            }
        }
        if self.layout.observations {
            self.write_observations(records)?;
        }
        self.flush()
    }

    fn write_products(&mut self, records: &[Record]) -> Result<()> {
        for (index, product) in self.layout.products.clone().into_iter().enumerate() {
            let wanted = |snapshot: &&Snapshot| {
                snapshot.product == index && self.layout.row_of(snapshot.step).is_some()
            };
            let snapshots: Vec<&Snapshot> =
                records.iter().flat_map(|record| &record.snapshots).filter(wanted).collect();
            let name = product.name;
            // The last step settles the whole lag window, which is written in parts to spare memory.
            for part in snapshots.chunks((1usize << 18).div_ceil(self.layout.grid.cells())) {
                let first = self.layout.row_of(part[0].step);
                let cells = || part.iter().flat_map(|snapshot| snapshot.cells.iter().copied());
                self.put(&name, first, cells().map(|moments| moments.mean))?;
                self.put(&format!("{name}_spread"), first, cells().map(Moments::spread))?;
                self.put(
                    &format!("{name}_error"),
                    first,
                    part.iter().flat_map(|snapshot| snapshot.errors.iter().copied()),
                )?;
                let scores = || part.iter().filter_map(|snapshot| snapshot.score.as_ref());
                self.put(&format!("scores/{name}_rmse"), first, scores().map(|score| score.rmse))?;
                self.put(&format!("scores/{name}_spread"), first, scores().map(|score| score.spread))?;
                let expected = part.iter().filter_map(|snapshot| snapshot.expected).map(|one| one.error);
                self.put(
                    &format!("scores/{name}_expected_error"),
                    first.filter(|_| self.layout.twin),
                    expected,
                )?;
            }
        }
        Ok(())
    }

    fn write_observations(&mut self, records: &[Record]) -> Result<()> {
        for (group, (name, verdict)) in GROUPS.into_iter().enumerate() {
            for (column, label) in self.layout.columns() {
                self.buffer.clear();
                for Record { innovations, .. } in records {
                    innovations.append_column(column, verdict, &mut self.buffer);
                }
                self.write_column(name, label, self.filled[group])?;
            }
            self.filled[group] += self.buffer.len();
        }
        Ok(())
    }

    /// Writes the buffer to a column of observations.
    fn write_column(&mut self, group: &str, column: &str, first: usize) -> Result<()> {
        if column == "time" && self.layout.clock.epoch.is_some() {
            self.buffer.iter_mut().for_each(|time| *time = self.layout.clock.export(*time));
        }
        self.store.write_rows(&format!("{group}/{column}"), first, &self.buffer)
    }

    /// `values` are the members of the cells from `cell` on.
    pub(crate) fn write_members(
        &self,
        variable: Variable,
        step: usize,
        cell: usize,
        values: &[f64],
    ) -> Result<()> {
        let name = format!("{}_members", self.layout.variables[variable as usize]);
        self.layout.row_of(step).map_or(Ok(()), |row| self.store.write_within(&name, &[row, cell], values))
    }

    pub(crate) fn reserve_influence(&self, position: f64, time: f64) -> Result<()> {
        let about = format!(
            "sensitivity to the source of the concentration at {position}, {}",
            self.layout.clock.label(time)
        );
        self.store.reserve(
            "influence",
            Kind::Real,
            &["time", "x"],
            &[("long_name", &about), ("units", self.layout.time_unit())],
        )
    }

    pub(crate) fn write_influence(&self, step: usize, cells: &[f64]) -> Result<()> {
        self.layout.row_of(step).map_or(Ok(()), |row| self.store.write_rows("influence", row, cells))
    }

    pub(crate) fn flush(&self) -> Result<()> {
        self.store.flush()
    }

    pub(crate) fn sync(&self) -> Result<()> {
        self.store.sync()
    }

    /// Adds what is known only at the end, and closes the file. A run that was killed in here may do it again.
    pub(crate) fn finish(mut self, summary: &Summary, tally: &Tally) -> Result<()> {
        if self.layout.observations && !tally.rejected[0].is_empty() && !self.store.holds("rejected") {
            self.store.shrink("observations", self.filled[0])?;
            self.layout.reserve_observations(&self.store, "rejected", tally.rejected[0].len(), false)?;
            for (column, label) in self.layout.columns() {
                self.buffer.clone_from(&tally.rejected[column]);
                self.write_column("rejected", label, 0)?;
            }
        }
        if !summary.stations.is_empty() && !self.store.holds("stations") {
            write_stations(
                &self.store,
                &summary.stations,
                [self.layout.position_unit(), &self.layout.unit_of(0)],
            )?;
        }
        if let Some(bins) =
            summary.rank_histogram.values().next().map(Vec::len).filter(|_| !self.store.holds("scores/rank"))
        {
            self.store.coordinate(
                "scores/rank",
                Kind::Whole,
                &(0..bins).map(|rank| rank as f64).collect::<Vec<_>>(),
                &[],
            )?;
            for (name, counts) in &summary.rank_histogram {
                let counts: Vec<f64> = counts.iter().map(|&count| count as f64).collect();
                self.store.variable(&format!("scores/{name}_ranks"), &["scores/rank"], &counts, &[])?;
            }
        }
        let summary = serde_json::to_string(summary).map_err(|error| Error::Numerical(error.to_string()))?;
        self.store.annotate(&[("summary", &summary)])?;
        self.store.close()
    }
}

/// The group `stations`, of which there is at least one, with the units of their positions and of their values.
pub(crate) fn write_stations(
    store: &Store,
    stations: &[StationFit],
    [position_unit, unit]: [&str; 2],
) -> Result<()> {
    let dimension = "stations/station";
    store.dimension(dimension, stations.len(), false)?;
    store.texts(
        "stations/name",
        dimension,
        &stations.iter().map(|station| &station.name).collect::<Vec<_>>(),
    )?;
    let row = |station: &StationFit| {
        let Residuals { count, forecast_bias, forecast_rmse, analysis_bias, analysis_rmse, chi2 } =
            station.residuals;
        [
            ("block", Kind::Whole, "", station.block as f64),
            ("position", Kind::Real, position_unit, station.position),
            ("withheld", Kind::Whole, "", f64::from(station.withheld)),
            ("count", Kind::Whole, "", count as f64),
            ("rejected", Kind::Whole, "", station.rejected as f64),
            ("forecast_bias", Kind::Real, unit, forecast_bias),
            ("forecast_rmse", Kind::Real, unit, forecast_rmse),
            ("analysis_bias", Kind::Real, unit, analysis_bias),
            ("analysis_rmse", Kind::Real, unit, analysis_rmse),
            ("chi2", Kind::Real, "", chi2),
        ]
    };
    let rows: Vec<_> = stations.iter().map(row).collect();
    for (column, (name, kind, units, _)) in rows[0].into_iter().enumerate() {
        let name = format!("stations/{name}");
        store.reserve(&name, kind, &[dimension], &[("units", units)])?;
        store.write_rows(&name, 0, &rows.iter().map(|row| row[column].3).collect::<Vec<_>>())?;
    }
    if let Some(longitudes) = stations.iter().map(|station| station.longitude).collect::<Option<Vec<f64>>>() {
        store.variable("stations/longitude", &[dimension], &longitudes, &[("units", "degrees_east")])?;
    }
    Ok(())
}
