//! A variable's shape: its dimensions, each with the one-dimensional coordinate that runs along it.

use super::catalogue::{Catalogue, Entry};
use super::{Dimension, Only, Role, Shape, geography};
use crate::Result;
use crate::io::{instant, parse_instant};
use std::collections::BTreeMap;

/// The variables that the config names as coordinates.
pub(crate) type Named = BTreeMap<Role, String>;

/// What is known of the grid before a file is opened.
#[derive(Clone, Copy)]
pub(crate) struct Naming<'a> {
    pub coordinates: &'a Named,
    /// The dimension that runs through the members.
    pub members: Option<&'a str>,
    /// Whether axes that are true distances win over latitudes and longitudes beside them.
    pub prefers_distances: bool,
}

/// A variable that could be the coordinate of a dimension.
type Candidate<'c, 'a> = (Role, &'c Entry<'a>);

impl<'a> Catalogue<'a> {
    pub(crate) fn shape(&self, name: &str, naming: Naming) -> Result<Shape> {
        let entry = self.own(name)?;
        naming.coordinates.values().try_for_each(|coordinate| self.any(coordinate).map(drop))?;
        let mut stored = entry.dimensions();
        let mut shape = Shape::default();
        shape.unit = entry.text("units");
        if let Some(members) = naming.members {
            let absent =
                || entry.error(&format!("has no dimension `{members}`; check `ensemble.member_dimension`"));
            let axis = stored.iter().position(|(name, _)| name == members).ok_or_else(absent)?;
            stored.remove(axis);
            shape.member_axis = Some(axis);
        }
        let is_alone = stored.iter().filter(|(_, length)| *length > 1).count() == 1;
        for (name, length) in stored.into_iter().rev() {
            let mut dimension = Dimension { name, length, ..Default::default() };
            if length > 1 {
                self.find_coordinate(entry, &mut dimension, &mut shape, naming.coordinates, is_alone)?;
            } else {
                self.find_only(entry, &mut dimension, naming.coordinates);
            }
            shape.dimensions.insert(0, dimension);
        }
        geography::find(self, entry, &mut shape, naming)?;
        let mut latitudes =
            shape.dimensions.iter().filter(|dimension| dimension.role == Some(Role::Latitude));
        if let Some(wrong) = latitudes.find(|axis| axis.coordinates.iter().any(|value| value.abs() > 90.001))
        {
            let name = wrong.source.as_deref().unwrap_or_default();
            return Err(entry
                .dataset()
                .error(format!("the latitudes in `{name}` go beyond 90; give degrees north")));
        }
        let mut shape = shape.arranged();
        self.find_levels(entry, &mut shape)?;
        Ok(shape)
    }

    /// `later` has the dimensions after this one.
    fn find_coordinate(
        &self,
        entry: &Entry,
        dimension: &mut Dimension,
        later: &mut Shape,
        named: &Named,
        is_alone: bool,
    ) -> Result<()> {
        let mut candidates = self.candidates(entry, dimension, named);
        candidates.retain(|&(role, _)| later.find(role).is_none());
        let chosen = if dimension.is_nameless() {
            later.guessed |= candidates.iter().any(|other| other.0 != candidates[0].0);
            candidates.into_iter().rev().max_by_key(|&(role, _)| role)
        } else {
            let line = self.namesake(entry, dimension).filter(|_| is_alone).map(|own| (Role::Position, own));
            choose(candidates, dimension, named).or(line)
        };
        if let Some((role, coordinate)) = chosen {
            return describe(dimension, role, coordinate);
        }
        dimension.number_from_zero(|role| later.find(role).is_none());
        if dimension.role == Some(Role::Time)
            && let Some(instants) = self.model_times(entry, dimension.length)
        {
            dimension.coordinates = instants;
            dimension.unit = Some("seconds since 1970-01-01".to_owned());
        }
        Ok(())
    }

    fn find_only(&self, entry: &Entry, dimension: &mut Dimension, named: &Named) {
        let Some((role, found)) = choose(self.candidates(entry, dimension, named), dimension, named) else {
            return;
        };
        let date = (role == Role::Time).then(|| found.dataset().times(&found.variable, true).ok()).flatten();
        let coordinate = date.or_else(|| found.numbers().ok()).and_then(|all| all.first().copied());
        let edges = found.text("bounds").and_then(|name| self.any(&name).and_then(Entry::numbers).ok());
        let bounds =
            edges.and_then(|edges| <[f64; 2]>::try_from(edges).ok()).map(|[a, b]| [a.min(b), a.max(b)]);
        dimension.only =
            coordinate.filter(|one| one.is_finite()).map(|coordinate| Only { role, coordinate, bounds });
        annotate(dimension, found);
    }

