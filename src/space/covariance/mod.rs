//! Correlation by great-circle distance: its product with fields, and draws from it.

mod spectral;

use super::great_circle;
use super::lat_lon::LatLon;
use crate::ensemble::{Ensemble, flat_mut};
use crate::linalg::{cholesky_of_identity_plus, eigh, multiply};
use crate::random::Key;
use crate::team::machine::require_memory;
use crate::{Error, Result};
use spectral::Spectral;
use std::sync::OnceLock;

/// Up to this many cells, the whole matrix is cheaper than the transforms.
const FEW_CELLS: usize = 600;

/// Draws that lack this share of their variance are too far from the prior to be used.
const MOST_LOST: f64 = 0.01;

#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Shape {
    /// exp(−d²/2ℓ²)
    #[default]
    Gaussian,
    /// exp(−d/ℓ)
    Exponential,
}

/// A shape, and its length ℓ in km.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Decay {
    pub shape: Shape,
    pub length: f64,
}

impl Decay {
    fn at(self, distance: f64) -> f64 {
        let scaled = distance / self.length;
        match self.shape {
            Shape::Gaussian => (-0.5 * scaled * scaled).exp(),
            Shape::Exponential => (-scaled).exp(),
        }
    }
}

enum Form {
    Identity,
    Dense(Ensemble),
    Spectral(Spectral),
}

/// C, between some places.
pub(crate) struct Covariance {
    /// Degrees north and east.
    places: Vec<[f64; 2]>,
    decay: Decay,
    form: Form,
    /// A root of C, and the share of the variance that it lacks.
    root: OnceLock<(Form, f64)>,
}

impl Covariance {
    pub(crate) fn independent(count: usize) -> Self {
        let decay = Decay { shape: Shape::default(), length: 0.0 };
        Self { places: vec![[0.0; 2]; count], decay, form: Form::Identity, root: OnceLock::new() }
    }

    pub(crate) fn between(places: Vec<[f64; 2]>, decay: Decay) -> Result<Self> {
        let mut covariance = Self { places, decay, form: Form::Identity, root: OnceLock::new() };
        if decay.length > 0.0 {
            require_memory(
                24.0 * (covariance.places.len() as f64).powi(2),
                "take fewer regions, or evenly spaced longitudes",
            )?;
            covariance.form = Form::Dense(covariance.matrix());
        }
        Ok(covariance)
    }

    pub(crate) fn on(grid: &LatLon, decay: Decay) -> Result<Self> {
        let places: Vec<[f64; 2]> = (0..grid.cells()).map(|cell| grid.centre(cell)).collect();
        match grid.spacing().filter(|_| decay.length > 0.0 && places.len() > FEW_CELLS) {
            None => Self::between(places, decay),
            Some(spacing) => {
                let form = Form::Spectral(Spectral::exact(grid, spacing, decay)?);
                Ok(Self { places, decay, form, root: OnceLock::new() })
            }
        }
    }

    pub(crate) fn places(&self) -> &[[f64; 2]] {
        &self.places
    }

    pub(crate) fn matrix(&self) -> Ensemble {
        let count = self.places.len();
        if self.decay.length == 0.0 {
            return Ensemble::eye(count);
        }
        let mut matrix = Ensemble::zeros((count, count));
        crate::ensemble::for_rows(&mut matrix, |row, entries| {
            let others = entries.iter_mut().zip(&self.places);
            others.for_each(|(entry, &other)| *entry = self.decay.at(great_circle(self.places[row], other)));
        });
        matrix
    }

    /// Replaces `fields`, places × columns, by C times them.
    pub(crate) fn apply(&self, fields: &mut Ensemble) {
        match &self.form {
            Form::Identity => {}
            Form::Dense(matrix) => *fields = multiply(matrix.view(), fields.view()),
            Form::Spectral(spectral) => spectral.apply(fields),
        }
    }

