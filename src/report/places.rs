//! Named places on the globe, for the maps of stations and networks.

use super::plot::{Axis, Plot, Point};
use super::stored::Stored;
use super::thin;
use crate::Result;

pub(super) struct Place {
    pub name: String,
    pub latitude: f64,
    pub longitude: f64,
}

/// The places along the dimension `name`; none if there is no such dimension.
pub(super) fn read(stored: &Stored, name: &str) -> Result<Vec<Place>> {
    if stored.size(name) == 0 {
        return Ok(Vec::new());
    }
    let names = stored.texts(name)?;
    let part = |part: &str| stored.exactly(&format!("{name}_{part}"), stored.size(name));
    let places = names.into_iter().zip(part("latitude")?).zip(part("longitude")?);
    Ok(places.map(|((name, latitude), longitude)| Place { name, latitude, longitude }).collect())
}

impl Place {
    /// With the longitude that lies nearest to `centre`, so that a map may cross the date line.
    pub(super) fn point(&self, centre: f64) -> Point {
        Point::at(centre + (self.longitude - centre + 180.0).rem_euclid(360.0) - 180.0, self.latitude)
    }
}

/// An empty map, true to scale in the middle of these latitudes.
pub(super) fn map(title: String, latitudes: impl IntoIterator<Item = f64>) -> Plot {
    let middle = thin::extent(latitudes).map_or(0.0, |(south, north)| 0.5 * (south + north));
    Plot::new(title, Axis::linear("Longitude (°E)"), Axis::linear("Latitude (°N)"))
        .with_aspect(1.0 / middle.to_radians().cos().max(0.05))
}
