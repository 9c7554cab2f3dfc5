//! Writing the analysed members.

use super::catalogue::{self, Catalogue};
use super::folder;
use super::members::{Content, Field, Treatment};
use super::packing::Packer;
use super::store::{self, Change};
use super::{Job, Watcher};
use crate::{Error, Result};
use std::fs::File;

/// What it took to fit one variable's analysis into the files.
#[derive(Clone, Copy, Debug, Default, serde::Serialize)]
pub(crate) struct Fitting {
    /// Members whose `scale_factor` or `add_offset` had to change.
    pub repacked: usize,
    /// Values, over all members, that were moved to the end of the valid range.
    pub clipped: usize,
}

/// Writes every member into the folder's staging place, and says how each field was fitted.
pub(super) fn members(
    job: &Job,
    fields: &[Field],
    output: &std::path::Path,
    watcher: &dyn Watcher,
) -> Result<Vec<Fitting>> {
    let rows: Vec<Vec<usize>> = fields.iter().map(|field| field.variable.layout.rows()).collect();
    let mut fittings = vec![Fitting::default(); fields.len()];
    let stopped = || Error::Interrupted("stopped; no member was written".to_owned());
    let go_on = || if watcher.should_stop() { Err(stopped()) } else { Ok(()) };
    for (member, input) in job.members.iter().enumerate() {
        go_on()?;
        let name = input.file_name().unwrap_or_default();
        let staged = folder::staging(output).join(name);
        let failed = |problem: String| Error::output(&output.join(name), problem);
        // Not `fs::copy`, which would hand on the permissions of a read-only input.
        let copy = || std::io::copy(&mut File::open(input)?, &mut File::create(&staged)?);
        copy().map_err(|error| failed(error.to_string()))?;
        catalogue::read(input, |catalogue| {
            for ((field, rows), fitting) in fields.iter().zip(&rows).zip(&mut fittings) {
                if field.variable.treatment != Treatment::Observed
                    && let Some(change) = change(catalogue, field, rows, member, job.clip, fitting)?
                {
                    store::overwrite(&staged, &change).map_err(failed)?;
                }
            }
            Ok(())
        })?;
    }
    go_on().map(|()| fittings)
}

/// What to store of one member's field; `None` if the analysis left all of it as it was.
fn change<'a>(
    catalogue: &Catalogue,
    field: &'a Field,
    rows: &[usize],
    member: usize,
    clip: bool,
    fitting: &mut Fitting,
) -> Result<Option<Change<'a>>> {
    let name = &field.variable.name;
    let variable = catalogue.variable(name)?;
    let stored = variable.get_values::<f64, _>(..).ok().filter(|stored| stored.len() == rows.len());
    let mut stored = stored.ok_or_else(|| catalogue.dataset.error(store::CHANGED))?;
    let (own, column) = (Packer::of(variable), field.values.column(member));
    let value = |(&row, &stored): (&usize, &f64)| match field.contents[row] {
        Content::Uncertain => column[row],
        _ => own.packing.unpack(stored),
    };
    let values: Vec<f64> = rows.iter().zip(&stored).map(value).collect();
    let extremes = [f64::min, f64::max].map(|pick| values.iter().copied().fold(f64::NAN, pick));
    let fits = extremes.iter().all(|&value| value.is_nan() || own.holds(value));
    let wider = if fits { None } else { own.widened(extremes) };
    let packer = wider.as_ref().unwrap_or(&own);
    let mut changed = false;
    for ((stored, &value), &row) in stored.iter_mut().zip(&values).zip(rows) {
        if value.is_nan() || wider.is_none() && value == own.packing.unpack(*stored) {
            continue;
        }
        if !packer.holds(value) {
            if !clip {
                let ([low, high], place) = (packer.range(), field.variable.layout.place(row));
                let (side, limit) = if value < low { ("below", low) } else { ("above", high) };
                return Err(catalogue.dataset.error(format!(
                    "the analysis of `{name}` at {place} is {value:e}, {side} the {limit:e} that its type and valid \
                     range allow; widen them, or set `ensemble.clip = true` to store the limit"
                )));
            }
            fitting.clipped += 1;
        }
        (*stored, changed) = (packer.pack(value), true);
    }
    fitting.repacked += usize::from(wider.is_some());
    let attributes = wider.map(|wider| wider.attributes()).unwrap_or_default();
    Ok(changed.then_some(Change { name, stored, attributes }))
}
