//! What became of the rows that were read.

use serde::{Deserialize, Serialize, Serializer};

/// Of a run. `read` is the sum of all the others.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Counts {
    pub read: usize,
    pub used: usize,
    /// Rows that went into a mean with another.
    pub merged: usize,
    pub withheld: usize,
    #[serde(serialize_with = "Skipped::of_run")]
    pub skipped: Skipped,
}

/// The rows that were left out, by reason. A command's JSON always has the reasons that are usual for it, and
/// any other that occurred.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default)]
pub(crate) struct Skipped {
    /// By the file's quality flags.
    pub flagged: usize,
    /// No value, time, coordinate or predicted value.
    pub missing: usize,
    /// An infinite number, a negative error, no place on Earth, or the sum of other rows.
    pub invalid: usize,
    /// Beyond the period, the domain or the chosen stations.
    pub outside: usize,
    /// By the innovation gate.
    pub rejected: usize,
    /// Next to a cell that has no state.
    pub masked: usize,
    /// A sounding that is cut short.
    pub incomplete: usize,
    /// A sounding whose station's elevation is unknown.
    pub no_elevation: usize,
    /// A sounding that cannot be extended to the ground.
    pub starts_too_high: usize,
    /// At a time for which its station has no footprint.
    pub no_footprint: usize,
    /// Beyond the chosen hours of the day.
    pub other_hour: usize,
}

impl Skipped {
    fn by_name(&mut self) -> [(&'static str, &mut usize); 11] {
        [
            ("flagged", &mut self.flagged),
            ("missing", &mut self.missing),
            ("invalid", &mut self.invalid),
            ("outside", &mut self.outside),
            ("rejected", &mut self.rejected),
            ("masked", &mut self.masked),
            ("incomplete", &mut self.incomplete),
            ("no_elevation", &mut self.no_elevation),
            ("starts_too_high", &mut self.starts_too_high),
            ("no_footprint", &mut self.no_footprint),
            ("other_hour", &mut self.other_hour),
        ]
    }

    pub(crate) fn total(mut self) -> usize {
        self.by_name().into_iter().map(|(_, count)| *count).sum()
    }

    fn serialize<S: Serializer>(mut self, usual: &[&str], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(
            self.by_name().into_iter().filter(|(name, count)| **count > 0 || usual.contains(name)),
        )
    }

    pub(crate) fn of_run<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.serialize(&["flagged", "missing", "invalid", "outside", "rejected"], serializer)
    }

    pub(crate) fn of_analyse<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.serialize(&["flagged", "missing", "invalid", "outside", "masked"], serializer)
    }

    pub(crate) fn of_stations<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.serialize(&["missing", "outside", "incomplete", "no_elevation", "starts_too_high"], serializer)
    }
}

impl std::ops::AddAssign for Skipped {
    fn add_assign(&mut self, mut other: Self) {
        self.by_name().into_iter().zip(other.by_name()).for_each(|((_, sum), (_, count))| *sum += *count);
    }
}
