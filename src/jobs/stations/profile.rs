//! From a sounding's levels to values at fixed heights above the ground, and to means over layers.

use super::formats::Level;
use crate::observation::Reason;

/// The papers' heights above the ground, in km.
pub(crate) const HEIGHTS: [f64; 13] = [0.0, 0.2, 0.4, 0.8, 1.2, 1.6, 2.0, 2.4, 3.0, 4.0, 5.0, 6.0, 8.0];

/// How far down a profile is extended to reach the ground, in m.
const EXTENSION: f64 = 500.0;

/// The gas constant of dry air over gravity, in m/K.
const THICKNESS_PER_KELVIN: f64 = 287.05 / 9.80665;

/// What a height stands for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Vertical {
    /// The mean from the ground up to it.
    #[default]
    Layers,
    Levels,
}

#[derive(Clone, Debug)]
pub(super) struct SoundingProfile {
    /// Height in m and value, by ascending height.
    points: Vec<[f64; 2]>,
    /// The height of the sounding's own surface level.
    ground: Option<f64>,
}

/// Linear between `points`, which ascend in their first part; `None` outside them.
fn interpolate(points: &[[f64; 2]], at: f64) -> Option<f64> {
    let above = points.partition_point(|point| point[0] < at);
    let [x1, y1] = *points.get(above)?;
    if x1 == at {
        return Some(y1);
    }
    let [x0, y0] = points[above.checked_sub(1)?];
    Some(y0 + (y1 - y0) * (at - x0) / (x1 - x0))
}

/// The same, and constant outside them.
fn interpolate_or_hold(points: &[[f64; 2]], at: f64) -> Option<f64> {
    interpolate(points, at.clamp(points.first()?[0], points.last()?[0]))
}

/// Each level's height. Where it has only a pressure, the hypsometric equation gives one, corrected to agree
/// with the reported heights on either side. If none is reported, heights count from an arbitrary zero.
fn heights(levels: &[Level]) -> Vec<Option<f64>> {
    let mut heights: Vec<Option<f64>> = levels.iter().map(|level| level.height).collect();
    // −ln p rises with height.
    let rise = |(index, level): (usize, &Level)| Some((index, -level.pressure.filter(|p| *p > 0.0)?.ln()));
    let mut column: Vec<(usize, f64)> = levels.iter().enumerate().filter_map(rise).collect();
    column.sort_by(|a, b| a.1.total_cmp(&b.1));
    let kelvins: Vec<[f64; 2]> =
        column.iter().filter_map(|&(i, x)| Some([x, levels[i].temperature? + 273.15])).collect();
    // With no temperature at all, that of the standard atmosphere's troposphere.
    let kelvin = |x: f64| {
        interpolate_or_hold(&kelvins, x).unwrap_or_else(|| 288.15 * ((-x).exp() / 1013.25).powf(0.19))
    };
    let mut integrated = vec![0.0];
    for pair in column.windows(2) {
        let low = pair[0].1;
        let high = pair[1].1;
        let thickness = THICKNESS_PER_KELVIN * (high - low) * (kelvin(low) + kelvin(high)) / 2.0;
        integrated.push(integrated[integrated.len() - 1] + thickness);
    }
    let corrections: Vec<[f64; 2]> =
        column.iter().zip(&integrated).filter_map(|(&(i, x), z)| Some([x, levels[i].height? - z])).collect();
    let surface = column.iter().zip(&integrated).find(|((i, _), _)| levels[*i].is_surface).map(|(_, z)| z);
    let elevation = levels.iter().find_map(|level| level.height.filter(|_| level.is_surface));
    let unanchored = match heights.iter().any(Option::is_some) {
        true => surface.zip(elevation).map(|(z, elevation)| elevation - z),
        false => surface.map(|z| -z),
    };
    for (&(index, x), z) in column.iter().zip(&integrated) {
        let correction = interpolate_or_hold(&corrections, x).or(unanchored);
        heights[index] = heights[index].or(correction.map(|correction| z + correction));
    }
    heights
}

impl SoundingProfile {
    /// A surface level that has no height stands at `elevation`.
    pub(super) fn of(levels: &[Level], elevation: Option<f64>) -> Self {
        let mut heights = heights(levels);
        let surface = levels.iter().position(|level| level.is_surface);
        let ground = surface.and_then(|index| {
            heights[index] = heights[index].or(elevation);
            heights[index]
        });
        let mut points: Vec<[f64; 2]> =
            levels.iter().zip(heights).filter_map(|(level, height)| Some([height?, level.value?])).collect();
        points.sort_by(|a, b| a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1])));
        points.dedup_by_key(|point| point[0]);
        points.shrink_to_fit();
        Self { points, ground }
    }

    /// A report from the ground alone.
    pub(super) fn surface(value: Option<f64>) -> Self {
        Self { points: value.map(|value| [0.0, value]).into_iter().collect(), ground: Some(0.0) }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.points.is_empty()
    }

    /// The value for each of `heights` (km above the ground); NaN above the profile's top.
    pub(super) fn sample(
        &self,
        elevation: Option<f64>,
        heights: &[f64],
        vertical: Vertical,
    ) -> Result<Vec<f64>, Reason> {
        let ground = self.ground.or(elevation).ok_or(Reason::NoElevation)?;
        let aloft = self.points.iter().filter(|point| point[0] >= ground);
        let mut points: Vec<[f64; 2]> = aloft.map(|&[height, value]| [height - ground, value]).collect();
        match points[..] {
            [] => return Err(Reason::Missing),
            [[0.0, _], ..] => {}
            [[z0, y0], [z1, y1], ..] if z0 <= EXTENSION && z1 > z0 => {
                points.insert(0, [0.0, y0 - z0 * (y1 - y0) / (z1 - z0)]);
            }
            _ => return Err(Reason::StartsTooHigh),
        }
        let at = |km: f64| interpolate(&points, (km * 1e6).round() / 1e3).unwrap_or(f64::NAN);
        let layer_mean = |top: f64| {
            // Above the papers' heights the trapezoids are a kilometre deep.
            let grid = HEIGHTS.into_iter().chain((9..).map(f64::from));
            let nodes: Vec<f64> = grid.take_while(|&km| km < top).chain([top]).collect();
            nodes.windows(2).map(|pair| (pair[1] - pair[0]) * (at(pair[0]) + at(pair[1])) / 2.0).sum::<f64>()
                / top
        };
        let value =
            |&km: &f64| if vertical == Vertical::Layers && km > 0.0 { layer_mean(km) } else { at(km) };
        let values: Vec<f64> = heights.iter().map(value).collect();
        if values.iter().all(|value| value.is_nan()) { Err(Reason::Missing) } else { Ok(values) }
    }
}

#[cfg(test)]
mod tests;
