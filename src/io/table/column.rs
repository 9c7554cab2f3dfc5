//! Columns, and the names that people give them.

use crate::io::{calendar, units};

/// A column that a reader looks for. Names match in any letter case, with any punctuation between words.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Column<'a> {
    /// Our name: the first choice in a header, and the key in the config's `columns`.
    pub name: &'a str,
    /// The other usual names.
    pub aliases: &'a [&'a str],
    pub(super) is_text: bool,
    pub(super) is_required: bool,
}

/// A column with one of these names holds that gas's values.
pub(crate) const GASES: [&str; 6] = ["ch4", "co2", "co", "n2o", "sf6", "h2"];

impl<'a> Column<'a> {
    /// Also stands for `date` beside `time`, and for `year`, `month`, `day`, `hour`, `minute` and `second`.
    pub(crate) const TIME: Self = Self::number(
        "time",
        &[
            "datetime",
            "timestamp",
            "sample_time",
            "decimal_year",
            "decimal_date",
            "time_decimal",
            "valid_time",
            "time_of_day",
            "uhrzeit",
            "zeit",
        ],
    );
    pub(crate) const STATION: Self = Self::text(
        "station",
        &[
            "site",
            "station_id",
            "site_code",
            "site_id",
            "site_no",
            "station_code",
            "station_name",
            "site_name",
            "stn",
            "gauge",
        ],
    );
    pub(crate) const UNIT: Self = Self::text("unit", &["units"]);
    /// Sought only where the config names it. Its usual names are tried once the values' column is known.
    pub(crate) const FLAG: Self = Self::text("flag", &[]);
    pub(crate) const LATITUDE: Self = Self::number("latitude", &["lat"]);
    pub(crate) const LONGITUDE: Self = Self::number("longitude", &["lon", "long", "lng"]);
    pub(crate) const POSITION: Self = Self::number("position", &["x", "pos", "distance", "chainage"]);
    pub(crate) const VALUE: Self = Self::number(
        "value",
        &[
            "val",
            "concentration",
            "conc",
            "mole_fraction",
            "mixing_ratio",
            "observation",
            "observed",
            "obs",
            "measurement",
        ],
    );
    pub(crate) const ERROR: Self = Self::number(
        "error",
        &["err", "uncertainty", "unc", "sd", "std", "stdev", "stddev", "sigma", "standard_deviation"],
    );

    pub(crate) const fn number(name: &'a str, aliases: &'a [&'a str]) -> Self {
        Self { name, aliases, is_text: false, is_required: false }
    }

    /// Where a header has several of its aliases the first listed wins; for a number that is an error.
    pub(crate) const fn text(name: &'a str, aliases: &'a [&'a str]) -> Self {
        Self { is_text: true, ..Self::number(name, aliases) }
    }

    /// A table without it is refused.
    pub(crate) const fn required(self) -> Self {
        Self { is_required: true, ..self }
    }

    /// The names that a config's `columns` may map for a table of these, the parts of a time included.
    pub(crate) fn names(wanted: &[Self]) -> Vec<&'a str> {
        Self::with_parts(wanted).map(|column| column.name).collect()
    }

    pub(super) fn with_parts(wanted: &[Self]) -> impl Iterator<Item = Self> {
        let parts =
            if wanted.iter().any(|column| column.name == "time") { &super::clock::PARTS[..] } else { &[] };
        wanted.iter().chain(parts).copied()
    }
}

/// One cell of a header.
#[derive(Clone, Debug)]
pub(super) struct Heading {
    pub written: String,
    /// Without the unit.
    pub name: String,
    pub unit: Option<String>,
    /// The [`key`]s of `written` and `name`.
    pub keys: [String; 2],
}

impl Heading {
    pub(super) fn new(cell: &str) -> Self {
        let written = cell.trim();
        let cell = written.trim_matches('"');
        let bracketed = cell
            .split_once(['(', '[', '（'])
            .map(|(name, unit)| (name, unit.strip_suffix([')', ']', '）']).unwrap_or(unit)));
        let suffixed = || {
            // No unit has more words than this, and the bound keeps a long cell cheap.
            let splits = cell.rmatch_indices(['_', ' ', '/', ',']).take(4);
            splits
                .map(|(at, _)| (&cell[..at], &cell[at + 1..]))
                .filter(|(_, unit)| is_unit(unit.trim()))
                .last()
        };
        let (name, unit) = bracketed.or_else(suffixed).unwrap_or((cell, ""));
        let unit = Some(unit.trim().to_owned()).filter(|unit| !unit.is_empty());
        Self { written: written.to_owned(), name: name.trim().to_owned(), unit, keys: [key(cell), key(name)] }
    }
}

/// What is left of a name when case, spacing and punctuation are set aside.
pub(super) fn key(name: &str) -> String {
    let plain =
        |c| if ('₀'..='₉').contains(&c) { char::from(b'0' + (c as u32 - '₀' as u32) as u8) } else { c };
    name.chars().map(plain).filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Whether the end of a name such as `pressure_hPa` is a unit; that of `value_unc` is not.
fn is_unit(word: &str) -> bool {
    const UNITS: &str = "m km cm ft masl s h days hours years utc gmt local lst deg degree degrees degn degrees_north \
                         degrees_east c °c degc k f °f pa hpa kpa mb mbar m/s ms km/h kmh kph kt kts kn knot knots mph m2/s %";
    UNITS.split(' ').any(|unit| unit.eq_ignore_ascii_case(word))
        || units::is_concentration(word)
        || ["UTC", "GMT"].iter().any(|zone| word.starts_with(zone)) && calendar::parse_offset(word).is_some()
}
