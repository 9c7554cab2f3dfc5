//! Fields that vary in space and time.

mod array;
pub(super) mod bounds;
mod long_table;

use crate::Result;
use crate::io::content::Content;
use crate::io::{Outliers, ReadOptions, calendar};
use crate::space::field::{Map, Spans};
use std::path::Path;

/// A quantity on a rectangle of times and positions.
#[derive(Clone, Debug, Default)]
pub(crate) struct Gridded {
    /// Ascending; empty where it does not vary in time.
    pub times: Vec<f64>,
    /// Ascending; empty where it does not vary in space.
    pub positions: Vec<f64>,
    /// Times × positions (1 for an empty axis), all finite. Of a map, its zonal mean.
    pub values: ndarray::Array2<f64>,
    pub unit: Option<String>,
    /// What each time and each position stands for. An empty axis may have one.
    pub periods: Spans,
    pub stretches: Spans,
    pub map: Option<Map>,
    /// Where a map first lacks a value, in the words of a message.
    pub gap: Option<String>,
    pub warnings: Vec<String>,
}

impl Gridded {
    /// When each value starts to hold by its date alone, if the dates are those of yearly or monthly means.
    pub(crate) fn implied_starts(&self) -> Option<Vec<f64>> {
        calendar::period_starts(&self.times)
    }

    /// For dated values that each hold until the next: months and years that are stamped with their first
    /// day get their periods.
    pub(crate) fn hold_each(&mut self) {
        if self.periods.ends.is_empty() {
            self.periods = bounds::from_starts(&self.times);
        }
        if self.periods.ends.is_empty() && bounds::lie_mid_month(&self.times) {
            self.warnings.push(
                "its dates lie near the middles of months, and each value holds from its date until the next; if \
                 they are monthly means, add CF `bounds` or write the dates as 2001-07"
                    .to_owned(),
            );
        }
    }
}

/// Reads a source, velocity or diffusivity from a table or from NetCDF. `variable` names its column or
/// variable; without it the file must hold just one candidate.
pub(crate) fn read_gridded(path: &Path, variable: Option<&str>, options: &ReadOptions) -> Result<Gridded> {
    let mut options = options.clone();
    if let Some(variable) = variable {
        options.columns.insert("value".to_owned(), variable.to_owned());
    }
    let (content, cautions) = Content::open(path, &options)?;
    let mut field = match content {
        Content::NetCdf(dataset) => array::read(&dataset, &options)?,
        Content::Text(text) => long_table::read(&text, &options)?,
    };
    field.warnings.extend(cautions);
    if let Some(unit) = field.unit.as_deref().filter(|unit| field.map.is_some() && is_amount(unit)) {
        field.warnings.push(format!(
            "it is in {unit}, which is an amount for each of its cells, but is taken as a rate per unit of area; \
             divide each value by its cell's area"
        ));
    }
    if options.dated && field.periods.ends.is_empty() {
        field.periods = bounds::from_middles(&field.times);
    }
    for axis in [&mut field.times, &mut field.positions] {
        if axis.len() == 1 {
            axis.clear();
        }
    }
    Ok(field)
}

/// Whether a unit is a mass or an amount of substance, alone or per time, as `Tonnes` and `kg/yr` are.
fn is_amount(unit: &str) -> bool {
    const AMOUNTS: &str = "g kg mg gg tg pg t kt mt ton tons tonne tonnes kton mol kmol gc kgc tgc pgc";
    const OTHERS: &str = "s sec h hr d day month yr year a y per cell gridcell c n ch co so no x";
    let unit = unit.to_lowercase();
    let mut words = unit.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty());
    let is_in = |list: &str, word: &str| list.split(' ').any(|known| known == word);
    words.next().is_some_and(|first| is_in(AMOUNTS, first)) && words.all(|word| is_in(OTHERS, word))
}

/// The indices of the customary fill values that lie far outside the rest. Those that a lone strong source or a
/// sink might be, such as 9999 among zeros, are only named in `warnings`.
fn fills(
    numbers: impl Iterator<Item = f64>,
    options: &ReadOptions,
    warnings: &mut Vec<String>,
) -> Vec<usize> {
    let mut outliers = Outliers::default();
    for (index, number) in numbers.enumerate().filter(|(_, number)| number.is_finite()) {
        outliers.add(index, number);
    }
    let (doubtful, sure): (Vec<_>, Vec<_>) =
        outliers.fills().into_iter().partition(|(_, number)| (-99.95..1e19).contains(number));
    warnings.extend(doubtful.first().map(|&(_, number)| {
        let key = options.key_of("missing");
        format!("{} lies far outside the rest, and is taken as a value; if it means \"missing\", list it in `{key}`", number as f32)
    }));
    sure.into_iter().map(|(index, _)| index).collect()
}

/// A point of the rectangle, in the words of a message.
fn describe(time: Option<f64>, position: Option<f64>, options: &ReadOptions) -> String {
    let date = |time: f64| jiff::Timestamp::from_second(time.round() as i64).ok().filter(|_| options.dated);
    let time = time.map(|time| date(time).map_or_else(|| format!("time {time}"), |date| date.to_string()));
    let parts: Vec<String> = time.into_iter().chain(position.map(|x| format!("position {x}"))).collect();
    if parts.is_empty() { "its only point".to_owned() } else { parts.join(" and ") }
}

fn several(names: &[String], options: &ReadOptions) -> String {
    format!("holds several fields ({}); choose one with `{}`", names.join(", "), options.key_of("variable"))
}
