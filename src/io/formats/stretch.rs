//! Rows of a table that are averages over a stretch.

use crate::Result;
use crate::io::calendar::Period;
use crate::io::judge::Entry;
use crate::io::{Request, Row, Table};
use crate::observation::{Coordinate, Kernel, Location};

/// The columns `from` and `to`: the stretch that an averaging kernel covers, or, if they hold dates, the
/// time that a sample took.
pub(crate) struct Stretch {
    from: usize,
    to: usize,
    weights: Option<usize>,
    prior: Option<usize>,
    is_along_line: bool,
    /// The config names these columns, or there are weights, so numbers in them are positions.
    is_confirmed: bool,
    key: String,
}

impl Stretch {
    pub(crate) fn find(table: &Table, request: &Request) -> Result<Option<Self>> {
        let options = table.options();
        let weights = table.column("weights");
        let (from, to) = match (table.column("from"), table.column("to")) {
            (Some(from), Some(to)) => (from, to),
            (from, _) if weights.is_some() => {
                return Err(table.lacks(if from.is_some() { "to" } else { "from" }));
            }
            _ => return Ok(None),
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
            is_along_line: request.is_along_line,
            is_confirmed,
            key: options.key_of("columns.from"),
        }))
    }

    pub(crate) fn columns(&self) -> [usize; 2] {
        [self.from, self.to]
    }

    pub(super) fn apply(&self, table: &Table, row: &Row, entry: &mut Entry) -> Result<()> {
        if row.holds_date(self.from) || row.holds_date(self.to) {
            if table.has_time() && !table.options().dated {
                return Ok(());
            }
            if let (Some(from), Some(to)) = (row.time_in(self.from)?, row.time_in(self.to)?) {
                if to < from {
                    return Err(row.error(self.from, "is after the sample's end; correct the row"));
                }
                // A time of the row's own stands, unless it only labels one end of the period.
                let period = Period::between(from, to);
                let own = entry.period.map(|own| own.middle).filter(|&own| own != from && own != to);
                let is_centred = own.is_none_or(|own| (own - period.middle).abs() < 0.25 * period.length);
                let length = if is_centred { period.length } else { 0.0 };
                entry.period = Some(Period { middle: own.unwrap_or(period.middle), length });
            }
            return Ok(());
        }
        if !self.is_along_line {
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
                entry.point = Location::default().with(Coordinate::Position, from.midpoint(to));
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
        let prior = prior.into_iter().map(|prior| Some(prior? * entry.factors[0])).collect::<Option<_>>();
        match weights.into_iter().collect::<Option<_>>().zip(prior) {
            Some((weights, prior)) => entry.kernel = Some(Box::new(Kernel { from, to, weights, prior })),
            None => entry.value = None,
        }
        Ok(())
    }
}
