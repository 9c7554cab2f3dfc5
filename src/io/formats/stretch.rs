//! Rows of a table that are averages over a stretch.

use crate::Result;
use crate::io::calendar::MeasuredPeriod;
use crate::io::judge::RawRow;
use crate::io::{Need, Request, Row, Table};
use crate::observation::{Coordinate, Kernel};

/// The columns `from` and `to`: the stretch that an averaging kernel covers, or, if they hold dates, the
/// time that a sample took.
pub(crate) struct FromToColumns {
    from: usize,
    to: usize,
    weights: Option<usize>,
    prior: Option<usize>,
    /// Whether numbers in them are read too.
    takes_positions: bool,
    /// The config names these columns, or there are weights, so numbers in them are positions.
    is_confirmed: bool,
    key: String,
}

impl FromToColumns {
    pub(crate) fn find(table: &Table, request: &Request) -> Result<Option<Self>> {
        let options = table.options();
        let weights = table.column("weights");
        let (from, to) = match (table.column("from"), table.column("to")) {
            (Some(from), Some(to)) => (from, to),
            (from, _) if weights.is_some() => {
                return Err(table.lacks(if from.is_some() { "to" } else { "from" }));
            }
            _ => return Ok(Self::of_dates(table, request)),
        };
        if !request.is_along_line && !options.dated {
            return Ok(None);
        }
        let is_confirmed = weights.is_some() || options.columns.contains_key("from");
        Ok(Some(Self {
            from,
            to,
            weights,
            prior: table.column("prior"),
            takes_positions: request.is_along_line,
            is_confirmed,
            key: options.key_of("columns.from"),
        }))
    }

    /// A start and an end under other names. Beside a time of the row's own they may be a campaign's, and are not read.
    fn of_dates(table: &Table, request: &Request) -> Option<Self> {
        const NAMES: [[&str; 2]; 6] = [
            ["timestamp_start", "timestamp_end"],
            ["sampling_start", "sampling_end"],
            ["start_time", "end_time"],
            ["time_start", "time_end"],
            ["start_date", "end_date"],
            ["start", "end"],
        ];
        let (from, to) = NAMES.iter().find_map(|[from, to]| table.named(from).zip(table.named(to)))?;
        let is_the_time = !table.has_time() || [vec![from], vec![to]].contains(&table.time_columns());
        (is_the_time && table.options().dated && request.time != Need::Ignored).then(|| Self {
            from,
            to,
            weights: None,
            prior: None,
            takes_positions: false,
            is_confirmed: false,
            key: String::new(),
        })
    }

    pub(crate) fn columns(&self) -> [usize; 2] {
        [self.from, self.to]
    }

    pub(super) fn apply(&self, table: &Table, row: &Row, entry: &mut RawRow) -> Result<()> {
        let must_be_dates = !self.takes_positions && !table.has_time();
        if must_be_dates || row.holds_date(self.from) || row.holds_date(self.to) {
            return self.date(table, row, entry);
        }
        if !self.takes_positions {
            return Ok(());
        }
        let is_placed = entry.lacks_coordinate || entry.point.along_line().is_some();
        let weights = row.numbers(self.weights)?;
        let (from, to) = match (row.number(self.from)?, row.number(self.to)?) {
            (Some(from), Some(to)) => (from, to),
            // A point measurement among averages.
            (None, None) if weights.is_empty() && is_placed => return Ok(()),
            _ => {
                entry.value = None;
                return Ok(());
            }
        };
        if !table.has_time() {
            return Err(table.error(
                "has no column `time`, and numbers under `from` and `to` are read as positions; add one",
            ));
        }
        if from >= to {
            return Err(row.error(self.from, "is not below `to`; give the lower end of the stretch first"));
        }
        match entry.point.along_line() {
            Some(position) if !self.is_confirmed && !(from..=to).contains(&position) => {
                let remedy = format!(
                    "if `from` and `to` are times, rename them; if not, set `{} = \"from\"`",
                    self.key
                );
                return Err(row.error(
                    self.from,
                    format!("starts a stretch that the row's position is not in; {remedy}"),
                ));
            }
            Some(_) => {}
            None => {
                entry.point = entry.point.with(Coordinate::Position, from.midpoint(to));
                entry.lacks_coordinate = false;
            }
        }
        // A plain mean needs no prior, but a kernel whose prior was left out cannot be used.
        let unstated = (weights.is_empty() || self.prior.is_none()).then_some(0.0);
        let weights = if weights.is_empty() { vec![Some(1.0)] } else { weights };
        let prior = match (row.numbers(self.prior)?, self.prior) {
            (prior, _) if prior.len() == weights.len() => prior,
            (prior, Some(column)) if prior.len() > 1 => {
                let counts = format!("has {} numbers for {} weights", prior.len(), weights.len());
                return Err(row.error(column, format!("{counts}; give one for each layer, or one for all")));
            }
            (prior, _) => vec![prior.first().copied().unwrap_or(unstated); weights.len()],
        };
        let prior =
            prior.into_iter().map(|prior| Some(entry.conversion.value.apply(prior?))).collect::<Option<_>>();
        match weights.into_iter().collect::<Option<_>>().zip(prior) {
            Some((weights, prior)) => entry.kernel = Some(Box::new(Kernel { from, to, weights, prior })),
            None => entry.value = None,
        }
        Ok(())
    }

    fn date(&self, table: &Table, row: &Row, entry: &mut RawRow) -> Result<()> {
        let (from, to) = match (row.time_in(self.from), row.time_in(self.to)) {
            (Ok(Some(from)), Ok(Some(to))) if from <= to => (from, to),
            _ if table.has_time() => return Ok(()),
            (Ok(Some(_)), Ok(Some(_))) => {
                return Err(row.error(self.from, "is after the sample's end; correct the row"));
            }
            (from, to) => return from.and(to).map(drop),
        };
        // A time of the row's own stands, unless it only labels one end. Far from the middle, it is an instant.
        let period = MeasuredPeriod::between(from, to);
        let own = entry.period.map(|own| own.middle).filter(|&own| own != from && own != to);
        if own.is_none_or(|own| (own - period.middle).abs() < 0.25 * period.length) {
            entry.period = Some(MeasuredPeriod { middle: own.unwrap_or(period.middle), ..period });
        }
        Ok(())
    }
}
