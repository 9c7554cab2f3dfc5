//! Reading users' files, and writing results.

mod calendar;
pub(crate) mod cf;
mod content;
mod formats;
pub(crate) mod gridded;
mod load;
mod options;
mod row_units;
mod series;
mod source;
pub(crate) mod store;
mod table;
mod text;
mod units;

pub(crate) use crate::observation::{Kernel, Record, Series};
pub(crate) use calendar::{instant, parse_instant};
#[cfg(test)]
use formats::read_text;
pub(crate) use formats::{TableFlags, read};
pub(crate) use gridded::read_gridded;
pub(crate) use load::load;
pub(crate) use options::{DateOrder, DecimalMark, ReadOptions};
pub(crate) use row_units::RowUnits;
pub(crate) use table::{Column, Row, Table};
pub(crate) use text::Text;
pub(crate) use units::{conversion, in_si, si_conversion};

#[cfg(test)]
mod tests;
