//! Interpolating a variable to an observation's place: linearly along each of its dimensions.

use super::Job;
use super::layout::Dimension;
use super::members::Variable;
use super::role::Role;
use super::table::Place;
use crate::io::cf::TimeUnits;
use crate::space::axis::{Axis, Weights};
use crate::{Error, Result};

pub(super) struct Interpolator {
    /// Each with its stride.
    axes: Vec<(Role, Axis, usize)>,
    /// The variable's times are dates, and are taken as seconds since 1970.
    pub dated: bool,
    pub last_time: Option<f64>,
}

impl Interpolator {
    pub(super) fn new(job: &Job, variable: &Variable) -> Result<Self> {
        let mut interpolator = Self { axes: Vec::new(), dated: false, last_time: None };
        for dimension in variable.layout.dimensions.iter().filter(|dimension| dimension.length > 1) {
            let refuse = |problem: &str| {
                let (name, along) = (&variable.name, &dimension.name);
                Error::input(
                    &job.members[0],
                    format!("`{name}` cannot be interpolated along `{along}`: {problem}"),
                )
            };
            let role = dimension.role.ok_or_else(|| {
                refuse(
                    "no one-dimensional coordinate of it was recognised; name one in `ensemble.coordinates`, or \
                     give each member's `predicted` values",
                )
            })?;
            let mut coordinates = dimension.coordinates.clone();
            if role == Role::Time {
                if let Some(instants) = instants(dimension).map_err(|problem| refuse(&problem))? {
                    (coordinates, interpolator.dated) = (instants, true);
                }
                interpolator.last_time = coordinates.iter().copied().reduce(f64::max);
            }
            let axis = Axis::new(role.ends(job.period), &coordinates);
            let axis = axis.ok_or_else(|| refuse("its coordinates repeat; give each cell its own"))?;
            interpolator.axes.push((role, axis, dimension.stride));
        }
        Ok(interpolator)
    }

    /// The rows around `place` and their weights, each above zero. `None` if it is outside the grid.
    pub(super) fn weights(&self, place: &Place) -> Option<Weights> {
        self.axes.iter().try_fold(vec![(0, 1.0)], |weights, (role, axis, stride)| {
            let bracket = axis.bracket(place[*role as usize])?;
            let spread = |(row, weight)| bracket.map(|(index, share)| (row + index * stride, weight * share));
            Some(weights.into_iter().flat_map(spread).filter(|&(_, weight)| weight > 0.0).collect())
        })
    }
}

/// `None` if the times are plain numbers. The error is the problem in words.
fn instants(time: &Dimension) -> Result<Option<Vec<f64>>, String> {
    let Some(unit) = time.unit.as_deref().filter(|unit| unit.to_lowercase().contains(" since ")) else {
        return Ok(None);
    };
    let units = TimeUnits::parse(unit, time.calendar.as_deref())?;
    let instant = |&number: &f64| units.instant(number).ok_or_else(|| format!("{number} {unit} is no date"));
    time.coordinates.iter().map(instant).collect::<Result<_, _>>().map(Some)
}
