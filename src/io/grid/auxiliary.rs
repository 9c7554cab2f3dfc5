//! A variable that describes another, such as its latitudes, its mask or a term of its levels.

use super::catalogue::Entry;
use super::{Dimension, Role};
use std::sync::Arc;

/// How far its dimensions may differ from those of the variable that it describes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Leeway {
    /// They have the same names. Lengths decide where its file does not know the name.
    None,
    /// They may also lie half a cell apart, and be longer or shorter by one.
    Staggered,
}

/// One of its dimensions.
#[derive(Clone, Copy)]
struct Along {
    /// The index of the other variable's.
    dimension: usize,
    length: usize,
    stride: usize,
}

/// Which of its values belongs to each of the other variable's.
#[derive(Clone, Default)]
pub(crate) struct Fit {
    axes: Vec<Along>,
    /// Of times that the other variable lacks, the last is taken.
    offset: usize,
}

impl Fit {
    /// `None` unless each of `entry`'s dimensions is among `dimensions`, is a time, or is that of the `members`.
    pub(crate) fn of(
        entry: &Entry,
        dimensions: &[Dimension],
        members: Option<&str>,
        leeway: Leeway,
    ) -> Option<Self> {
        let own = entry.dimensions();
        let (mut fit, mut stride) = (Self::default(), 1);
        let mut unseen = dimensions.len();
        for (name, length) in own.iter().rev().map(|(name, length)| (name.as_str(), *length)) {
            let is_free = |index: &usize| fit.axes.iter().all(|along| along.dimension != *index);
            let is_time = Role::of_name(name) == Some(Role::Time) || name.to_lowercase().contains("time");
            let is_namesake =
                |other: &Dimension| other.name == name && other.length == length && !other.is_nameless();
            let is_alike = |other: &Dimension| {
                let is_unknown =
                    other.is_nameless() || entry.dataset().file().dimension(&other.name).is_none();
                let is_taken = !other.is_nameless() && own.iter().any(|(name, _)| *name == other.name);
                let fits = match leeway {
                    Leeway::None => other.length == length && (is_unknown || name.starts_with("phony_dim_")),
                    Leeway::Staggered => other.length > 1 && other.length.abs_diff(length) <= 1,
                };
                fits && !is_taken
                    && is_time == (other.role == Some(Role::Time))
                    && (!is_time || other.length == length)
            };
            let named = (0..dimensions.len()).filter(is_free).find(|&index| is_namesake(&dimensions[index]));
            let alike = || (0..unseen).rev().filter(is_free).find(|&index| is_alike(&dimensions[index]));
            match named.or_else(alike) {
                _ if length == 1 || Some(name) == members => {}
                Some(dimension) => {
                    unseen = unseen.min(dimension);
                    fit.axes.push(Along { dimension, length, stride });
                }
                None if is_time => fit.offset += length.checked_sub(1)? * stride,
                None => return None,
            }
            stride *= length;
        }
        Some(fit)
    }

    /// The same at the last of the times in `dimensions`.
    pub(crate) fn at_last_time(mut self, dimensions: &[Dimension]) -> Self {
        let times = self.axes.extract_if(.., |along| dimensions[along.dimension].role == Some(Role::Time));
        self.offset += times.map(|along| (along.length - 1) * along.stride).sum::<usize>();
        self
    }

    /// The indices of the other variable's dimensions along which it varies, ascending.
    pub(crate) fn dimensions(&self) -> Vec<usize> {
        let mut dimensions: Vec<usize> = self.axes.iter().map(|along| along.dimension).collect();
        dimensions.sort_unstable();
        dimensions
    }
}

/// Its values, as the rows of the other variable see them.
#[derive(Clone)]
pub(crate) struct Auxiliary {
    /// In its file's order.
    values: Arc<Vec<f64>>,
    offset: usize,
    /// Each with the stride and the length of the other variable's dimension.
    axes: Vec<(Along, usize, usize)>,
}

impl Auxiliary {
    /// `dimensions` have their strides.
    pub(crate) fn new(values: Arc<Vec<f64>>, fit: &Fit, dimensions: &[Dimension]) -> Self {
        let axis =
            |&along: &Along| (along, dimensions[along.dimension].stride, dimensions[along.dimension].length);
        Self { values, offset: fit.offset, axes: fit.axes.iter().map(axis).collect() }
    }

    /// `None` if `entry` does not fit.
    pub(crate) fn read(
        entry: &Entry,
        dimensions: &[Dimension],
        members: Option<&str>,
    ) -> crate::Result<Option<Self>> {
        let fit = Fit::of(entry, dimensions, members, Leeway::None);
        fit.map(|fit| Ok(Self::new(Arc::new(entry.numbers()?), &fit, dimensions))).transpose()
    }

    pub(crate) fn constant(value: f64) -> Self {
        Self::new(Arc::new(vec![value]), &Fit::default(), &[])
    }

    /// The coordinates of one of `dimensions`.
    pub(crate) fn coordinates(dimensions: &[Dimension], dimension: usize) -> Self {
        let along = Along { dimension, length: dimensions[dimension].length, stride: 1 };
        let values = Arc::new(dimensions[dimension].coordinates.clone());
        Self::new(values, &Fit { axes: vec![along], offset: 0 }, dimensions)
    }

    pub(crate) fn at(&self, row: usize) -> f64 {
        self.blend(row, &self.axes, self.offset)
    }

    /// On a staggered grid, the mean of the two values on either side, or the one that there is.
    fn blend(&self, row: usize, axes: &[(Along, usize, usize)], offset: usize) -> f64 {
        let Some((&(along, stride, length), rest)) = axes.split_first() else { return self.values[offset] };
        let at = |index: usize| self.blend(row, rest, offset + index * along.stride);
        let index = row / stride % length;
        match length.cmp(&along.length) {
            std::cmp::Ordering::Equal => at(index),
            std::cmp::Ordering::Less => at(index).midpoint(at(index + 1)),
            std::cmp::Ordering::Greater => {
                at(index.saturating_sub(1)).midpoint(at(index.min(along.length - 1)))
            }
        }
    }
}
