//! Linear interpolation along one coordinate, in whatever order the file has it.

use super::intervals::outer_gap;
use crate::sort::Order;

/// Coordinates this close, as a share of a cell, are the same. It covers rounding to single precision.
const SLACK: f64 = 1e-3;

/// A weight below this is rounding, and must not bring a missing neighbour into an interpolation.
pub(crate) const NEGLIGIBLE: f64 = 1e-4;

/// What lies beyond the outermost coordinates.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Ends {
    /// Nothing lies beyond them, as with times.
    Sharp,
    /// The outer half of a cell lies beyond them.
    HalfCell,
    /// Half a cell lies beyond them, or all the way to a pole that is less than a cell away.
    Latitude,
    /// The other end follows if the coordinates go round the Earth, and else half a cell.
    Longitude,
    /// The other end follows, after this period.
    Ring(f64),
}

#[derive(Debug)]
pub(crate) struct InterpolationAxis {
    /// Each coordinate with its index in the file, ascending. A closed ring ends with its first node, a lap on.
    nodes: Vec<(f64, usize)>,
    /// The edges of the outermost cells.
    bounds: [f64; 2],
    period: Option<f64>,
}

/// Rows of the ensemble, each with its weight.
pub(crate) type Stencil = Vec<(usize, f64)>;

/// Two indices and their weights.
pub(crate) type Bracket = [(usize, f64); 2];

impl InterpolationAxis {
    /// `None` if a coordinate is repeated, or there are fewer than two.
    pub(crate) fn new(ends: Ends, coordinates: &[f64]) -> Option<Self> {
        let mut nodes: Vec<(f64, usize)> = coordinates.iter().copied().zip(0..).collect();
        nodes.order_by(|a, b| a.0.total_cmp(&b.0));
        if nodes.len() < 2 || !nodes.is_sorted_by(|a, b| a.0 < b.0) {
            return None;
        }
        let period = match ends {
            Ends::Longitude => Some(360.0),
            Ends::Ring(period) => Some(period),
            _ => None,
        };
        if let Some(period) = period {
            nodes = around(nodes, period, ends);
        }
        let edge = |end: f64, inner: f64| match ends {
            Ends::Sharp => end,
            // The last row of a Gaussian grid is more than half a cell from the pole.
            Ends::Latitude if (end + (end - inner)).abs() > 90.0 + SLACK * (end - inner).abs() => {
                if end.abs() > inner.abs() { 90f64.copysign(end) } else { end + 0.5 * (end - inner) }
            }
            _ => end + (0.5 + SLACK) * (end - inner),
        };
        let [first, second] = nodes.first_chunk()?;
        let [before, last] = nodes.last_chunk()?;
        let bounds = [edge(first.0, second.0), edge(last.0, before.0)];
        Some(Self { nodes, bounds, period })
    }

    /// `None` if `coordinate` is outside. In the outer half of an outermost cell, that cell has all the weight.
    pub(crate) fn bracket(&self, coordinate: f64) -> Option<Bracket> {
        let first = self.nodes[0];
        let last = self.nodes[self.nodes.len() - 1];
        let start = if first.1 == last.1 { first.0 } else { self.bounds[0] };
        let coordinate = match self.period {
            Some(period) => coordinate - period * ((coordinate - start) / period).floor(),
            None => coordinate,
        };
        let after = self.nodes.partition_point(|node| node.0 <= coordinate).clamp(1, self.nodes.len() - 1);
        let low = self.nodes[after - 1];
        let high = self.nodes[after];
        let slack = 1e-6 * (high.0 - low.0);
        let share = ((coordinate - low.0) / (high.0 - low.0)).clamp(0.0, 1.0);
        let is_inside = (self.bounds[0] - slack..=self.bounds[1] + slack).contains(&coordinate);
        is_inside.then_some([(low.1, 1.0 - share), (high.1, share)])
    }
}

/// Leaves out the negligible weights that fall on missing rows. `None` if a larger one does.
pub(crate) fn without_missing(mut weights: Stencil, is_missing: impl Fn(usize) -> bool) -> Option<Stencil> {
    let lost: f64 = weights.iter().filter(|&&(row, _)| is_missing(row)).map(|&(_, weight)| weight).sum();
    weights.retain(|&(row, _)| !is_missing(row));
    weights.iter_mut().for_each(|(_, weight)| *weight /= 1.0 - lost);
    (lost < NEGLIGIBLE).then_some(weights)
}

