//! Measurements as a file or the caller gives them, before they are placed on the grid.

/// An averaging kernel over equal layers from `from` to `to`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Kernel {
    pub from: f64,
    pub to: f64,
    /// One per layer.
    pub weights: Vec<f64>,
    /// The retrieval's prior concentration, one per layer.
    pub prior: Vec<f64>,
}

/// One usable measurement; every number is finite.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Record {
    pub time: f64,
    /// `None` where the file gives none for this station.
    pub position: Option<f64>,
    pub value: f64,
    /// The file's own standard deviation; 0 where it gives none.
    pub error: f64,
    /// Index into [`Series::stations`].
    pub station: Option<u32>,
    /// The line it came from (the record number in NetCDF), counted from 1.
    pub line: u32,
    pub kernel: Option<Box<Kernel>>,
}

/// One file's measurements. `records.len() + flagged + missing + invalid` is the number that it holds.
#[derive(Clone, Debug, Default)]
pub(crate) struct Series {
    /// For people: "NOAA events".
    pub format: &'static str,
    pub records: Vec<Record>,
    pub stations: Vec<String>,
    /// Canonical spelling (`ppm`, `ppb`, `ppt`) for mole fractions; otherwise as the file has it.
    pub unit: Option<String>,
    /// Lower-case formula, where the file says.
    pub gas: Option<String>,
    /// Rejected by the file's own quality flags.
    pub flagged: usize,
    /// No value, time or position.
    pub missing: usize,
    /// An infinite number or a negative error.
    pub invalid: usize,
}
