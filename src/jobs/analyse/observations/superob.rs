//! Averaging the rows that lie in one box and one layer, so that dense data do not outweigh the rest.

use super::{Fate, Measurement};
use crate::ensemble::add_scaled;
use crate::io::grid::{Role, Shape};
use crate::space::{EARTH_RADIUS, Surface, wrap};
use std::collections::BTreeMap;

/// Appends a mean for each box of this `side` that has several rows. `shared_error` is the block's.
pub(super) fn average(measurements: &mut Vec<Measurement>, shape: &Shape, side: f64, shared_error: f64) {
    let (roles, cells, is_sphere) = (shape.roles(), shape.cells(), shape.surface(None) == Surface::Sphere);
    let mut boxes: BTreeMap<([i64; 2], u64), Vec<usize>> = BTreeMap::new();
    for (index, one) in measurements.iter().enumerate().filter(|(_, one)| one.fate == Fate::Used) {
        let place = one.horizontal(&roles);
        let square =
            if is_sphere { on_sphere(place, side) } else { place.map(|along| (along / side).floor() as i64) };
        boxes.entry((square, layer(one, cells))).or_default().push(index);
    }
    for rows in boxes.into_values().filter(|rows| rows.len() > 1) {
        let group: Vec<&Measurement> = rows.iter().map(|&index| &measurements[index]).collect();
        measurements.push(mean(&group, shared_error));
        rows.into_iter().for_each(|index| measurements[index].fate = Fate::Averaged);
    }
}

/// Bands of latitude, each cut into boxes that are about as wide as it is.
fn on_sphere([north, east]: [f64; 2], side: f64) -> [i64; 2] {
    let degrees = (side / EARTH_RADIUS).to_degrees();
    let band = (north / degrees).floor();
    let count = (360.0 * ((band + 0.5) * degrees).to_radians().cos() / degrees).round().max(1.0);
    [band as i64, (east.rem_euclid(360.0) / 360.0 * count) as i64]
}

/// The model's level and time that are nearest; for a row that is not interpolated, its own level.
fn layer(one: &Measurement, cells: usize) -> u64 {
    let mut layers: BTreeMap<usize, f64> = BTreeMap::new();
    one.weights.iter().for_each(|&(row, weight)| *layers.entry(row / cells).or_default() += weight);
    let nearest = layers.into_iter().max_by(|a, b| a.1.total_cmp(&b.1));
    nearest.map_or(one.coordinates[Role::Level as usize].to_bits(), |(layer, _)| layer as u64)
}

/// Weighted by the inverses of the whole variances. The rows' own errors are independent, so they shrink; the
/// `shared_error` does not. The members predict the same mean of the rows, so a gradient leaves no bias.
fn mean(group: &[&Measurement], shared_error: f64) -> Measurement {
    let first = group[0];
    let total: f64 = group.iter().map(|one| (first.error / one.error).powi(2)).sum();
    let weighed = || group.iter().map(|&one| ((first.error / one.error).powi(2) / total, one));
    let mean =
        |of: &dyn Fn(&Measurement) -> f64| weighed().map(|(weight, one)| weight * of(one)).sum::<f64>();
    let coordinate = |role: Role| {
        let origin = first.coordinates[role as usize];
        let offset = |one: &Measurement| one.coordinates[role as usize] - origin;
        origin + mean(&|one| if role == Role::Longitude { wrap(offset(one)) } else { offset(one) })
    };
    let (mut weights, mut predicted) = (BTreeMap::new(), vec![0.0; first.predicted.len()]);
    for (share, one) in weighed() {
        one.weights.iter().for_each(|&(row, weight)| *weights.entry(row).or_default() += share * weight);
        add_scaled(&mut predicted, share, &one.predicted);
    }
    let own_error = weighed().map(|(weight, one)| weight * one.own_error).fold(0.0, f64::hypot);
    Measurement {
        coordinates: Role::ALL.map(coordinate),
        height: mean(&|one| one.height),
        value: mean(&|one| one.value),
        error: own_error.hypot(shared_error),
        own_error,
        origin: None,
        weights: weights.into_iter().collect(),
        predicted: predicted.into(),
        ..*first
    }
}
