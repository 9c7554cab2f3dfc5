//! A field that also varies with longitude, on a grid of latitude bands.

use crate::sort::Order;
use crate::space::intervals::{AxisCells, outer_gap};
use ndarray::{Array2, Array3, Axis};

#[derive(Clone, Debug)]
pub(crate) struct ZonalMap {
    /// Times × latitudes × longitudes; NaN where the file has no value.
    pub values: Array3<f64>,
    /// Each longitude's width, in degrees.
    widths: Vec<f64>,
}

impl ZonalMap {
    /// Without bounds, each longitude reaches halfway to its neighbours.
    pub(crate) fn new(values: Array3<f64>, longitudes: &AxisCells) -> Self {
        let widths = if longitudes.bounds.is_empty() {
            widths(&longitudes.centres)
        } else {
            longitudes.bounds.iter().map(|[west, east]| east - west).collect()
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

/// The widths of two or more longitudes. A gap far wider than all the others lies outside the map, wherever the
/// numbers start again. A meridian that stands twice, as 0 and 360, counts once.
fn widths(longitudes: &[f64]) -> Vec<f64> {
    let count = longitudes.len();
    let east = |index: usize| longitudes[index].rem_euclid(360.0);
    let mut order: Vec<usize> = (0..count).collect();
    order.order_by(|&a, &b| east(a).total_cmp(&east(b)));
    let mut gaps: Vec<f64> = order.windows(2).map(|pair| east(pair[1]) - east(pair[0])).collect();
    gaps.push(east(order[0]) + 360.0 - east(order[count - 1]));
    let outside = outer_gap(&gaps);
    let mut widths = vec![0.0; count];
    for (rank, &index) in order.iter().enumerate() {
        let sides = [(rank + count - 1) % count, rank];
        let [before, after] = sides.map(|side| gaps[side]);
        let is_at_edge = outside.is_some_and(|gap| sides.contains(&gap));
        widths[index] = if is_at_edge { before.min(after) } else { 0.5 * (before + after) };
    }
    widths
}
