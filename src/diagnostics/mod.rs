//! What a run reports: each step's record, scores, totals and the summary.

mod record;
mod scores;
mod summary;
mod tally;
mod totals;

pub(crate) use record::{Innovations, Product, Record, Snapshot, Stage, Variable};
pub(crate) use scores::{Assessment, Score, rank_bins};
pub(crate) use summary::{ParameterEstimate, Residuals, Seconds, StationFit, Summary};
pub(crate) use tally::{Tally, chi2};
pub(crate) use totals::{Period, Periods, Total, Totals};
