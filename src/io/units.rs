//! The one table of units: of concentration, length, pressure, time, temperature and speed.

#[derive(Clone, Copy, PartialEq)]
enum Concentration {
    MoleFraction,
    MassPerVolume,
}

/// What multiplies a value in the unit `from` to give it in `to`; `None` if they do not convert.
pub(crate) fn conversion(from: &str, to: &str) -> Option<f64> {
    match (scale(from), scale(to)) {
        (Some((a, from)), Some((b, to))) => (a == b).then(|| 10f64.powi(from - to)),
        _ => (from.trim() == to.trim()).then_some(1.0),
    }
}

/// One spelling for each mole fraction; any other unit as it is.
pub(super) fn canonical(unit: &str) -> String {
    match scale(unit) {
        Some((Concentration::MoleFraction, 0)) => "mol/mol",
        Some((Concentration::MoleFraction, -6)) => "ppm",
        Some((Concentration::MoleFraction, -9)) => "ppb",
        Some((Concentration::MoleFraction, -12)) => "ppt",
        _ => unit.trim(),
    }
    .to_owned()
}

pub(super) fn is_concentration(unit: &str) -> bool {
    scale(unit).is_some()
}

/// The unit in which the networks report a gas.
pub(super) fn customary(gas: &str) -> Option<&'static str> {
    match gas.to_lowercase().as_str() {
        "co2" => Some("ppm"),
        "ch4" | "co" | "h2" | "n2o" => Some("ppb"),
        "sf6" => Some("ppt"),
        _ => None,
    }
}

/// The quantity, and the unit as a power of ten of mol/mol or g/m³.
fn scale(unit: &str) -> Option<(Concentration, i32)> {
    let plain: String = (unit.to_lowercase().chars())
        .filter(|c| !c.is_whitespace() && !".·*^_".contains(*c))
        .map(|c| match c {
            'µ' | 'μ' => 'u',
            '⁻' | '−' => '-',
            '¹' => '1',
            '³' => '3',
            _ => c,
        })
        .collect();
    let plain = plain.replace("mole", "mol");
    let power = match plain.as_str() {
        "ppm" | "ppmv" | "1e-6" | "1e-06" => Some(-6),
        "ppb" | "ppbv" | "1e-9" | "1e-09" => Some(-9),
        "ppt" | "pptv" | "1e-12" => Some(-12),
        _ => None,
    };
    if let Some(power) = power {
        return Some((Concentration::MoleFraction, power));
    }
    let (quantity, base, prefix) = [
        (Concentration::MoleFraction, 0, ["mol/mol", "molmol-1"]),
        (Concentration::MassPerVolume, 0, ["g/m3", "gm-3"]),
        (Concentration::MassPerVolume, 3, ["g/l", "gl-1"]),
    ]
    .into_iter()
    .find_map(|(quantity, base, ends)| {
        Some((quantity, base, ends.iter().find_map(|end| plain.strip_suffix(end))?))
    })?;
    let power = match prefix {
        "k" => 3,
        "" => 0,
        "m" | "milli" => -3,
        "u" | "micro" => -6,
        "n" | "nano" => -9,
        "p" | "pico" => -12,
        _ => return None,
    };
    Some((quantity, base + power))
}

/// What multiplies a length, a pressure or a span of time in the unit `from` to give it in `to`.
pub(crate) fn si_conversion(from: &str, to: &str) -> Option<f64> {
    match (in_si(from), in_si(to)) {
        (Some((a, from)), Some((b, to))) => (a == b).then(|| from / to),
        _ => from.eq_ignore_ascii_case(to).then_some(1.0),
    }
}

/// The SI unit of the same length, pressure or span of time, and how many of it make one `unit`.
pub(crate) fn in_si(unit: &str) -> Option<(&'static str, f64)> {
    let unit = unit.to_lowercase().replace([' ', '.'], "");
    [(Quantity::Length, "m"), (Quantity::Pressure, "Pa"), (Quantity::Time, "s")]
        .into_iter()
        .find_map(|(quantity, si)| Some((si, quantity.spelt(&unit)?.factor)))
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Quantity {
    Length,
    Pressure,
    Time,
    Temperature,
    Speed,
}

/// value × `factor` + `offset` is in another unit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Conversion {
    pub factor: f64,
    pub offset: f64,
}

