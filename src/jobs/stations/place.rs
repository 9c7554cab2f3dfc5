//! Named places on the Earth, and the planes and lines that are laid through them.

use crate::space::{EARTH_RADIUS, great_circle, through_earth, wrap};
use crate::{Error, Result};

/// Stations closer than this many km are at one place.
const COINCIDENT: f64 = 0.01;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct StationPlace {
    pub name: String,
    pub latitude: f64,
    pub longitude: f64,
    /// Metres above sea level.
    pub elevation: Option<f64>,
}

impl StationPlace {
    /// A place named by its coordinates.
    pub(crate) fn at(latitude: f64, longitude: f64) -> Self {
        let east = wrap(longitude);
        let ns = if latitude < 0.0 { 'S' } else { 'N' };
        let ew = if east < 0.0 { 'W' } else { 'E' };
        let name = format!("{:.3}{ns} {:.3}{ew}", latitude.abs(), east.abs());
        Self { name, latitude, longitude, elevation: None }
    }

    /// The same, or what is wrong with the coordinates.
    pub(crate) fn checked(latitude: f64, longitude: f64) -> Result<Self, String> {
        if !(-90.0..=90.0).contains(&latitude) {
            Err(format!("the latitude {latitude} is not between -90 and 90; give decimal degrees north"))
        } else if !(-180.0..=360.0).contains(&longitude) {
            Err(format!("the longitude {longitude} is not between -180 and 360; give decimal degrees east"))
        } else {
            Ok(Self::at(latitude, longitude))
        }
    }

    pub(super) fn coincides(&self, other: &Self) -> bool {
        self.chord(other) < COINCIDENT
    }

    /// Through the Earth, in km.
    pub(super) fn chord(&self, other: &Self) -> f64 {
        through_earth([self.latitude, self.longitude], [other.latitude, other.longitude])
    }

    /// Along the great circle, in km.
    pub(crate) fn distance(&self, other: &Self) -> f64 {
        great_circle([self.latitude, self.longitude], [other.latitude, other.longitude])
    }
}

/// Refuses two stations at one place, as an error about the setting `key`.
pub(crate) fn refuse_coincident(stations: &[StationPlace], key: &str, remedy: &str) -> Result<()> {
    for (index, second) in stations.iter().enumerate() {
        if let Some(first) = stations[..index].iter().find(|first| first.coincides(second)) {
            let problem = format!(
                "the stations `{}` and `{}` are at the same place ({}, {}); correct the coordinates, or {remedy}",
                first.name, second.name, first.latitude, first.longitude
            );
            return Err(Error::setting(key, problem));
        }
    }
    Ok(())
}

/// The plane of the second-order polynomial (Komarov et al. 2002), about the mean position of some stations.
#[derive(Clone, Copy, Debug)]
pub(super) struct Plane {
    latitude: f64,
    longitude: f64,
}

impl Plane {
    pub(super) fn of(stations: &[&StationPlace]) -> Self {
        let count = stations.len() as f64;
        let first = stations[0].longitude;
        let east = stations.iter().map(|station| wrap(station.longitude - first)).sum::<f64>() / count;
        let latitude = stations.iter().map(|station| station.latitude).sum::<f64>() / count;
        Self { latitude, longitude: first + east }
    }

    /// (1, x, y, xy, x², y²), with x and y in 1000 km.
    pub(super) fn basis(self, place: &StationPlace) -> [f64; 6] {
        let scaled = |degrees: f64| EARTH_RADIUS / 1000.0 * degrees.to_radians();
        let x = scaled(wrap(place.longitude - self.longitude)) * self.latitude.to_radians().cos();
        let y = scaled(place.latitude - self.latitude);
        [1.0, x, y, x * y, x * x, y * y]
    }
}

/// Evenly spaced points on a course of constant bearing, so that "along the line" is one direction.
#[derive(Clone, Debug)]
pub(crate) struct Transect {
    pub points: Vec<StationPlace>,
    /// Each point's position, in km from the first.
    pub positions: Vec<f64>,
    /// The eastward and northward parts of the unit vector along it.
    pub direction: [f64; 2],
}

impl Transect {
    /// `None` if the ends coincide or one is a pole. `count` is at least 2.
    pub(crate) fn between(from: &StationPlace, to: &StationPlace, count: usize) -> Option<Self> {
        if from.coincides(to) || from.latitude.abs().max(to.latitude.abs()) == 90.0 {
            return None;
        }
        let mercator = |latitude: f64| latitude.to_radians().tan().asinh().to_degrees();
        // Degrees of longitude in one degree of eastward travel, on the way to `latitude`.
        let stretch = |latitude: f64| match latitude - from.latitude {
            north if north.abs() < 1e-6 => 1.0 / from.latitude.to_radians().cos(),
            north => (mercator(latitude) - mercator(from.latitude)) / north,
        };
        let north = to.latitude - from.latitude;
        let east = wrap(to.longitude - from.longitude) / stretch(to.latitude);
        let degrees = east.hypot(north);
        let fractions = (0..count).map(|index| index as f64 / (count - 1) as f64);
        let point = |(index, fraction): (usize, f64)| {
            let latitude = from.latitude + fraction * north;
            let longitude = wrap(from.longitude + fraction * east * stretch(latitude));
            StationPlace { name: format!("point {}", index + 1), latitude, longitude, elevation: None }
        };
        Some(Self {
            points: fractions.clone().enumerate().map(point).collect(),
            positions: fractions.map(|fraction| fraction * EARTH_RADIUS * degrees.to_radians()).collect(),
            direction: [east / degrees, north / degrees],
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_date_line_is_no_edge() {
        let (west, east) = (StationPlace::at(0.0, 179.5), StationPlace::at(0.0, -179.5));
        let degree = EARTH_RADIUS * 1f64.to_radians();
        assert!((west.distance(&east) - degree).abs() < 1e-9);
        assert!((Plane::of(&[&west, &east]).basis(&east)[1] - degree / 2000.0).abs() < 1e-12);
        let line = Transect::between(&west, &east, 3).unwrap();
        assert_eq!((line.points[1].longitude.abs(), line.direction), (180.0, [1.0, 0.0]));
    }

    #[test]
    fn a_line_keeps_its_bearing_and_its_positions_are_the_distance_travelled() {
        let (from, to) = (StationPlace::at(50.0, -10.0), StationPlace::at(58.0, 12.0));
        let line = Transect::between(&from, &to, 1001).unwrap();
        assert!(line.points[1000].distance(&to) < 1e-6);
        for (pair, positions) in line.points.windows(2).zip(line.positions.windows(2)) {
            let leg = pair[0].distance(&pair[1]);
            let north = EARTH_RADIUS * (pair[1].latitude - pair[0].latitude).to_radians();
            assert!((leg - (positions[1] - positions[0])).abs() < 1e-6);
            assert!((north / leg - line.direction[1]).abs() < 1e-6);
        }
    }
}