    /// The one dimension that is left over beside a horizontal grid and a time is that of the levels.
    fn find_levels(&self, entry: &Entry, shape: &mut Shape) -> Result<()> {
        let is_left = |index: &usize| {
            let dimension = &shape.dimensions[*index];
            dimension.length > 1 && dimension.role.is_none() && !shape.is_horizontal(*index)
        };
        let left: Vec<usize> = (0..shape.dimensions.len()).filter(is_left).collect();
        let (&[index], None, 2) = (&left[..], shape.find(Role::Level), shape.roles().len()) else {
            return Ok(());
        };
        let dimension = &mut shape.dimensions[index];
        dimension.number_as(Role::Level);
        self.namesake(entry, dimension).map_or(Ok(()), |own| describe(dimension, Role::Level, own))
    }

    /// The instants of WRF's `Times`, or of IOAPI's attributes.
    fn model_times(&self, entry: &Entry, count: usize) -> Option<Vec<f64>> {
        if let Some(times) = self.find("Times") {
            let words = times.dataset().words(&times.variable).ok().filter(|words| words.len() == count)?;
            return words.iter().map(|word| parse_instant(&word.replace('_', "T"))).collect();
        }
        let number = |name| entry.dataset().number(name);
        let seconds = |hhmmss: f64| {
            (hhmmss / 1e4).trunc() * 3600.0 + (hhmmss % 1e4 / 100.0).trunc() * 60.0 + hhmmss % 100.0
        };
        let (date, step) = (number("SDATE")?, seconds(number("TSTEP")?));
        let new_year = instant([(date / 1000.0).trunc(), 1.0, 1.0, 0.0, 0.0, 0.0])?;
        let start = new_year + (date % 1000.0 - 1.0) * 86_400.0 + seconds(number("STIME")?);
        Some((0..count).map(|index| start + index as f64 * step).collect())
    }

    /// The one-dimensional variables that fit `dimension` of `entry`, those of its own group first.
    fn along(&self, entry: &Entry, dimension: &Dimension) -> Vec<&Entry<'a>> {
        let group = |name: &str| name.rsplit_once('/').map_or(String::new(), |(group, _)| group.to_owned());
        let fits = |other: &&Entry| {
            let is_along = matches!(other.variable.dimensions(), [only]
                if only.len() == dimension.length && (only.name() == dimension.name || dimension.is_nameless()));
            is_along && other.name != entry.name
        };
        let mut found: Vec<_> = self.numeric().filter(fits).collect();
        found.sort_by_key(|other| group(other.name) != group(entry.name));
        found
    }

    /// The variable that has the name of `dimension`.
    pub(super) fn namesake(&self, entry: &Entry, dimension: &Dimension) -> Option<&Entry<'a>> {
        self.along(entry, dimension).into_iter().find(|own| own.variable.name() == dimension.name)
    }

    fn candidates(&self, entry: &Entry, dimension: &Dimension, named: &Named) -> Vec<Candidate<'_, 'a>> {
        let role = |other: &Entry| match named.iter().find(|(_, name)| *name == other.name) {
            Some((&role, _)) => Some(role),
            None => Role::of(&other.variable).filter(|role| !named.contains_key(role)),
        };
        self.along(entry, dimension).into_iter().filter_map(|other| Some((role(other)?, other))).collect()
    }
}

fn describe(dimension: &mut Dimension, role: Role, coordinate: &Entry) -> Result<()> {
    dimension.coordinates = coordinate.numbers()?;
    if !dimension.coordinates.iter().all(|value| value.is_finite()) {
        return Err(coordinate.error("is a coordinate and has missing values; fill them in"));
    }
    if role.is_geographic() && geography::is_in_radians(coordinate) {
        dimension.coordinates.iter_mut().for_each(|value| *value = value.to_degrees());
    }
    if dimension.is_nameless() {
        dimension.name = coordinate.variable.name();
    }
    dimension.role = Some(role);
    annotate(dimension, coordinate);
    Ok(())
}

fn annotate(dimension: &mut Dimension, coordinate: &Entry) {
    dimension.source = Some(coordinate.name.to_owned());
    dimension.unit = coordinate.text("units");
    dimension.calendar = coordinate.text("calendar");
    dimension.is_downward = super::levels::is_downward(coordinate);
}

/// What the config names; else a latitude or a longitude; else the dimension's own variable; else any other.
fn choose<'c, 'a>(
    candidates: Vec<Candidate<'c, 'a>>,
    dimension: &Dimension,
    named: &Named,
) -> Option<Candidate<'c, 'a>> {
    // With both along one dimension it is a track or a mesh, and neither is an axis.
    let has = |wanted| candidates.iter().any(|&(role, _)| role == wanted);
    let is_track = has(Role::Latitude) && has(Role::Longitude);
    let rank = |&(role, entry): &Candidate| match role {
        Role::Latitude | Role::Longitude if is_track => None,
        _ if named.contains_key(&role) => Some(0),
        Role::Latitude | Role::Longitude => Some(1),
        _ if entry.variable.name() == dimension.name => Some(2),
        // `depth(x)` is data, and no coordinate.
        _ => Role::of_name(&dimension.name).is_none_or(|own| own == role).then_some(3),
    };
    candidates.iter().filter(|candidate| rank(candidate).is_some()).min_by_key(|found| rank(found)).copied()
}
