//! The variables of a member's file, and the coordinates of their dimensions.

use super::layout::{Dimension, Layout};
use super::role::Role;
use crate::Result;
use crate::error::suggest;
use crate::io::cf::{self, Dataset};
use netcdf::Variable;
use std::collections::BTreeMap;
use std::path::Path;

/// The variables that the config names as coordinates.
pub(crate) type Named = BTreeMap<Role, String>;

/// Every variable of a file by its path, which has slashes if it lies in a group.
pub(super) struct Catalogue<'a> {
    pub dataset: &'a Dataset,
    variables: Vec<(String, Variable<'a>)>,
}

/// A variable that could be the coordinate of a dimension.
type Candidate<'c, 'a> = (Role, &'c Variable<'a>);

/// Opens a member's file for `work`.
pub(super) fn read<T>(path: &Path, work: impl FnOnce(&Catalogue) -> Result<T>) -> Result<T> {
    work(&Catalogue::of(&Dataset::open(path)?))
}

impl<'a> Catalogue<'a> {
    fn of(dataset: &'a Dataset) -> Self {
        fn list(group: &netcdf::Group, prefix: &str, paths: &mut Vec<String>) {
            let prefix = format!("{prefix}{}/", group.name());
            paths.extend(group.variables().map(|variable| format!("{prefix}{}", variable.name())));
            group.groups().for_each(|inner| list(&inner, &prefix, paths));
        }
        let file = dataset.file();
        let mut paths: Vec<String> = file.variables().map(|variable| variable.name()).collect();
        file.groups().into_iter().flatten().for_each(|group| list(&group, "", &mut paths));
        let variables = paths.into_iter().filter_map(|path| file.variable(&path).map(|found| (path, found)));
        Self { dataset, variables: variables.collect() }
    }

