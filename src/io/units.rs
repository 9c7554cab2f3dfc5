//! Units of concentration, and of coordinates.

#[derive(Clone, Copy, PartialEq)]
enum Quantity {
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
        Some((Quantity::MoleFraction, 0)) => "mol/mol",
        Some((Quantity::MoleFraction, -6)) => "ppm",
        Some((Quantity::MoleFraction, -9)) => "ppb",
        Some((Quantity::MoleFraction, -12)) => "ppt",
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
fn scale(unit: &str) -> Option<(Quantity, i32)> {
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
        return Some((Quantity::MoleFraction, power));
    }
    let (quantity, base, prefix) = [
        (Quantity::MoleFraction, 0, ["mol/mol", "molmol-1"]),
        (Quantity::MassPerVolume, 0, ["g/m3", "gm-3"]),
        (Quantity::MassPerVolume, 3, ["g/l", "gl-1"]),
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

/// The SI unit of the same quantity, and how many of it make one `unit`.
pub(crate) fn in_si(unit: &str) -> Option<(&'static str, f64)> {
    let unit = unit.to_lowercase();
    Some(match unit.strip_suffix('s').filter(|singular| singular.len() > 1).unwrap_or(&unit) {
        "m" | "metre" | "meter" | "masl" => ("m", 1.0),
        "km" | "kilometre" | "kilometer" => ("m", 1e3),
        "cm" => ("m", 0.01),
        "ft" => ("m", 0.3048),
        "mi" | "mile" => ("m", 1609.344),
        "pa" | "pascal" => ("Pa", 1.0),
        "hpa" | "mb" | "mbar" | "millibar" => ("Pa", 100.0),
        "kpa" => ("Pa", 1e3),
        "s" | "sec" | "second" => ("s", 1.0),
        "min" | "minute" => ("s", 60.0),
        "h" | "hr" | "hour" => ("s", 3600.0),
        "d" | "day" => ("s", 86_400.0),
        "yr" | "year" => ("s", 365.25 * 86_400.0),
        _ => return None,
    })
}