impl Conversion {
    pub(crate) const NONE: Self = Self { factor: 1.0, offset: 0.0 };
}

/// Each unit's spellings, and its factor and offset to m, Pa, s, °C or m/s.
const UNITS: [(Quantity, &[&str], f64, f64); 25] = [
    (Quantity::Length, &["m", "metre", "meter", "masl", "mamsl", "gpm"], 1.0, 0.0),
    (Quantity::Length, &["km", "kilometre", "kilometer"], 1e3, 0.0),
    (Quantity::Length, &["cm", "centimetre", "centimeter"], 0.01, 0.0),
    (Quantity::Length, &["ft", "feet", "foot"], 0.3048, 0.0),
    (Quantity::Length, &["mi", "mile"], 1609.344, 0.0),
    (Quantity::Pressure, &["pa", "pascal"], 1.0, 0.0),
    (Quantity::Pressure, &["hpa", "mb", "mbar", "millibar", "hectopascal"], 100.0, 0.0),
    (Quantity::Pressure, &["kpa"], 1e3, 0.0),
    (Quantity::Pressure, &["atm"], 101_325.0, 0.0),
    (Quantity::Time, &["ns", "nanosecond"], 1e-9, 0.0),
    (Quantity::Time, &["us", "microsecond"], 1e-6, 0.0),
    (Quantity::Time, &["ms", "msec", "millisecond"], 1e-3, 0.0),
    (Quantity::Time, &["s", "sec", "second"], 1.0, 0.0),
    (Quantity::Time, &["min", "minute"], 60.0, 0.0),
    (Quantity::Time, &["h", "hr", "hour"], 3600.0, 0.0),
    (Quantity::Time, &["d", "day"], 86_400.0, 0.0),
    (Quantity::Time, &["week"], 7.0 * 86_400.0, 0.0),
    (Quantity::Time, &["yr", "year"], 365.25 * 86_400.0, 0.0),
    (Quantity::Temperature, &["c", "oc", "celsius"], 1.0, 0.0),
    (Quantity::Temperature, &["k", "kelvin"], 1.0, -273.15),
    (Quantity::Temperature, &["f", "fahrenheit"], 5.0 / 9.0, -160.0 / 9.0),
    (Quantity::Speed, &["ms", "mps", "msec", "meterssecond", "metressecond"], 1.0, 0.0),
    (Quantity::Speed, &["kmh", "kph", "kmhr"], 1.0 / 3.6, 0.0),
    (Quantity::Speed, &["kt", "kn", "knot"], 1852.0 / 3600.0, 0.0),
    (Quantity::Speed, &["mph"], 0.44704, 0.0),
];

impl Quantity {
    pub(crate) fn choices(self) -> &'static str {
        match self {
            Self::Length => "m, km or ft",
            Self::Pressure => "hPa, kPa or Pa",
            Self::Time => "s, min, h or days",
            Self::Temperature => "C, K or F",
            Self::Speed => "m/s, km/h, knots or mph",
        }
    }

    /// From a spelling in lower case, singular or plural, to the unit of [`UNITS`].
    pub(super) fn spelt(self, unit: &str) -> Option<Conversion> {
        let singular = unit.strip_suffix('s').filter(|singular| singular.len() > 1).unwrap_or(unit);
        let (.., factor, offset) = UNITS.into_iter().find(|(quantity, spellings, ..)| {
            *quantity == self && (spellings.contains(&unit) || spellings.contains(&singular))
        })?;
        Some(Conversion { factor, offset })
    }

    /// From a unit as a heading has it, with any punctuation, to m, hPa, s, °C or m/s.
    pub(crate) fn conversion(self, unit: &str) -> Option<Conversion> {
        // Tenths, as in `0.1 m/s`, must not pass for the unit itself.
        if unit.trim_start().starts_with(|c: char| c.is_ascii_digit()) {
            return None;
        }
        // The second is Cyrillic.
        let unit = unit.replace(['℃', 'С'], "c").to_lowercase();
        let letters: String = unit.chars().filter(char::is_ascii_alphabetic).collect();
        let bare = ["degrees", "degree", "deg"].iter().find_map(|prefix| letters.strip_prefix(prefix));
        let Conversion { factor, offset } = self.spelt(bare.unwrap_or(&letters))?;
        Some(Conversion { factor: if self == Self::Pressure { factor / 100.0 } else { factor }, offset })
    }
}
