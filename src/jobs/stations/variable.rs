//! What is estimated.

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum WeatherVariable {
    /// In °C.
    Temperature,
    /// The wind's component in m/s along a unit vector (eastward, northward).
    Wind([f64; 2]),
    /// Any other column of a table, in its own unit.
    Other(String),
}

impl WeatherVariable {
    pub(crate) const U: Self = Self::Wind([1.0, 0.0]);
    pub(crate) const V: Self = Self::Wind([0.0, 1.0]);

    pub(crate) fn long_name(&self) -> &str {
        match self {
            Self::Temperature => "temperature",
            Self::Wind([1.0, 0.0]) => "eastward wind",
            Self::Wind([0.0, 1.0]) => "northward wind",
            Self::Wind(_) => "wind along the line",
            Self::Other(name) => name,
        }
    }

    /// The unit that files are converted to.
    pub(crate) fn unit(&self) -> Option<&'static str> {
        match self {
            Self::Temperature => Some("degC"),
            Self::Wind(_) => Some("m/s"),
            Self::Other(_) => None,
        }
    }

    /// Whether the atmosphere can have this value.
    pub(super) fn is_plausible(&self, value: f64) -> bool {
        match self {
            Self::Temperature => (-120.0..=65.0).contains(&value),
            Self::Wind(_) => value.abs() <= 160.0,
            Self::Other(_) => true,
        }
    }
}

/// The component along `axis` of a wind that blows from `direction`, in degrees clockwise from north.
/// A calm needs no direction; one outside the circle is a code for "variable".
pub(super) fn wind_component(axis: [f64; 2], speed: Option<f64>, direction: Option<f64>) -> Option<f64> {
    let speed = speed.filter(|speed| *speed >= 0.0)?;
    if speed == 0.0 {
        return Some(0.0);
    }
    let (east, north) = direction.filter(|degrees| (0.0..=360.0).contains(degrees))?.to_radians().sin_cos();
    Some(-speed * (axis[0] * east + axis[1] * north))
}
