//! The map's rectangle of latitudes and longitudes.

use crate::jobs::stations::place::StationPlace;
use crate::space::wrap;
use ndarray::Array1;

/// Both axes ascend. Longitudes run past 180 where the map crosses the date line.
#[derive(Clone, Debug)]
pub(crate) struct Area {
    pub latitudes: Vec<f64>,
    pub longitudes: Vec<f64>,
}

/// The range of some degrees, widened on each side by a tenth and at least a tenth of a degree.
fn widened(degrees: impl Iterator<Item = f64> + Clone) -> [f64; 2] {
    let low = degrees.clone().fold(f64::INFINITY, f64::min);
    let high = degrees.fold(f64::NEG_INFINITY, f64::max);
    let margin = 0.1 * (high - low).max(1.0);
    [low - margin, high + margin]
}

impl Area {
    /// `points` to a side. A range that is not given is that of `places`, with a margin.
    pub(crate) fn new(
        places: &[&StationPlace],
        latitude: Option<[f64; 2]>,
        longitude: Option<[f64; 2]>,
        points: usize,
    ) -> Self {
        let first = places[0].longitude;
        let latitude = latitude.unwrap_or_else(|| {
            widened(places.iter().map(|place| place.latitude)).map(|end| end.clamp(-90.0, 90.0))
        });
        let longitude = longitude
            .unwrap_or_else(|| widened(places.iter().map(|place| first + wrap(place.longitude - first))));
        let axis = |[low, high]: [f64; 2]| Array1::linspace(low, high, points).to_vec();
        Self { latitudes: axis(latitude), longitudes: axis(longitude) }
    }

    /// Counted along the rows of latitude.
    pub(super) fn cell(&self, index: usize) -> StationPlace {
        let width = self.longitudes.len();
        StationPlace::at(self.latitudes[index / width], self.longitudes[index % width])
    }

    pub(super) fn cells(&self) -> Vec<StationPlace> {
        (0..self.latitudes.len() * self.longitudes.len()).map(|index| self.cell(index)).collect()
    }
}
