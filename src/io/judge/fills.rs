//! Numbers that stand for "missing".

/// The negative numbers that are never measured, from the greatest down.
const FILLS: [f64; 14] = [
    -999.0,
    -999.9,
    -999.99,
    -999.999,
    -999.9999,
    -999.999_999_999,
    -8888.0,
    -9999.0,
    -9999.9,
    -9999.99,
    -99_999.0,
    -999_999.0,
    -999_999.999,
    -1e34,
];

/// The fill value of CMIP and of many models.
const MODEL_FILL: f64 = 1e20;

/// Whether a number is one of those that customarily stand for "missing" and are never measured.
pub(crate) fn is_fill(number: f64) -> bool {
    // NetCDF's default is printed with any number of digits.
    number <= FILLS[0] && FILLS.contains(&number)
        || number == MODEL_FILL
        || (9.969e36..=9.97e36).contains(&number)
}

/// Whether a number is a fill value, or what one becomes when it is stored in single precision.
pub(crate) fn is_fill_in_either_precision(number: f64) -> bool {
    // A long row of nines rounds to a number such as −1000, which may well be measured.
    let rounds_to_it =
        |&fill: &f64| f64::from(fill as f32) == number && (fill.fract() == 0.0 || number.fract() != 0.0);
    is_fill(number) || FILLS.iter().chain([&MODEL_FILL]).any(rounds_to_it)
}

/// Whether a standard deviation is minus a row of nines, as −0.99 and −9.99 are, which means "unknown".
pub(super) fn is_unknown_error(error: f64) -> bool {
    error < 0.0
        && (error as f32).to_string().trim_start_matches(['-', '0']).chars().all(|c| c == '9' || c == '.')
}

/// Fill values that could be measured too. They are compared in single precision, as NetCDF often has them.
const CUSTOMARY: [&[f32]; 4] = [
    &[
        -99.99,
        -99.999,
        -999.0,
        -999.9,
        -999.99,
        -999.999,
        -9999.0,
        -9999.999,
        -99_999.9,
        -99_999.99,
        -9_999_999.0,
    ],
    &[9999.0, 9999.9, 9999.99, 9999.999, 99_999.0, 99_999.9, 99_999.99, 999_999.0, 999_999.9, 9_999_999.0],
    // The limits of integers, and what Campbell's and Onset's loggers write for a reading that failed.
    &[
        -32_767.0,
        -32_768.0,
        32_767.0,
        -2_147_483_648.0,
        2_147_483_648.0,
        -6999.0,
        -7999.0,
        -7777.0,
        -888.88,
        -888.9,
    ],
    // Those of models and of tools for maps.
    &[-1e20, 9.999e20, 1e30, -1e30, -9.99e33, 1e35, 1e36, -1e36, 1e37, 1e38, f32::MAX, f32::MIN],
];

/// The same for those that are measured so often that it takes [`FEW`] other rows to doubt them.
const ORDINARY: [f32; 12] =
    [-9.99, -99.0, -99.9, -777.0, -888.0, 999.0, 999.9, 999.99, 6999.0, 7999.0, 65_535.0, 1e15];
const FEW: usize = 5;

/// Finds the customary fill values that lie far outside the rest of a column.
#[derive(Debug)]
pub(crate) struct Outliers {
    /// The caller's index for each, and the number.
    suspects: Vec<(usize, f64)>,
    /// The range of the others, and how many they are.
    low: f64,
    high: f64,
    others: usize,
}

impl Default for Outliers {
    fn default() -> Self {
        Self { suspects: Vec::new(), low: f64::INFINITY, high: f64::NEG_INFINITY, others: 0 }
    }
}

impl Outliers {
    /// `number` is as the file has it, before any change of unit.
    pub(crate) fn add(&mut self, index: usize, number: f64) {
        let single = number as f32;
        let is_listed = || CUSTOMARY.iter().chain([&&ORDINARY[..]]).any(|list| list.contains(&single));
        if !(-9.0..999.0).contains(&single) && is_listed() {
            self.suspects.push((index, number));
        } else {
            self.low = self.low.min(number);
            self.high = self.high.max(number);
            self.others += 1;
        }
    }

    /// The indices and numbers of those that are fill values, in the order in which they were added.
    pub(crate) fn fills(&self) -> Vec<(usize, f64)> {
        self.suspects.iter().copied().filter(|&(_, number)| self.is_far(number)).collect()
    }

    fn is_far(&self, number: f64) -> bool {
        if self.others < FEW && ORDINARY.contains(&(number as f32)) {
            return false;
        }
        let gap = (self.low - number).max(number - self.high);
        let is_only_negative = number < 0.0 && self.low >= 0.0;
        is_only_negative || gap > (self.high - self.low).max(0.25 * number.abs())
    }
}
