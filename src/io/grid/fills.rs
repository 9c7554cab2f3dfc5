//! Which of a field's stored numbers are missing, and what the others mean.

use crate::io::cf::Packing;
use crate::io::judge::is_fill;
use crate::io::{Outliers, ReadOptions};
use netcdf::Variable;
use std::ops::Range;

/// A customary fill number in this range could be a lone strong source or a sink, such as 9999 among zeros.
const PLAUSIBLE: Range<f64> = -99.95..1e19;

/// Turns a variable's stored numbers into values, with NaN for each that is missing.
pub(super) struct Unpacker {
    packing: Packing,
    /// The values that the config lists as missing.
    listed: Vec<f64>,
    /// What the variable's own `_FillValue`, and a number beyond its valid range, stand for.
    declared_fill: f64,
    /// Whether an implausible customary fill number is missing whatever the other values are.
    is_strict: bool,
}

impl Unpacker {
    /// The unpacker of a field, whose values [`blank_outliers`] then judges together.
    pub(super) fn of_field(variable: &Variable, options: &ReadOptions) -> Self {
        // A listed number such as 0.1 is another one in single precision.
        let listed = options.missing.iter().flat_map(|&number| [number, f64::from(number as f32)]).collect();
        Self { packing: Packing::of(variable), listed, declared_fill: f64::NAN, is_strict: false }
    }

    /// The unpacker of shares, mole fractions and footprints. No fill number resembles those, so each is judged alone.
    pub(super) fn of_small_numbers(variable: &Variable, declared_fill: f64) -> Self {
        Self { packing: Packing::of(variable), listed: Vec::new(), declared_fill, is_strict: true }
    }

    #[inline]
    pub(super) fn value(&self, stored: f64) -> f64 {
        let value = self.packing.unpack(stored);
        if PLAUSIBLE.contains(&value) && self.listed.is_empty() { value } else { self.judged(stored, value) }
    }

    fn judged(&self, stored: f64, value: f64) -> f64 {
        if value.is_nan() {
            return if stored.is_nan() { value } else { self.declared_fill };
        }
        let is_customary = || is_always_missing(value) || self.is_strict && is_customary_fill(value);
        let is_missing = self.listed.contains(&value) || !PLAUSIBLE.contains(&value) && is_customary();
        if is_missing { f64::NAN } else { value }
    }
}

/// Whether `value` is infinite, or one of the fill numbers that are never measured, in either precision.
fn is_always_missing(value: f64) -> bool {
    const IN_SINGLE_PRECISION: [f32; 8] =
        [-999.9, -999.99, -999.999, -999.9999, -9999.9, -9999.99, 1e20, -1e34];
    value.is_infinite() || is_fill(value) || IN_SINGLE_PRECISION.map(f64::from).contains(&value)
}

fn is_customary_fill(value: f64) -> bool {
    let mut alone = Outliers::default();
    alone.add(0, value);
    !alone.fills().is_empty()
}

/// Sets to NaN the customary fill numbers that lie far outside the rest of `values`.
pub(super) fn blank_outliers(values: &mut [f64], options: &ReadOptions, warnings: &mut Vec<String>) {
    for index in outliers(values, options, warnings) {
        values[index] = f64::NAN;
    }
}

/// The indices of the customary fill numbers that lie far outside the rest of `values`. One that is plausible as a
/// value is only named in `warnings`.
pub(super) fn outliers(values: &[f64], options: &ReadOptions, warnings: &mut Vec<String>) -> Vec<usize> {
    let mut outliers = Outliers::default();
    for (index, &value) in values.iter().enumerate().filter(|(_, value)| value.is_finite()) {
        outliers.add(index, value);
    }
    let (doubtful, sure): (Vec<_>, Vec<_>) =
        outliers.fills().into_iter().partition(|(_, value)| PLAUSIBLE.contains(value));
    if let Some(&(_, value)) = doubtful.first() {
        warnings.push(format!(
            "{} lies far outside the rest, and is taken as a value; if it means \"missing\", list it in `{}`",
            value as f32,
            options.key_of("missing")
        ));
    }
    sure.into_iter().map(|(index, _)| index).collect()
}
