//! Rows of a table that are averages over a stretch.

use super::{Kernel, ReadOptions, Row, Table};
use crate::Result;
use crate::io::series::{Entry, Place};

/// The columns `from` and `to`: the stretch that an averaging kernel covers, or, if they hold dates, the
/// time that a sample took.
pub(crate) struct Stretch {
    from: usize,
    to: usize,
    weights: Option<usize>,
    prior: Option<usize>,
    /// The config names these columns, so they are positions whatever they look like.
    is_confirmed: bool,
    key: String,
}

impl Stretch {
    pub(crate) fn find(table: &Table, options: &ReadOptions) -> Result<Option<Self>> {
        let weights = table.column("weights");
        let (from, to) = match (table.column("from"), table.column("to")) {
            (Some(from), Some(to)) => (from, to),
            (from, _) if weights.is_some() => {
                return Err(table.lacks(if from.is_some() { "to" } else { "from" }));
            }
            _ => return Ok(None),
        };
        let is_confirmed = weights.is_some() || options.columns.contains_key("from");
        Ok(Some(Self {
            from,
            to,
            weights,
            prior: table.column("prior"),
            is_confirmed,
            key: options.key_of("columns.from"),
        }))
    }

    /// `factor` takes the row's concentrations to the common unit.
    pub(crate) fn apply(&self, table: &Table, row: &Row, factor: f64, entry: &mut Entry) -> Result<()> {
        if !self.is_confirmed && (row.holds_date(self.from) || row.holds_date(self.to)) {
            if !table.has_time() {
                entry.time =
                    row.time_in(self.from)?.zip(row.time_in(self.to)?).map(|(from, to)| from.midpoint(to));
            }
            return Ok(());
        }
        let weights = row.numbers(self.weights)?;
        let (from, to) = match (row.number(self.from)?, row.number(self.to)?) {
            (Some(from), Some(to)) => (from, to),
            // A point measurement among averages.
            (None, None) if weights.is_empty() && !matches!(entry.place, Place::Unstated) => return Ok(()),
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
        match entry.place {
            Place::At(position) if !self.is_confirmed && !(from..=to).contains(&position) => {
                let remedy = format!(
                    "if `from` and `to` are times, rename them; if not, set `{} = \"from\"`",
                    self.key
                );
                return Err(row.error(
                    self.from,
                    format!("starts a stretch that the row's position is not in; {remedy}"),
                ));
            }
            Place::At(_) => {}
            _ => entry.place = Place::At(from.midpoint(to)),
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
        let prior = prior.into_iter().map(|prior| Some(prior? * factor)).collect::<Option<_>>();
        match weights.into_iter().collect::<Option<_>>().zip(prior) {
            Some((weights, prior)) => entry.kernel = Some(Box::new(Kernel { from, to, weights, prior })),
            None => entry.value = None,
        }
        Ok(())
    }
}
