//! What a coordinate measures, by the CF conventions (chapter 4) or by its name.

use crate::io::in_si;
use crate::io::{Column, cf};
use crate::space::axis::Ends;
use netcdf::Variable;

/// In the order in which a variable's dimensions usually come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Role {
    Time,
    Level,
    Y,
    #[serde(alias = "x")]
    Position,
    Latitude,
    Longitude,
}

impl Role {
    pub(super) const ALL: [Self; 6] =
        [Self::Time, Self::Level, Self::Y, Self::Position, Self::Latitude, Self::Longitude];

    /// Its key in the config, and its column in a table of observations.
    pub(super) fn name(self) -> &'static str {
        self.usual_names()[0]
    }

    /// Its column in a table of observations, for a coordinate in `unit`. An altitude is never taken for a pressure.
    pub(super) fn column(self, unit: Option<&str>) -> Column<'static> {
        match (self, unit.and_then(in_si)) {
            (Self::Time, _) => Column::TIME,
            (Self::Level, Some(("Pa", _))) => Column::number("level", &["lev", "pressure", "plev"]),
            (Self::Level, Some(_)) => Column::number("level", &["lev", "z", "height", "altitude", "alt"]),
            (Self::Level, None) => Column::number("level", &["lev", "layer"]),
            (Self::Y, _) => Column::number("y", &["northing"]),
            (Self::Position, _) => Column::POSITION,
            (Self::Latitude, _) => Column::LATITUDE,
            (Self::Longitude, _) => Column::LONGITUDE,
        }
    }

    /// `period` is the config's.
    pub(super) fn ends(self, period: Option<f64>) -> Ends {
        match (self, period) {
            (Self::Time, _) => Ends::Sharp,
            (Self::Latitude, _) => Ends::Latitude,
            (Self::Longitude, _) => Ends::Longitude,
            (Self::Position, Some(period)) => Ends::Ring(period),
            _ => Ends::HalfCell,
        }
    }

    fn usual_names(self) -> &'static [&'static str] {
        match self {
            Self::Time => &["time", "t", "times", "valid_time"],
            Self::Level => &[
                "level", "lev", "levels", "plev", "layer", "z", "height", "altitude", "alt", "depth",
                "pressure",
            ],
            Self::Y => &["y", "northing"],
            Self::Position => &["position", "x", "distance", "easting"],
            Self::Latitude => &["latitude", "lat", "lats", "latitudes"],
            Self::Longitude => &["longitude", "lon", "long", "lons", "longitudes"],
        }
    }

    pub(super) fn of_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|role| role.usual_names().contains(&name.to_lowercase().as_str()))
    }

    pub(super) fn of(variable: &Variable) -> Option<Self> {
        let attribute = |name| cf::text(variable, name).unwrap_or_default().to_lowercase();
        let units = attribute("units");
        let direction = units.strip_prefix("degree").map(|rest| rest.trim_start_matches(['s', '_', ' ']));
        let named = Self::of_name(&variable.name());
        match (direction, attribute("standard_name").as_str(), attribute("axis").as_str()) {
            (Some("north" | "n"), ..) | (_, "latitude", _) => Some(Self::Latitude),
            (Some("east" | "e"), ..) | (_, "longitude", _) => Some(Self::Longitude),
            _ if matches!(named, Some(Self::Latitude | Self::Longitude)) => named,
            (_, "time", _) | (.., "t") => Some(Self::Time),
            _ if units.contains(" since ") => Some(Self::Time),
            (_, "projection_x_coordinate", _) | (.., "x") => Some(Self::Position),
            (_, "projection_y_coordinate", _) | (.., "y") => Some(Self::Y),
            (.., "z") => Some(Self::Level),
            _ if !attribute("positive").is_empty() || in_si(&units).is_some_and(|(si, _)| si == "Pa") => {
                Some(Self::Level)
            }
            _ => named,
        }
    }
}
