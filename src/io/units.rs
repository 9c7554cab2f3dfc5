//! Units, for every command: of concentration, length, pressure, time, temperature and speed, and of fluxes, totals
//! and footprints, which are products of powers.

use crate::observation::Series;

/// A number × `factor` + `offset` is in another unit. A difference, such as an error, takes the factor alone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Conversion {
    pub factor: f64,
    pub offset: f64,
}

impl Conversion {
    pub(crate) const NONE: Self = Self::by(1.0);

    pub(crate) const fn by(factor: f64) -> Self {
        Self { factor, offset: 0.0 }
    }

    /// `None` if the units do not convert. One that is not known converts only to itself.
    pub(crate) fn between(from: &str, to: &str) -> Option<Self> {
        if let (Some((kind, from)), Some((other, to))) =
            (concentration_exponent(from), concentration_exponent(to))
        {
            return (kind == other).then(|| Self::by(10f64.powi(from - to)));
        }
        if let (Some((kind, from)), Some((other, to))) = (in_si(from), in_si(to)) {
            return (kind == other).then(|| Self::by(from / to));
        }
        if are_spelt_alike(from.trim(), to.trim()) {
            return Some(Self::NONE);
        }
        Self::by_letters(from, to).or_else(|| Self::by_powers(from, to))
    }

    /// The conversion between two temperatures or two speeds, with any punctuation.
    fn by_letters(from: &str, to: &str) -> Option<Self> {
        // Only letters tell these units apart, and `m s-2` is no speed.
        if [from, to].iter().any(|unit| unit.contains(|c: char| c.is_ascii_digit() && c != '1')) {
            return None;
        }
        [Quantity::Temperature, Quantity::Speed].into_iter().find_map(|quantity| {
            let from = quantity.conversion(from)?;
            let to = quantity.conversion(to)?;
            Some(Self { factor: from.factor / to.factor, offset: (from.offset - to.offset) / to.factor })
        })
    }

    /// The conversion between two products of the same powers, such as `kg m-2 s-1` and `g/m2/h`.
    fn by_powers(from: &str, to: &str) -> Option<Self> {
        let (from_factor, from_powers) = unambiguous_powers_of(from)?;
        let (to_factor, to_powers) = unambiguous_powers_of(to)?;
        let factor = from_factor / to_factor;
        (from_powers == to_powers && from_powers != [0; 4] && factor.is_normal()).then(|| Self::by(factor))
    }

    pub(crate) fn apply(self, number: f64) -> f64 {
        // Adding zero would take the sign from −0.
        if self.offset == 0.0 { number * self.factor } else { number * self.factor + self.offset }
    }

    /// Converts everything that is in the values' unit.
    pub(crate) fn apply_to(self, series: &mut Series) {
        for reading in &mut series.records {
            reading.error *= self.factor;
            let priors = reading.kernel.iter_mut().flat_map(|kernel| &mut kernel.prior);
            for number in [&mut reading.value].into_iter().chain(&mut reading.extras).chain(priors) {
                *number = self.apply(*number);
            }
        }
    }
}

/// What multiplies a number in the unit `from` to give it in `to`; `None` unless a factor alone does that.
pub(crate) fn conversion(from: &str, to: &str) -> Option<f64> {
    Conversion::between(from, to)
        .filter(|conversion| conversion.offset == 0.0)
        .map(|conversion| conversion.factor)
}

/// Letter case is set aside, as in `PSU` and `psu`, except where it tells milli from mega or pico from peta.
fn are_spelt_alike(one: &str, other: &str) -> bool {
    const SYMBOLS: [&str; 7] = ["g", "Bq", "W", "J", "Pa", "mol", "Sv"];
    let is_prefixed = |unit: &str| {
        let rest = unit.strip_prefix(['m', 'M', 'p', 'P']);
        rest.is_some_and(|rest| SYMBOLS.iter().any(|symbol| rest.starts_with(symbol)))
    };
    let prefixes_differ = is_prefixed(one) && is_prefixed(other) && one[..1] != other[..1];
    one.eq_ignore_ascii_case(other) && !prefixes_differ
}

#[derive(Clone, Copy, PartialEq)]
enum Concentration {
    MoleFraction,
    MassPerVolume,
}

/// One spelling for each mole fraction; any other unit as it is.
pub(super) fn canonical(unit: &str) -> String {
    match concentration_exponent(unit) {
        Some((Concentration::MoleFraction, 0)) => "mol/mol",
        Some((Concentration::MoleFraction, -6)) => "ppm",
        Some((Concentration::MoleFraction, -9)) => "ppb",
        Some((Concentration::MoleFraction, -12)) => "ppt",
        _ => unit.trim(),
    }
    .to_owned()
}

