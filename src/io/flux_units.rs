//! Units of flux, of totals and of footprints, as products of powers.

use crate::io::units::in_si;

/// A factor on the SI unit, and the powers of moles, grams, metres and seconds.
type Product = (f64, [i32; 4]);

fn single(word: &str) -> Option<Product> {
    let prefixed = |unit: &str, powers: [i32; 4]| {
        let factor = match word.strip_suffix(unit)? {
            "P" => 1e15,
            "T" => 1e12,
            "G" => 1e9,
            "M" => 1e6,
            "k" => 1e3,
            "" => 1.0,
            "m" => 1e-3,
            "u" | "µ" | "μ" | "micro" => 1e-6,
            "n" | "nano" => 1e-9,
            "p" => 1e-12,
            _ => return None,
        };
        Some((factor, powers))
    };
    let moles = ["mol", "mole", "moles"].into_iter().find_map(|unit| prefixed(unit, [1, 0, 0, 0]));
    let tonnes = ["t", "tonne", "tonnes"]
        .into_iter()
        .find_map(|unit| prefixed(unit, [0, 1, 0, 0]))
        .filter(|(factor, _)| *factor >= 1.0);
    let other = || match (word, in_si(word)) {
        ("ppm", _) => Some((1e-6, [0; 4])),
        ("ppb", _) => Some((1e-9, [0; 4])),
        ("ppt", _) => Some((1e-12, [0; 4])),
        ("a" | "y", _) => single("yr"),
        (_, Some(("m", factor))) => Some((factor, [0, 0, 1, 0])),
        (_, Some(("s", factor))) => Some((factor, [0, 0, 0, 1])),
        _ => None,
    };
    moles
        .or_else(|| prefixed("g", [0, 1, 0, 0]))
        .or(tonnes.map(|(factor, powers)| (1e6 * factor, powers)))
        .or_else(other)
}

/// Such as `kg m-2 s-1`, `mol/m2/s` or `ppm/(µmol m⁻² s⁻¹)`. A slash divides by the one word or bracket after it.
fn parse(unit: &str) -> Option<Product> {
    let plain =
        unit.replace("**", "").replace('^', "").replace(['⁻', '−'], "-").replace('¹', "1").replace('²', "2");
    let spaced = plain
        .replace(" per ", "/")
        .replace(['.', '·', '*'], " ")
        .replace('/', " / ")
        .replace('(', " ( ")
        .replace(')', " ) ");
    let (mut product, mut signs, mut divides): (Product, _, _) = ((1.0, [0; 4]), vec![1], false);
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
                let (factor, powers) = single(name)?;
                product.0 *= factor.powi(power);
                product.1.iter_mut().zip(powers).for_each(|(sum, own)| *sum += power * own);
            }
        }
    }
    Some(product)
}

/// How many mol/s make one `unit`; or with an `area` of 1, how many mol/m²/s. The error is the problem in words.
pub(crate) fn per_mole_and_second(unit: &str, area: i32, molar_mass: Option<f64>) -> Result<f64, String> {
    match parse(unit) {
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
    parse(unit).filter(|(_, powers)| *powers == [-1, 0, 2, 1]).map(|(factor, _)| factor)
}

#[cfg(test)]
mod tests {
    use super::*;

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
            assert!(is_near(per_mole_and_second(unit, area, Some(16.0)).unwrap(), expected), "{unit}");
        }
        for unit in ["kgC/m2/s", "kg C m-2 s-1", "mol/m2", "molec/cm2/s", "kg/m2 s", "", ") mol"] {
            assert!(per_mole_and_second(unit, 1, Some(16.0)).is_err(), "{unit}");
        }
        assert!(of_footprint("s m3 kg-1").is_none());
    }
}
