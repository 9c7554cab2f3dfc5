//! The air that enters at the four edges: its mole fraction, weighed by the particles that leave there.

use super::planes::{Role, ascending, role};
use super::{inventory, periods};
use crate::Result;
use crate::io::cf::{self, Dataset};
use crate::io::conversion;
use crate::io::grid::date;
use crate::space::wrap;
use ndarray::{Array3, ArrayD, Axis, Ix3};
use std::path::{Path, PathBuf};

pub(crate) const SIDES: [&str; 4] = ["n", "e", "s", "w"];

/// No trace gas has a larger mole fraction.
const MOST: f64 = 0.01;

/// Shares that sum to further than this from 1 earn a warning.
const ASTRAY: f64 = 0.02;

/// One variable on an edge.
struct Wall {
    /// Time × height × along the edge, both ascending.
    values: Array3<f64>,
    heights: Vec<f64>,
    along: Vec<f64>,
    periods: Vec<[f64; 2]>,
}

impl Wall {
    fn read(dataset: &Dataset, name: &str, remedy: &str) -> Result<Self> {
        let variable =
            dataset.variable(name).ok_or_else(|| dataset.error(format!("has no `{name}`; {remedy}")))?;
        let dimensions = variable.dimensions();
        let roles: Vec<_> = dimensions.iter().map(|dimension| role(dataset, dimension)).collect();
        let find = |wanted: &[Role]| {
            roles.iter().position(|(role, coordinate)| wanted.contains(role) && coordinate.is_some())
        };
        let (time, height, along) =
            (find(&[Role::Time]), find(&[Role::Other]), find(&[Role::Latitude, Role::Longitude]));
        let misshapen =
            || dataset.error(format!("`{name}` must lie along coordinates of time, height and the edge"));
        let (height, along) = height
            .zip(along)
            .filter(|_| dimensions.len() == 2 + usize::from(time.is_some()))
            .ok_or_else(misshapen)?;
        let shape: Vec<usize> =
            dimensions.iter().map(netcdf::Dimension::len).chain(time.is_none().then_some(1)).collect();
        let values = ArrayD::from_shape_vec(shape, dataset.numbers(&variable)?)
            .and_then(ArrayD::into_dimensionality::<Ix3>);
        let mut values = values.map_err(|_| misshapen())?.permuted_axes([time.unwrap_or(2), height, along]);
        let coordinate = |axis: usize| roles[axis].1.as_ref().ok_or_else(misshapen);
        let ((along, is_reversed), mut heights) =
            (ascending(dataset, coordinate(along)?)?, dataset.numbers(coordinate(height)?)?);
        if is_reversed {
            values.invert_axis(Axis(2));
        }
        if heights.first() > heights.last() {
            heights.reverse();
            values.invert_axis(Axis(1));
        }
        let always = vec![[f64::NEG_INFINITY, f64::INFINITY]];
        Ok(Self {
            values,
            heights,
            along,
            periods: time.map_or(Ok(always), |axis| periods(dataset, coordinate(axis)?))?,
        })
    }

    fn matches(&self, other: &Self) -> bool {
        let is_near = |own: &[f64], others: &[f64], apart: &dyn Fn(f64, f64) -> f64, limit: f64| {
            own.len() == others.len() && own.iter().zip(others).all(|(&a, &b)| apart(a, b).abs() <= limit)
        };
        is_near(&self.heights, &other.heights, &|a, b| a - b, 1.0)
            && is_near(&self.along, &other.along, &|a, b| wrap(a - b), 0.01 * (self.along[1] - self.along[0]))
    }
}

impl std::fmt::Display for Wall {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let ends = |all: &[f64]| [all.first(), all.last()].map(|end| end.copied().unwrap_or(f64::NAN));
        let ([low, high], [first, last]) = (ends(&self.heights), ends(&self.along));
        write!(
            out,
            "{} heights from {low:.0} to {high:.0} and {} cells from {first:.3} to {last:.3}°",
            self.heights.len(),
            self.along.len()
        )
    }
}

/// In hours, if the footprints are those of a gas that decays.
fn lifetime(dataset: &Dataset) -> Result<Option<f64>> {
    const NAME: &str = "species_lifetime_hrs";
    match dataset.number(NAME).or_else(|| Some(dataset.attribute(NAME)?.trim().parse().unwrap_or(f64::NAN))) {
        Some(hours) if hours.is_nan() || hours <= 0.0 => {
            Err(dataset
                .error(format!("`{NAME}` must be one number of hours; give it that of the file's month")))
        }
        hours => Ok(hours),
    }
}

/// The mole fractions on the four sides, from one file or from one for each period.
pub(crate) struct Curtains {
    files: Vec<(PathBuf, Vec<Wall>)>,
    /// Each period, with its file and its index there, by ascending start.
    periods: Vec<([f64; 2], usize, usize)>,
}

