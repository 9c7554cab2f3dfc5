//! Plain tables of observations.

use super::series::{Collector, Entry, Place};
use super::table::GASES;
use super::text::excerpt;
use super::{Column, Kernel, ReadOptions, Row, Series, Table, Text, conversion};
use crate::Result;

pub(super) fn read(text: &Text, options: &ReadOptions) -> Result<Series> {
    let table = find(text, options)?;
    let value = table.require("value")?;
    let (position, latitude) = (table.column("position"), table.column("latitude"));
    let position = if options.by_latitude { latitude.or(position) } else { position.or(latitude) };
    let (error, station) = (table.column("error"), table.column("station"));
    let stretch = Stretch::find(&table, options)?;
    let mut units = Units::new(&table, value);
    if !table.has_time() && stretch.is_none() {
        return Err(table.lacks("time"));
    }

    let mut series = Collector::new("table");
    table.for_each_row(|row| {
        let [value_factor, error_factor] = units.factors(row)?;
        let mut entry = Entry {
            line: row.line,
            flagged: false,
            time: row.time()?,
            place: if position.is_some() { row.number(position)?.into() } else { Place::Unstated },
            value: row.number(value)?.map(|value| value * value_factor),
            error: row.number(error)?.map(|error| error * error_factor),
            station: row.text(station)?,
            kernel: None,
        };
        if let Some(stretch) = &stretch {
            stretch.apply(&table, row, value_factor, &mut entry)?;
        }
        series.add(entry);
        Ok(())
    })?;
    let gas = table.names().nth(value).filter(|name| GASES.iter().any(|gas| gas.eq_ignore_ascii_case(name)));
    Ok(series.finish(units.common.as_deref(), gas))
}

fn find<'a>(text: &'a Text, options: &'a ReadOptions) -> Result<Table<'a>> {
    let values = [Column::VALUE.aliases, &GASES].concat();
    // `ch4_sd` and the like.
    let owners =
        values.iter().copied().chain(["value"]).chain(options.columns.get("value").map(String::as_str));
    let endings = [Column::ERROR.aliases, &["error"]].concat();
    let owned: Vec<String> =
        owners.flat_map(|owner| endings.iter().map(move |end| format!("{owner}_{end}"))).collect();
    let errors: Vec<&str> =
        Column::ERROR.aliases.iter().copied().chain(owned.iter().map(String::as_str)).collect();
    let wanted = [
        Column::TIME,
        Column::POSITION,
        Column::number("value", &values).required(),
        Column::number("error", &errors),
        Column::LATITUDE,
        Column::STATION,
        Column::text("unit", &["units"]),
        Column::number("from", &[]),
        Column::number("to", &[]),
        Column::number("weights", &["kernel", "averaging_kernel"]),
        Column::number("prior", &["a_priori"]),
    ];
    options.check_columns(&Column::names(&wanted))?;
    Table::find(text, &wanted, options)
}

/// Brings each row to one unit: the header's, or else that of the first row which names one.
struct Units<'a> {
    common: Option<String>,
    column: Option<usize>,
    value: usize,
    /// The column of errors, if its heading has a unit of its own.
    error: Option<(usize, &'a str)>,
    has_default: bool,
    /// The factors of each spelling met so far; a table has very few.
    known: Vec<(Option<String>, [f64; 2])>,
}

impl<'a> Units<'a> {
    fn new(table: &'a Table, value: usize) -> Self {
        let common = table.unit(value).map(str::to_owned);
        let error = table.column("error").and_then(|column| Some((column, table.unit(column)?)));
        // `error (1σ)` says what kind of error it is, not its unit.
        let error = error
            .filter(|(_, note)| !matches!(note.trim_start_matches(['1', ' ', '-']), "σ" | "sigma" | "sd"));
        Self {
            has_default: common.is_some(),
            common,
            column: table.column("unit"),
            value,
            error,
            known: Vec::new(),
        }
    }

    /// What multiplies a row's value and its error.
    fn factors(&mut self, row: &Row) -> Result<[f64; 2]> {
        let unit = row.text(self.column)?;
        if let Some((_, factors)) = self.known.iter().take(16).find(|(known, _)| known.as_deref() == unit) {
            return Ok(*factors);
        }
        if self.column.is_some() && row.number(self.value)?.is_none() {
            return Ok([1.0; 2]);
        }
        let convert = |column, unit: &str, common: &str| {
            conversion(unit, common).ok_or_else(|| {
                let (unit, common) = (excerpt(unit), excerpt(common));
                row.error(
                    column,
                    format!("means {unit}, which does not convert to the values' {common}; use one unit"),
                )
            })
        };
        let value = match (self.column, unit) {
            (Some(column), Some(unit)) => {
                convert(column, unit, self.common.get_or_insert_with(|| unit.to_owned()))?
            }
            (Some(_), None) if !self.has_default => {
                return Err(row.error(self.value, "has no unit; fill in every row's"));
            }
            _ => 1.0,
        };
        let error = match (self.error, &self.common) {
            (Some((column, unit)), Some(common)) => convert(column, unit, common)?,
            (Some((column, "%")), None) => {
                return Err(row.error(column, "is relative; give errors in the values' unit"));
            }
            _ => value,
        };
        self.known.push((unit.map(str::to_owned), [value, error]));
        Ok([value, error])
    }
}

/// The columns `from` and `to`: the stretch that an averaging kernel covers, or, if they hold dates, the
/// time that a sample took.
struct Stretch {
    from: usize,
    to: usize,
    weights: Option<usize>,
    prior: Option<usize>,
    /// The config names these columns, so they are positions whatever they look like.
    is_confirmed: bool,
    key: String,
}

impl Stretch {
    fn find(table: &Table, options: &ReadOptions) -> Result<Option<Self>> {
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
    fn apply(&self, table: &Table, row: &Row, factor: f64, entry: &mut Entry) -> Result<()> {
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
        let weights = if weights.is_empty() { vec![Some(1.0)] } else { weights };
        let prior = match (row.numbers(self.prior)?, self.prior) {
            (prior, _) if prior.len() == weights.len() => prior,
            (prior, Some(column)) if prior.len() > 1 => {
                let counts = format!("has {} numbers for {} weights", prior.len(), weights.len());
                return Err(row.error(column, format!("{counts}; give one for each layer, or one for all")));
            }
            (prior, _) => vec![prior.first().copied().unwrap_or(Some(0.0)); weights.len()],
        };
        let prior = prior.into_iter().map(|prior| Some(prior? * factor)).collect::<Option<_>>();
        match weights.into_iter().collect::<Option<_>>().zip(prior) {
            Some((weights, prior)) => entry.kernel = Some(Box::new(Kernel { from, to, weights, prior })),
            None => entry.value = None,
        }
        Ok(())
    }
}