    pub(super) fn variable(&self, path: &str) -> Result<&Variable<'a>> {
        let Some((_, variable)) = self.variables.iter().find(|(known, _)| known == path) else {
            let known = self.variables.iter().map(|(known, _)| known.as_str());
            return Err(self.dataset.error(format!("has no variable `{path}`; {}", suggest(path, known))));
        };
        if !cf::is_numeric(variable) {
            return Err(self.dataset.error(format!("`{path}` does not hold numbers")));
        }
        Ok(variable)
    }

    pub(super) fn layout(&self, path: &str, named: &Named) -> Result<Layout> {
        let variable = self.variable(path)?;
        named.values().try_for_each(|coordinate| self.variable(coordinate).map(drop))?;
        if variable.len() == 0 {
            return Err(self.dataset.error(format!("`{path}` is empty")));
        }
        let (mut dimensions, mut guessed) = (Vec::<Dimension>::new(), false);
        let is_alone = variable.dimensions().iter().filter(|dimension| dimension.len() > 1).count() == 1;
        for stored in variable.dimensions().iter().rev() {
            let mut dimension = Dimension { name: stored.name(), length: stored.len(), ..Default::default() };
            if dimension.length > 1 {
                let is_free = |role: Role| dimensions.iter().all(|later| later.role != Some(role));
                let mut candidates = self.candidates(path, &dimension, named);
                candidates.retain(|&(role, _)| is_free(role));
                let chosen = if is_nameless(&dimension) {
                    guessed |= candidates.iter().any(|other| other.0 != candidates[0].0);
                    candidates.into_iter().rev().max_by_key(|&(role, _)| role)
                } else {
                    let own = self.along(path, &dimension).find(|(_, own)| own.name() == dimension.name);
                    let line = own.filter(|_| is_alone).map(|(_, own)| (Role::Position, own));
                    choose(candidates, &dimension, named).or(line)
                };
                match chosen {
                    Some((role, coordinate)) => self.describe(&mut dimension, role, coordinate)?,
                    None => dimension.number_from_zero(is_free),
                }
            } else if let Some((role, coordinate)) =
                choose(self.candidates(path, &dimension, named), &dimension, named)
            {
                let date = (role == Role::Time).then(|| self.dataset.times(coordinate, true).ok()).flatten();
                dimension.only = date
                    .or_else(|| self.dataset.numbers(coordinate).ok())
                    .and_then(|all| all.first().copied());
            }
            dimensions.insert(0, dimension);
        }
        Ok(Layout::new(dimensions, cf::text(variable, "units"), guessed))
    }

    /// The one-dimensional variables that fit `dimension` of the variable `path`, those of its own group first.
    fn along(&self, path: &str, dimension: &Dimension) -> impl Iterator<Item = &(String, Variable<'a>)> {
        let group = |path: &str| path.rsplit_once('/').map_or(String::new(), |(group, _)| group.to_owned());
        let fits = |(other, variable): &&(String, Variable)| {
            let is_along = matches!(variable.dimensions(), [only]
                if only.len() == dimension.length && (only.name() == dimension.name || is_nameless(dimension)));
            is_along && other != path && cf::is_numeric(variable)
        };
        let mut found: Vec<_> = self.variables.iter().filter(fits).collect();
        found.sort_by_key(|(other, _)| group(other) != group(path));
        found.into_iter()
    }

    fn candidates(&self, path: &str, dimension: &Dimension, named: &Named) -> Vec<Candidate<'_, 'a>> {
        let role = |path: &str, variable| match named.iter().find(|(_, name)| *name == path) {
            Some((&role, _)) => Some(role),
            None => Role::of(variable).filter(|role| !named.contains_key(role)),
        };
        let along = self.along(path, dimension);
        along.filter_map(|(path, variable)| Some((role(path, variable)?, variable))).collect()
    }

    fn describe(&self, dimension: &mut Dimension, role: Role, coordinate: &Variable) -> Result<()> {
        let (name, coordinates) = (coordinate.name(), self.dataset.numbers(coordinate)?);
        if !coordinates.iter().all(|value| value.is_finite()) {
            return Err(self
                .dataset
                .error(format!("the coordinate `{name}` has missing values; fill them in")));
        }
        if role == Role::Latitude && coordinates.iter().any(|value| value.abs() > 90.001) {
            return Err(self
                .dataset
                .error(format!("the latitudes in `{name}` go beyond 90; give degrees north")));
        }
        if is_nameless(dimension) {
            dimension.name = name;
        }
        (dimension.role, dimension.coordinates) = (Some(role), coordinates);
        (dimension.unit, dimension.calendar) =
            (cf::text(coordinate, "units"), cf::text(coordinate, "calendar"));
        Ok(())
    }
}

/// Plain HDF5 has no dimensions, and the library makes some up. Only their lengths mean anything.
fn is_nameless(dimension: &Dimension) -> bool {
    dimension.name.starts_with("phony_dim_")
}

/// What the config names; else a latitude or a longitude; else the dimension's own variable; else any other.
fn choose<'c, 'a>(
    candidates: Vec<Candidate<'c, 'a>>,
    dimension: &Dimension,
    named: &Named,
) -> Option<Candidate<'c, 'a>> {
    // With both along one dimension it is a track, such as a river, and neither is an axis.
    let has = |wanted| candidates.iter().any(|&(role, _)| role == wanted);
    let is_track = has(Role::Latitude) && has(Role::Longitude);
    let rank = |&(role, variable): &Candidate| match role {
        _ if named.contains_key(&role) => Some(0),
        Role::Latitude | Role::Longitude if !is_track => Some(1),
        _ if variable.name() == dimension.name => Some(2),
        Role::Latitude | Role::Longitude => None,
        // `depth(x)` is data, and no coordinate.
        _ => Role::of_name(&dimension.name).is_none_or(|own| own == role).then_some(3),
    };
    candidates.iter().filter(|candidate| rank(candidate).is_some()).min_by_key(|found| rank(found)).copied()
}
