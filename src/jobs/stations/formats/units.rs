//! Units of temperature, speed, length and pressure, as headers spell them.

#[derive(Clone, Copy, Debug)]
pub(super) enum Quantity {
    Temperature,
    Speed,
    Length,
    Pressure,
}

/// value × `factor` + `offset` is in °C, m/s, m or hPa.
#[derive(Clone, Copy, Debug)]
pub(super) struct Conversion {
    pub factor: f64,
    pub offset: f64,
}

impl Conversion {
    pub(super) const NONE: Self = Self { factor: 1.0, offset: 0.0 };
}

impl Quantity {
    pub(super) fn choices(self) -> &'static str {
        match self {
            Self::Temperature => "C, K or F",
            Self::Speed => "m/s, km/h, knots or mph",
            Self::Length => "m, km or ft",
            Self::Pressure => "hPa, kPa or Pa",
        }
    }

    pub(super) fn conversion(self, unit: &str) -> Option<Conversion> {
        let letters: String = unit.to_lowercase().chars().filter(char::is_ascii_alphabetic).collect();
        let bare = ["degrees", "degree", "deg"].iter().find_map(|prefix| letters.strip_prefix(prefix));
        // Tenths, as in `0.1 m/s`, must not pass for the unit itself.
        if unit.trim_start().starts_with(|c: char| c.is_ascii_digit()) {
            return None;
        }
        let (factor, offset) = match (self, bare.unwrap_or(&letters)) {
            (Self::Temperature, "c" | "oc" | "celsius") => (1.0, 0.0),
            (Self::Temperature, "") if unit.contains(['℃', 'С']) => (1.0, 0.0),
            (Self::Temperature, "k" | "kelvin") => (1.0, -273.15),
            (Self::Temperature, "f" | "fahrenheit") => (5.0 / 9.0, -160.0 / 9.0),
            (Self::Speed, "ms" | "mps" | "msec") => (1.0, 0.0),
            (Self::Speed, "kmh" | "kph" | "kmhr") => (1.0 / 3.6, 0.0),
            (Self::Speed, "kt" | "kts" | "kn" | "knot" | "knots") => (1852.0 / 3600.0, 0.0),
            (Self::Speed, "mph") => (0.44704, 0.0),
            (Self::Length, "m" | "gpm" | "masl" | "mamsl" | "metres" | "meters") => (1.0, 0.0),
            (Self::Length, "km") => (1000.0, 0.0),
            (Self::Length, "ft" | "feet") => (0.3048, 0.0),
            (Self::Pressure, "hpa" | "mb" | "mbar") => (1.0, 0.0),
            (Self::Pressure, "kpa") => (10.0, 0.0),
            (Self::Pressure, "pa") => (0.01, 0.0),
            _ => return None,
        };
        Some(Conversion { factor, offset })
    }
}
