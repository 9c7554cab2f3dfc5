//! A field that also varies with longitude, on a grid of latitude bands.

use ndarray::{Array2, Array3, Axis};

#[derive(Clone, Debug)]
pub(crate) struct Map {
    /// Times × latitudes × longitudes; NaN where the file has no value.
    pub values: Array3<f64>,
    /// Each longitude's width, in degrees.
    widths: Vec<f64>,
}

impl Map {
    /// Without `bounds`, each longitude reaches halfway to its neighbours.
    pub(crate) fn new(values: Array3<f64>, longitudes: &[f64], bounds: &[[f64; 2]]) -> Self {
        // Bounds such as 359.5 and 0.5 enclose the arc on which their longitude lies.
        let arc = |(&[west, east], &longitude): (&[f64; 2], &f64)| {
            let width = east - west;
            let is_inside = width <= 180.0 || (longitude - west).rem_euclid(360.0) <= width;
            if is_inside { width } else { 360.0 - width }
        };
        let widths = if bounds.is_empty() {
            widths(longitudes)
        } else {
            bounds.iter().zip(longitudes).map(arc).collect()
        };
        Self { values, widths }
    }

    /// The share of a latitude circle that the map covers.
    pub(super) fn share(&self) -> f64 {
        let share = self.widths.iter().sum::<f64>() / 360.0;
        // Coordinates in single precision miss the full circle by rounding.
        if share > 1.0 - 1e-5 { 1.0 } else { share }
    }

    /// The mean over the map's own longitudes, in which a missing value counts as zero.
    pub(crate) fn zonal_mean(&self) -> Array2<f64> {
        let whole: f64 = self.widths.iter().sum();
        self.values.map_axis(Axis(2), |circle| {
            let present = circle.iter().zip(&self.widths).filter(|(value, _)| !value.is_nan());
            present.fold(0.0, |sum, (value, width)| sum + value * (width / whole))
        })
    }

    pub(super) fn map(&self, transform: impl Fn(f64) -> f64) -> Self {
        let values = self.values.mapv(|value| if value.is_nan() { value } else { transform(value) });
        Self { values, widths: self.widths.clone() }
    }
}

/// For two or more longitudes. A gap far wider than all the others lies outside the map, wherever the
/// numbers start again. A meridian that stands twice, as 0 and 360, counts once.
fn widths(longitudes: &[f64]) -> Vec<f64> {
    let count = longitudes.len();
    let east = |index: usize| longitudes[index].rem_euclid(360.0);
    let mut order: Vec<usize> = (0..count).collect();
    order.sort_by(|&a, &b| east(a).total_cmp(&east(b)));
    let mut gaps: Vec<f64> = order.windows(2).map(|pair| east(pair[1]) - east(pair[0])).collect();
    gaps.push(east(order[0]) + 360.0 - east(order[count - 1]));
    let mut sorted = gaps.clone();
    sorted.sort_by(f64::total_cmp);
    let is_inside = |gap: f64| sorted[count - 2] == 0.0 || gap <= 1.5 * sorted[count - 2];
    let mut widths = vec![0.0; count];
    for (rank, &index) in order.iter().enumerate() {
        let (before, after) = (gaps[(rank + count - 1) % count], gaps[rank]);
        widths[index] = if is_inside(before.max(after)) { 0.5 * (before + after) } else { before.min(after) };
    }
    widths
}
