//! A variable's dimensions, and where each of its values goes in the ensemble.
//!
//! The ensemble has a row for each value. Rows run through the horizontal cells first, and then through the
//! layers: every combination of the other dimensions, such as levels and times.

use super::role::Role;

#[derive(Clone, Debug, Default)]
pub(super) struct Dimension {
    pub name: String,
    pub length: usize,
    /// `None` if it is unknown, or the length is 1.
    pub role: Option<Role>,
    /// In the file's order; empty without a role.
    pub coordinates: Vec<f64>,
    pub unit: Option<String>,
    pub calendar: Option<String>,
    /// Where the length is 1: the one time (in seconds, if it is a date), level, latitude or longitude.
    pub only: Option<f64>,
    /// The rows from one index to the next.
    pub stride: usize,
}

impl Dimension {
    /// Takes the indices as coordinates, if the name alone gives a role that `is_free` and has no fixed unit.
    pub(super) fn number_from_zero(&mut self, is_free: impl Fn(Role) -> bool) {
        let is_countable = |role: &Role| !matches!(role, Role::Latitude | Role::Longitude);
        self.role = Role::of_name(&self.name).filter(is_countable).filter(|&role| is_free(role));
        if self.role.is_some() {
            self.coordinates = (0..self.length).map(|index| index as f64).collect();
        }
    }

    /// Whether it has the coordinates of `other`, but for rounding to single precision.
    pub(super) fn matches(&self, other: &Self) -> bool {
        let steps = self.coordinates.windows(2).map(|pair| (pair[1] - pair[0]).abs());
        let slack = 0.01 * steps.fold(f64::INFINITY, f64::min);
        let near = |(a, b): (&f64, &f64)| (a - b).abs() <= slack;
        (self.role, self.length, &self.unit) == (other.role, other.length, &other.unit)
            && self.coordinates.iter().zip(&other.coordinates).all(near)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Layout {
    /// In the file's order.
    pub dimensions: Vec<Dimension>,
    /// The indices of the horizontal dimensions: none, one, or north and then east.
    horizontal: Vec<usize>,
    pub unit: Option<String>,
    /// Some axes have no names and one length, so their usual order was assumed.
    pub guessed: bool,
}

impl Layout {
    pub(super) fn new(mut dimensions: Vec<Dimension>, unit: Option<String>, guessed: bool) -> Self {
        let find = |roles: [Role; 2]| -> Vec<usize> {
            let position = |role| dimensions.iter().position(|dimension| dimension.role == Some(role));
            roles.into_iter().filter_map(position).collect()
        };
        let (sphere, plane) = (find([Role::Latitude, Role::Longitude]), find([Role::Y, Role::Position]));
        let horizontal = if sphere.is_empty() { plane } else { sphere };
        let others = (0..dimensions.len()).filter(|index| !horizontal.contains(index));
        let mut stride = 1usize;
        for index in others.chain(horizontal.iter().copied()).rev() {
            dimensions[index].stride = stride;
            stride = stride.saturating_mul(dimensions[index].length);
        }
        Self { dimensions, horizontal, unit, guessed }
    }

    pub(super) fn horizontal(&self) -> Vec<&Dimension> {
        self.horizontal.iter().map(|&index| &self.dimensions[index]).collect()
    }

    pub(super) fn cells(&self) -> usize {
        self.horizontal().iter().map(|dimension| dimension.length).fold(1, usize::saturating_mul)
    }

    pub(super) fn size(&self) -> usize {
        self.dimensions.iter().map(|dimension| dimension.length).fold(1, usize::saturating_mul)
    }

    pub(super) fn shares_cells_with(&self, other: &Self) -> bool {
        let (own, other) = (self.horizontal(), other.horizontal());
        own.len() == other.len() && own.iter().zip(other).all(|(own, other)| own.matches(other))
    }

    /// The row of each value, in the file's order.
    pub(super) fn rows(&self) -> Vec<usize> {
        self.dimensions.iter().fold(vec![0], |rows, dimension| {
            let along = |row| (0..dimension.length).map(move |index| row + index * dimension.stride);
            rows.into_iter().flat_map(along).collect()
        })
    }

    /// For people: `(lat: 180, lon: 360)`.
    pub(super) fn shape(&self) -> String {
        let parts =
            self.dimensions.iter().map(|dimension| format!("{}: {}", dimension.name, dimension.length));
        format!("({})", parts.collect::<Vec<_>>().join(", "))
    }

    /// For people: `[lat 3, lon 17]`, counted from 0.
    pub(super) fn place(&self, row: usize) -> String {
        let index = |dimension: &Dimension| {
            format!("{} {}", dimension.name, row / dimension.stride % dimension.length)
        };
        format!("[{}]", self.dimensions.iter().map(index).collect::<Vec<_>>().join(", "))
    }

    /// A dimension of length 1 whose coordinate is not that in `other`, which has the same shape.
    pub(super) fn displaced(&self, other: &Self) -> Option<&str> {
        let differs = |(own, other): &(&Dimension, &Dimension)| {
            own.only.zip(other.only).is_some_and(|(a, b)| (a - b).abs() > (1e-6 * a.abs()).min(1.0))
        };
        self.dimensions.iter().zip(&other.dimensions).find(differs).map(|(own, _)| own.name.as_str())
    }

    /// How this differs from `first`, the layout of the variable in the first member, which is called `name`.
    pub(super) fn difference(&self, first: &Self, name: &str) -> Option<String> {
        let shape = |layout: &Self| -> Vec<_> {
            layout.dimensions.iter().map(|dimension| (dimension.role, dimension.length)).collect()
        };
        let pairs = || self.dimensions.iter().zip(&first.dimensions);
        let is_moved = |(own, other): (&Dimension, &Dimension)| {
            own.name != other.name
                && first.dimensions.iter().any(|any| any.name == own.name && any.role.is_none())
        };
        if shape(self) != shape(first) || pairs().any(is_moved) {
            return Some(format!("has the shape {}, but {} in {name}", self.shape(), first.shape()));
        }
        if let Some((dimension, _)) = pairs().find(|(own, first)| !own.matches(first)) {
            return Some(format!("has other coordinates along `{}` than in {name}", dimension.name));
        }
        let unit = |layout: &Self| layout.unit.clone().unwrap_or_else(|| "no unit".to_owned());
        (self.unit != first.unit).then(|| format!("is in {}, but in {} in {name}", unit(self), unit(first)))
    }
}