/// Puts sorted nodes in one lap. If they go all round, as on a ring they always do, the first is repeated at the end;
/// otherwise they start after the gap.
fn around(mut nodes: Vec<(f64, usize)>, period: f64, ends: Ends) -> Vec<(f64, usize)> {
    let start = nodes[0].0;
    let step = nodes[1].0 - start;
    // Some files repeat their first columns after the last.
    nodes.retain(|node| node.0 < start + period - SLACK * step.min(period));
    nodes.push((start + period, nodes[0].1));
    let gaps: Vec<f64> = nodes.windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
    match outer_gap(&gaps).filter(|_| ends == Ends::Longitude).map(|gap| gap + 1) {
        None => nodes,
        Some(after) if after == nodes.len() - 1 => nodes[..after].to_vec(),
        Some(after) => {
            let wrapped = nodes[1..after].iter().map(|&(coordinate, index)| (coordinate + period, index));
            nodes[after..].iter().copied().chain(wrapped).collect()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    /// The weight of each index.
    fn weights(ends: Ends, coordinates: &[f64], at: f64) -> Option<Vec<f64>> {
        let mut weights = vec![0.0; coordinates.len()];
        let bracket = InterpolationAxis::new(ends, coordinates).unwrap().bracket(at)?;
        bracket.into_iter().for_each(|(index, weight)| weights[index] += weight);
        Some(weights)
    }

    #[test]
    fn a_global_longitude_interpolates_across_its_seam_in_either_convention() {
        for at in [-22.5, 337.5] {
            assert_eq!(weights(Ends::Longitude, &[0., 90., 180., 270.], at).unwrap(), [0.75, 0., 0., 0.25]);
            let repeated = weights(Ends::Longitude, &[0., 90., 180., 270., 360.], at);
            assert_eq!(repeated.unwrap(), [0.75, 0., 0., 0.25, 0.]);
        }
        assert_eq!(weights(Ends::Longitude, &[-135., -45., 45., 135.], 180.).unwrap(), [0.5, 0., 0., 0.5]);
    }

    #[test]
    fn a_region_across_the_date_line_ends_half_a_cell_beyond_its_last_column() {
        let region = [160., 170., -180., -170.];
        assert_eq!(weights(Ends::Longitude, &region, 175.).unwrap(), [0., 0.5, 0.5, 0.]);
        assert_eq!(weights(Ends::Longitude, &region, 195.).unwrap(), [0., 0., 0., 1.]);
        assert_eq!(weights(Ends::Longitude, &region, 155.).unwrap(), [1., 0., 0., 0.]);
        assert!([-164., 154., 0.].into_iter().all(|at| weights(Ends::Longitude, &region, at).is_none()));
    }

    #[test]
    fn a_gaussian_grid_reaches_the_poles_and_a_regional_one_does_not() {
        let gaussian = [59.444, 19.876, -19.876, -59.444];
        assert_eq!(weights(Ends::Latitude, &gaussian, -90.).unwrap(), [0., 0., 0., 1.]);
        assert_eq!(weights(Ends::Latitude, &[60., 70., 80.], 90.), None);
    }

    #[test]
    fn time_includes_its_first_and_last_instant_and_no_more() {
        assert_eq!(weights(Ends::Sharp, &[0., 6.], 0.).unwrap(), [1., 0.]);
        assert_eq!(weights(Ends::Sharp, &[0., 6.], 6.).unwrap(), [0., 1.]);
        assert_eq!(weights(Ends::Sharp, &[0., 6.], 6.01), None);
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn any_coordinates_give_weights_that_sum_to_one(
            kind in 0..5usize,
            coordinates in prop::collection::vec(-500.0..500.0f64, 0..6),
            period in 1.0..2000.0f64,
            at in -1000.0..1000.0f64,
        ) {
            let ends = [Ends::Sharp, Ends::HalfCell, Ends::Latitude, Ends::Longitude, Ends::Ring(period)];
            let axis = InterpolationAxis::new(ends[kind], &coordinates);
            if let Some([(low, a), (high, b)]) = axis.and_then(|axis| axis.bracket(at)) {
                prop_assert!(low.max(high) < coordinates.len() && a >= 0.0 && b >= 0.0);
                prop_assert!((a + b - 1.0).abs() < 1e-15);
            }
        }
    }
}