    /// Places × `columns` draws of unit variance.
    pub(crate) fn draw(&self, key: Key, columns: usize) -> Result<Ensemble> {
        // Not `get_or_init`: a thread that waits for the pool inside it may take up work that comes here again.
        if self.root.get().is_none() {
            let root = match &self.form {
                Form::Identity => (Form::Identity, 0.0),
                Form::Dense(matrix) => {
                    let (root, lost) = root(matrix.clone(), 1.0)?;
                    (Form::Dense(root), lost / self.places.len() as f64)
                }
                Form::Spectral(spectral) => {
                    spectral.root().map(|(root, lost)| (Form::Spectral(root), lost))?
                }
            };
            let _ = self.root.set(root);
        }
        let (root, lost) = self.root.get().expect("it was just set");
        let problem = "is too long for this shape to be a correlation on this domain; shorten it, or choose `exponential`";
        Error::unless(*lost < MOST_LOST, "correlation_length", problem)?;
        let mut draws = Ensemble::zeros((self.places.len(), columns));
        match root {
            Form::Spectral(root) => root.draw(key, &mut draws),
            _ => key.fill(0, columns, flat_mut(&mut draws)),
        }
        Ok(if let Form::Dense(root) = root { multiply(root.view(), draws.view()) } else { draws })
    }
}

/// An L for which L Lᵀ is a symmetric `matrix` without its negative eigenvalues, and the size of their sum. `scale` is
/// that of the variances which matter.
fn root(matrix: Ensemble, scale: f64) -> Result<(Ensemble, f64)> {
    // A smooth correlation is singular to rounding.
    let jitter = 1e-10 * scale;
    let mut factor = &matrix / jitter;
    if cholesky_of_identity_plus(&mut factor).is_ok() {
        factor
            .indexed_iter_mut()
            .for_each(|((row, column), entry)| *entry *= if column > row { 0.0 } else { jitter.sqrt() });
        return Ok((factor, 0.0));
    }
    let (values, vectors) = eigh(matrix)?;
    let root = &vectors.t() * &values.mapv(|value| value.max(0.0).sqrt());
    Ok((root.as_standard_layout().into_owned(), -values.iter().map(|value| value.min(0.0)).sum::<f64>()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::gram;
    use crate::random::Purpose;

    /// A region, and a band around the globe.
    fn cases() -> impl Iterator<Item = Covariance> {
        [(1.0, Shape::Exponential, 500.0), (1.0, Shape::Gaussian, 150.0), (12.0, Shape::Exponential, 900.0)]
            .into_iter()
            .map(|(spacing, shape, length)| {
                let latitudes = (0..21).map(|row| 40.0 + f64::from(row).powf(1.1)).collect();
                let grid = LatLon {
                    latitudes,
                    longitudes: (0..30).map(|column| spacing * f64::from(column)).collect(),
                };
                Covariance::on(&grid, Decay { shape, length }).unwrap()
            })
    }

    #[test]
    fn the_transforms_give_the_product_with_the_whole_matrix_for_fields_of_any_size() {
        let sizes = ndarray::Array1::from_shape_fn(27, |column| 1e-7f64.powi(column as i32 % 3));
        for covariance in cases() {
            assert!(matches!(covariance.form, Form::Spectral(_)));
            let mut fields =
                Covariance::independent(630).draw(Key::new(1, Purpose::PriorSource, 0), 27).unwrap();
            let expected = multiply(covariance.matrix().view(), fields.view());
            fields *= &sizes;
            covariance.apply(&mut fields);
            assert!((fields / &sizes - expected).iter().all(|error| error.abs() < 1e-11));
        }
    }

    #[test]
    fn draws_have_the_covariance() {
        const DRAWS: usize = 1500;
        for covariance in cases() {
            let draws = covariance.draw(Key::new(1, Purpose::PriorSource, 0), DRAWS).unwrap();
            let errors = gram(draws.view()) / DRAWS as f64 - covariance.matrix();
            // The largest of 200,000 errors, each with a standard deviation of at most √(2/n).
            assert!(errors.iter().all(|error| error.abs() < 5.0 * (2.0 / DRAWS as f64).sqrt()));
        }
    }
}
