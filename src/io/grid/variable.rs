//! A NetCDF variable as a field: what each of its dimensions measures, its times, and its values.

use super::AxisRole;
use super::axis::SortedAxis;
use super::fills::Unpacker;
use super::periods::TimeStamps;
use crate::io::ReadOptions;
use crate::io::cf::{self, Dataset};
use crate::{Error, Result};
use netcdf::Variable;

/// One of a field's dimensions.
pub(super) struct FieldDimension<'a> {
    pub name: String,
    pub length: usize,
    /// How far apart its successive indices lie among all the values, in the file's order.
    pub stride: usize,
    /// The variable of the same name that runs along it.
    pub coordinate: Option<Variable<'a>>,
    /// What that coordinate measures, if the file or the config says.
    pub role: Option<AxisRole>,
}

pub(super) struct FieldVariable<'a> {
    pub dataset: &'a Dataset,
    pub variable: Variable<'a>,
    /// The dimensions in the file's order.
    pub dimensions: Vec<FieldDimension<'a>>,
}

impl<'a> FieldVariable<'a> {
    /// Refuses a field on a rotated grid, whose coordinates would pass for true ones.
    pub(super) fn new(dataset: &'a Dataset, variable: Variable<'a>, options: &ReadOptions) -> Result<Self> {
        let field = Self { dataset, dimensions: dimensions(dataset, &variable, options), variable };
        if field.is_rotated() {
            return Err(
                field.error("lies on a grid with a rotated pole; regrid it to latitude and longitude")
            );
        }
        Ok(field)
    }

    /// Tools that regrid often leave the attribute `grid_mapping` behind, so the axes' names must say so too.
    fn is_rotated(&self) -> bool {
        let mapping = cf::text(&self.variable, "grid_mapping").and_then(|name| self.dataset.variable(&name));
        let pole = mapping.map(|mapping| cf::attribute_numbers(&mapping, "grid_north_pole_latitude"));
        pole.is_some_and(|pole| pole.iter().any(|&latitude| latitude != 90.0))
            && self.dimensions.iter().any(|dimension| dimension.name.ends_with("rlat"))
    }

    pub(super) fn name(&self) -> String {
        self.variable.name()
    }

    pub(super) fn unit(&self) -> Option<String> {
        cf::text(&self.variable, "units")
    }

    /// An error whose `problem` follows the variable's name.
    pub(super) fn error(&self, problem: &str) -> Error {
        self.dataset.error(format!("`{}` {problem}", self.name()))
    }

    /// Cautions about what the variable says of itself and is not followed, and about keys that it has no use for.
    pub(super) fn cautions(&self, options: &ReadOptions) -> Vec<String> {
        const COORDINATES: [&str; 4] = ["time", "position", "latitude", "longitude"];
        let mut cautions = options.unused_in_netcdf(&[&["value"], &COORDINATES[..]].concat());
        for (role, name) in options.columns.iter().filter(|(role, _)| COORDINATES.contains(&role.as_str())) {
            if self.dimensions.iter().all(|dimension| dimension.name != *name) {
                let key = options.key_of(&format!("columns.{role}"));
                cautions.push(format!("`{key}` is not used, as `{}` has no dimension `{name}`", self.name()));
            }
        }
        let methods = cf::text(&self.variable, "cell_methods");
        if let Some(methods) = methods.filter(|methods| methods.split(' ').any(|word| word == "sum")) {
            cautions.push(format!(
                "`{}` holds sums (`{methods}`), but is taken as a rate per unit of area and time; if it is none, \
                 divide each value by the size of its cell or period",
                self.name()
            ));
        }
        cautions
    }

    /// The dimension with this role. One that has several indices goes before one that has a single index.
    pub(super) fn along(&self, role: AxisRole) -> Option<&FieldDimension<'a>> {
        let found = self.dimensions.iter().filter(|dimension| dimension.role == Some(role));
        found.min_by_key(|dimension| dimension.length == 1)
    }

    /// The latitudes or longitudes along `dimension`, of which there must be two or more.
    pub(super) fn degrees(
        &self,
        dimension: &FieldDimension,
        warnings: &mut Vec<String>,
    ) -> Result<SortedAxis> {
        let unfit =
            || self.dataset.error(format!("`{}` must hold at least two centres in degrees", dimension.name));
        let (coordinate, role) = dimension.coordinate.as_ref().zip(dimension.role).ok_or_else(unfit)?;
        let axis = SortedAxis::read(self.dataset, coordinate, role, 1.0, warnings)?;
        let centres = &axis.cells.centres;
        if centres.len() < 2 || centres.iter().any(|centre| centre.abs() > 720.0) {
            return Err(unfit());
        }
        Ok(axis)
    }

    /// The coordinate of its time dimension, or else a scalar one, which counts as a dimension of length 1 (CF
    /// conventions, section 5.7).
    pub(super) fn time(&self) -> Option<Variable<'a>> {
        if let Some(dimension) = self.along(AxisRole::Time) {
            return self.dataset.variable(&dimension.name);
        }
        let listed = cf::text(&self.variable, "coordinates").unwrap_or_default();
        let named = listed.split_whitespace().chain(["time"]).filter_map(|name| self.dataset.variable(name));
        let is_date = |time: &Variable| {
            time.dimensions().is_empty()
                && AxisRole::of(time) == Some(AxisRole::Time)
                && self.dataset.times(time, true).is_ok_and(|times| times[0].is_finite())
        };
        // A forecast has the time of its start beside the time at which it is valid.
        let is_start = |time: &Variable| cf::text(time, "standard_name").is_some_and(|name| name != "time");
        named.filter(is_date).min_by_key(is_start)
    }

    /// Its times, if it has any.
    pub(super) fn stamps(
        &self,
        options: &ReadOptions,
        warnings: &mut Vec<String>,
    ) -> Result<Option<TimeStamps>> {
        self.time().map(|time| TimeStamps::read(self.dataset, &time, options, warnings)).transpose()
    }

    /// All of its values, in the file's order; NaN for each that is missing.
    pub(super) fn values(&self, unpacker: &Unpacker) -> Result<Vec<f64>> {
        let mut values = self.dataset.stored_numbers(&self.variable)?;
        values.iter_mut().for_each(|value| *value = unpacker.value(*value));
        Ok(values)
    }
}

/// The dimensions of `variable`. Where the config's `columns` names a role's coordinate, no other has that role.
pub(super) fn dimensions<'a>(
    dataset: &'a Dataset,
    variable: &Variable,
    options: &ReadOptions,
) -> Vec<FieldDimension<'a>> {
    let mut dimensions = Vec::new();
    let mut stride = 1usize;
    for dimension in variable.dimensions().iter().rev() {
        let name = dimension.name();
        let is_along = |own: &Variable| matches!(own.dimensions(), [only] if only.name() == name);
        let coordinate = dataset.variable(&name).filter(is_along).filter(cf::is_numeric);
        let role = coordinate.as_ref().and_then(|coordinate| {
            let named =
                AxisRole::ALL.into_iter().find(|role| options.columns.get(role.name()) == Some(&name));
            let is_free = |role: &AxisRole| {
                let other = options.columns.get(role.name());
                other.is_none_or(|other| *role != AxisRole::Time && dataset.variable(other).is_none())
            };
            named.or_else(|| AxisRole::of(coordinate).filter(is_free))
        });
        dimensions.insert(0, FieldDimension { name, length: dimension.len(), stride, coordinate, role });
        stride = stride.saturating_mul(dimension.len());
    }
    dimensions
}