impl Curtains {
    pub(crate) fn read(paths: &[PathBuf]) -> Result<Self> {
        let mut curtains = Self { files: Vec::new(), periods: Vec::new() };
        for (file, path) in paths.iter().enumerate() {
            let dataset = Dataset::open(path)?;
            let side = |side: &str| {
                let name = format!("vmr_{side}");
                let mut wall = Wall::read(&dataset, &name, "name a file of boundary conditions")?;
                let unit = dataset
                    .variable(&name)
                    .and_then(|variable| cf::text(&variable, "units"))
                    .filter(|unit| unit != "1");
                let unit = unit.unwrap_or_else(|| "mol/mol".to_owned());
                wall.values *= conversion(&unit, "mol/mol").ok_or_else(|| {
                    dataset.error(format!("`{name}` has the unknown unit `{unit}`; write mol/mol"))
                })?;
                match wall.values.iter().find(|value| !(0.0..MOST).contains(*value) && !value.is_nan()) {
                    Some(value) => Err(dataset.error(format!("`{name}` holds {value} mol/mol, which is no trace gas's; give it `units`, or a `_FillValue`"))),
                    None if wall.periods.is_empty() => Err(dataset.error(format!("`{name}` has no time"))),
                    None => Ok(wall),
                }
            };
            let walls = SIDES.into_iter().map(side).collect::<Result<Vec<_>>>()?;
            if walls.iter().any(|wall| wall.periods.len() != walls[0].periods.len()) {
                return Err(dataset.error("its four sides have different times; give them one"));
            }
            curtains
                .periods
                .extend(walls[0].periods.iter().enumerate().map(|(index, &period)| (period, file, index)));
            curtains.files.push((path.clone(), walls));
        }
        curtains.periods.sort_by(|a, b| a.0[0].total_cmp(&b.0[0]));
        super::widen_to_months(curtains.periods.iter_mut().map(|(period, ..)| period).collect());
        match curtains.periods.windows(2).find(|pair| pair[0].0[0] == pair[1].0[0]) {
            Some(pair) => Err(crate::Error::input(
                &paths[pair[1].1],
                "has a curtain for the same time as another; name one",
            )),
            None => Ok(curtains),
        }
    }

    /// How they fall short of the time between two instants, if they do.
    pub(crate) fn gap(&self, needed: [f64; 2]) -> Option<String> {
        inventory::held(&self.periods.iter().map(|(period, ..)| *period).collect::<Vec<_>>(), needed)
    }

    /// What each side adds, in mol/mol, at these indices of the times of a file of `footprints`; and any warning.
    pub(crate) fn terms(
        &self,
        footprints: &Path,
        times: &[usize],
    ) -> Result<(Vec<[f64; 4]>, Option<String>)> {
        let dataset = Dataset::open(footprints)?;
        let (mut terms, mut sums) = (vec![[0.0; 4]; times.len()], vec![0.0; times.len()]);
        let lifetime = lifetime(&dataset)?;
        for (side, letter) in SIDES.iter().enumerate() {
            let remedy = "a gas with a lifetime needs it, since its background decays on the way";
            let ages = lifetime
                .map(|_| Wall::read(&dataset, &format!("mean_age_particles_{letter}"), remedy))
                .transpose()?;
            let name = format!("particle_locations_{letter}");
            let shares = Wall::read(
                &dataset,
                &name,
                "without it the boundary must come from `prior.boundary.columns`",
            )?;
            for ((&time, terms), sum) in times.iter().zip(&mut terms).zip(&mut sums) {
                let [start, _] = *shares
                    .periods
                    .get(time)
                    .ok_or_else(|| dataset.error(format!("`{name}` lacks the footprints' times")))?;
                let (_, file, index) = self.periods
                    [self.periods.partition_point(|(period, ..)| period[0] <= start).saturating_sub(1)];
                let (path, wall) = (&self.files[file].0, &self.files[file].1[side]);
                if !wall.matches(&shares) {
                    let problem = format!(
                        "`vmr_{letter}` has {wall}, but {} has {shares}; interpolate the curtains to those",
                        footprints.display()
                    );
                    return Err(crate::Error::input(path, problem));
                }
                let pairs = shares
                    .values
                    .index_axis(Axis(0), time)
                    .into_iter()
                    .zip(wall.values.index_axis(Axis(0), index));
                for (at, (share, fraction)) in pairs.enumerate().filter(|(_, (share, _))| **share != 0.0) {
                    let place = || {
                        format!(
                            "{:.0} m and {:.2}°",
                            wall.heights[at / wall.along.len()],
                            wall.along[at % wall.along.len()]
                        )
                    };
                    if !share.is_finite() {
                        return Err(dataset.error(format!(
                            "`{name}` is NaN or missing at {}, on {}; write 0 where no particle leaves",
                            place(),
                            date(start)
                        )));
                    }
                    if fraction.is_nan() {
                        return Err(crate::Error::input(
                            path,
                            format!(
                                "`vmr_{letter}` is NaN at {}, where particles of {} leave on {}; fill the curtain, since skipping them would lower the background",
                                place(),
                                footprints.display(),
                                date(start)
                            ),
                        ));
                    }
                    let age = ages
                        .as_ref()
                        .map(|ages| ages.values.get([time, at / wall.along.len(), at % wall.along.len()]));
                    let left = age
                        .zip(lifetime)
                        .map_or(1.0, |(hours, lifetime)| (-hours.unwrap_or(&f64::NAN) / lifetime).exp());
                    if left.is_nan() {
                        return Err(dataset.error(format!(
                            "`mean_age_particles_{letter}` is missing at {}, where particles leave; fill it",
                            place()
                        )));
                    }
                    terms[side] += share * fraction * left;
                    *sum += share;
                }
            }
        }
        let astray = sums
            .iter()
            .copied()
            .max_by(|a, b| (a - 1.0).abs().total_cmp(&(b - 1.0).abs()))
            .filter(|sum| (sum - 1.0).abs() > ASTRAY);
        let warning = astray.map(|sum| {
            format!("{}: the shares of the particles that leave sum to {sum:.3} at worst, not 1, so the background is off by as much; was the domain cut?", footprints.display())
        });
        Ok((terms, warning))
    }
}