pub(super) fn is_concentration(unit: &str) -> bool {
    concentration_exponent(unit).is_some()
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

/// Each prefix's spellings, its power of ten, and its factor.
const PREFIXES: [(&[&str], i32, f64); 10] = [
    (&["P"], 15, 1e15),
    (&["T"], 12, 1e12),
    (&["G"], 9, 1e9),
    (&["M"], 6, 1e6),
    (&["k"], 3, 1e3),
    (&[""], 0, 1.0),
    (&["m", "milli"], -3, 1e-3),
    (&["u", "µ", "μ", "micro"], -6, 1e-6),
    (&["n", "nano"], -9, 1e-9),
    (&["p", "pico"], -12, 1e-12),
];

/// A prefix's power of ten, and its factor.
fn size_of_prefix(prefix: &str) -> Option<(i32, f64)> {
    let (_, exponent, factor) = PREFIXES.into_iter().find(|(spellings, ..)| spellings.contains(&prefix))?;
    Some((exponent, factor))
}

/// The power of ten and the factor of a mole fraction that has a name of its own, such as ppm.
fn size_of_fraction(word: &str) -> Option<(i32, f64)> {
    size_of_prefix(match word {
        "ppm" | "ppmv" | "1e-6" | "1e-06" => "micro",
        "ppb" | "ppbv" | "1e-9" | "1e-09" => "nano",
        "ppt" | "pptv" | "1e-12" => "pico",
        _ => return None,
    })
}

/// The quantity, and the unit as a power of ten of mol/mol or g/m³.
fn concentration_exponent(unit: &str) -> Option<(Concentration, i32)> {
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
    if let Some((power, _)) = size_of_fraction(&plain) {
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
    let (power, _) = size_of_prefix(prefix)?;
    Some((quantity, base + power))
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

    /// The conversion from a spelling in lower case, singular or plural, to the unit of [`UNITS`].
    pub(super) fn spelt(self, unit: &str) -> Option<Conversion> {
        let singular = unit.strip_suffix('s').filter(|singular| singular.len() > 1).unwrap_or(unit);
        let (.., factor, offset) = UNITS.into_iter().find(|(quantity, spellings, ..)| {
            *quantity == self && (spellings.contains(&unit) || spellings.contains(&singular))
        })?;
        Some(Conversion { factor, offset })
    }

    /// The conversion from a unit as a heading has it, with any punctuation, to m, hPa, s, °C or m/s.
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

/// A factor on the SI unit, and the powers of moles, grams, metres and seconds.
type Powers = (f64, [i32; 4]);

fn powers_of_word(word: &str) -> Option<Powers> {
    let prefixed = |unit: &str, powers: [i32; 4]| {
        let (_, factor) = size_of_prefix(word.strip_suffix(unit)?)?;
        Some((factor, powers))
    };
    let moles = ["mol", "mole", "moles"].into_iter().find_map(|unit| prefixed(unit, [1, 0, 0, 0]));
    let tonnes = ["t", "tonne", "tonnes"]
        .into_iter()
        .find_map(|unit| prefixed(unit, [0, 1, 0, 0]))
        .filter(|(factor, _)| *factor >= 1.0);
    let other = || match (word, in_si(word)) {
        ("a" | "y", _) => powers_of_word("yr"),
        (_, Some(("m", factor))) => Some((factor, [0, 0, 1, 0])),
        (_, Some(("s", factor))) => Some((factor, [0, 0, 0, 1])),
        _ => size_of_fraction(word).map(|(_, factor)| (factor, [0; 4])),
    };
    moles
        .or_else(|| prefixed("g", [0, 1, 0, 0]))
        .or(tonnes.map(|(factor, powers)| (1e6 * factor, powers)))
        .or_else(other)
}

/// Reads a unit such as `kg m-2 s-1`, `mol/m2/s` or `ppm/(µmol m⁻² s⁻¹)`. A slash divides by the one word or bracket after it.
fn powers_of(unit: &str) -> Option<Powers> {
    let mut product: Powers = (1.0, [0; 4]);
    for (factor, powers) in terms_of(unit)? {
        product.0 *= factor;
        product.1.iter_mut().zip(powers).for_each(|(sum, own)| *sum += own);
    }
    Some(product)
}

/// The powers of a unit, unless they could pass for another quantity's. A mixing ratio cancels out of them, so that
/// `kg/kg/s` would pass for `ppm/s`; and `ms-1` is more often a speed than a rate per millisecond.
fn unambiguous_powers_of(unit: &str) -> Option<Powers> {
    let terms = terms_of(unit)?;
    let has = |base: usize, sign: i32| terms.iter().any(|(_, powers)| powers[base].signum() == sign);
    let cancels = |base: usize| has(base, 1) && has(base, -1);
    let has_ratio = cancels(0) || cancels(1) || terms.iter().any(|(_, powers)| *powers == [0; 4]);
    powers_of(unit).filter(|_| !has_ratio && !unit.contains("ms"))
}

/// Each word of a unit, raised to its power.
fn terms_of(unit: &str) -> Option<Vec<Powers>> {
    let plain =
        unit.replace("**", "").replace('^', "").replace(['⁻', '−'], "-").replace('¹', "1").replace('²', "2");
    let spaced = plain
        .replace(" per ", "/")
        .replace(['.', '·', '*'], " ")
        .replace('/', " / ")
        .replace('(', " ( ")
        .replace(')', " ) ");
    let mut terms = Vec::new();
    // The sign of the powers within each open bracket.
    let mut signs = vec![1];
    let mut divides = false;
    for word in spaced.split_whitespace() {
        let sign = signs.last()? * if std::mem::take(&mut divides) { -1 } else { 1 };
        match word {
            "/" => divides = true,
            "(" => signs.push(sign),
            ")" => drop(signs.pop()),
            _ => {
                let (name, power) =
                    word.split_at(word.find(|c: char| c == '-' || c.is_ascii_digit()).unwrap_or(word.len()));
                let power = sign * if power.is_empty() { 1 } else { i32::from(power.parse::<i8>().ok()?) };
                let (factor, powers) = powers_of_word(name)?;
                terms.push((factor.powi(power), powers.map(|own| power * own)));
            }
        }
    }
    Some(terms)
}

/// How many mol/s make one `unit`; or with an `area` of 1, how many mol/m²/s. The error is the problem in words.
pub(crate) fn in_moles_per_second(unit: &str, area: i32, molar_mass: Option<f64>) -> Result<f64, String> {
    match powers_of(unit) {
        Some((factor, powers)) if powers == [1, 0, -2 * area, -1] => Ok(factor),
        Some((factor, powers)) if powers == [0, 1, -2 * area, -1] => {
            molar_mass.map(|mass| factor / mass).ok_or_else(|| {
                format!("`{unit}` is a mass; give the gas's grams per mole in `totals.molar_mass`")
            })
        }
        _ if area == 0 => {
            Err(format!("`{unit}` is unknown; write an amount per time, such as Tg/yr, kg/h or mol/s"))
        }
        _ => Err(format!("`{unit}` is no known unit of flux, as mol/m2/s and kg m-2 s-1 are")),
    }
}

/// How many (mol/mol)/(mol/m²/s) make one `unit` of a footprint.
pub(crate) fn of_footprint(unit: &str) -> Option<f64> {
    powers_of(unit).filter(|(_, powers)| *powers == [-1, 0, 2, 1]).map(|(factor, _)| factor)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_of_one_quantity_convert_and_no_others_do() {
        for (from, to, number, expected) in [
            ("ppm", "nmol/mol", 1.9, 1900.0),
            ("mg/L", "g m-3", 2.0, 2.0),
            ("cm", "m", 250.0, 2.5),
            ("hPa", "Pa", 850.0, 85_000.0),
            ("K", "degC", 283.15, 10.0),
            ("°F", "K", 212.0, 373.15),
            ("km/h", "m s-1", 36.0, 10.0),
            ("PSU", "psu", 35.0, 35.0),
        ] {
            assert!(
                (Conversion::between(from, to).unwrap().apply(number) - expected).abs() < 1e-10,
                "{from}"
            );
        }
        for (from, to) in [("ppb", "mg/m3"), ("m", "Pa"), ("m s-2", "m/s"), ("mBq/m3", "MBq/m3"), ("K", "m")]
        {
            assert_eq!(Conversion::between(from, to), None, "{from}");
        }
        assert_eq!(conversion("K", "degC"), None);
    }

    #[test]
    fn products_of_the_same_powers_convert_unless_they_hide_a_mixing_ratio() {
        assert_eq!(conversion("kg m-2 s-1", "kg/m2/s"), Some(1.0));
        assert_eq!(conversion("cm/s", "m/s"), Some(0.01));
        for (from, to) in
            [("kg/kg/s", "mol/mol/s"), ("ppm/s", "s-1"), ("ms-1", "s-1"), ("mol/m2/s", "g/m2/s")]
        {
            assert_eq!(conversion(from, to), None, "{from}");
        }
    }

    #[test]
    fn units_are_read_as_their_makers_write_them() {
        let is_near = |found: f64, expected: f64| (found / expected - 1.0).abs() < 1e-14;
        for unit in [
            "(mol/mol)/(mol/m2/s)",
            "ppm (umol-1 m2 s)",
            "ppm/(µmol m⁻² s⁻¹)",
            "m2 s mol-1",
            "ppm per (micromol m-2 s-1)",
        ] {
            assert!(is_near(of_footprint(unit).unwrap(), 1.0), "{unit}");
        }
        for (unit, area, expected) in [
            ("kg m**-2 s**-1", 1, 62.5),
            ("nmol/m^2/s", 1, 1e-9),
            ("t/km2/h", 1, 1.0 / 16.0 / 3600.0),
            ("Tg/yr", 0, 1e12 / 16.0 / 31_557_600.0),
            ("kt yr-1", 0, 1e9 / 16.0 / 31_557_600.0),
        ] {
            assert!(is_near(in_moles_per_second(unit, area, Some(16.0)).unwrap(), expected), "{unit}");
        }
        for unit in ["kgC/m2/s", "kg C m-2 s-1", "mol/m2", "molec/cm2/s", "kg/m2 s", "", ") mol"] {
            assert!(in_moles_per_second(unit, 1, Some(16.0)).is_err(), "{unit}");
        }
        assert!(of_footprint("s m3 kg-1").is_none());
    }
}
