//! The library's own loops, against the exact Kalman filter and smoother.

mod cycle;
mod esmda;
mod inversion;

use ndarray::{Array1, Array2, ArrayView2, Axis, aview1};
use ndarray_linalg::Inverse;
use rand::{RngExt, SeedableRng};

fn normal(seed: u64, rows: usize, columns: usize) -> Array2<f64> {
    let mut generator = rand::rngs::Xoshiro256PlusPlus::seed_from_u64(seed);
    Array2::from_shape_simple_fn((rows, columns), || generator.sample(rand_distr::StandardNormal))
}

#[derive(Clone, Debug)]
struct Gaussian {
    mean: Array1<f64>,
    covariance: Array2<f64>,
}

impl Gaussian {
    /// The sample mean and covariance of the columns.
    fn of(members: ArrayView2<f64>) -> Self {
        let mean = members.mean_axis(Axis(1)).unwrap();
        let anomalies = &members - &mean.view().insert_axis(Axis(1));
        Self { mean, covariance: anomalies.dot(&anomalies.t()) / (members.ncols() - 1) as f64 }
    }

    fn mapped(&self, matrix: &Array2<f64>) -> Self {
        Self { mean: matrix.dot(&self.mean), covariance: matrix.dot(&self.covariance).dot(&matrix.t()) }
    }

    /// Kalman's gain for observations by `operator`, each with this `error`.
    fn gain(&self, operator: &Array2<f64>, error: f64) -> Array2<f64> {
        let innovations =
            self.mapped(operator).covariance + Array2::<f64>::eye(operator.nrows()) * error * error;
        self.covariance.dot(&operator.t()).dot(&innovations.inv().unwrap())
    }

    /// Kalman's update.
    fn given(&self, operator: &Array2<f64>, values: &[f64], error: f64) -> Self {
        let gain = self.gain(operator, error);
        Self {
            mean: &self.mean + gain.dot(&(&aview1(values) - operator.dot(&self.mean))),
            covariance: &self.covariance - gain.dot(operator).dot(&self.covariance),
        }
    }

    fn assert_is_that_of(&self, members: ArrayView2<f64>) {
        let found = Self::of(members);
        let mean_misses = &found.mean - &self.mean;
        let covariance_misses = &found.covariance - &self.covariance;
        let agrees = mean_misses.iter().chain(&covariance_misses).all(|miss| miss.abs() < 1e-10);
        assert!(agrees, "{found:?} is not {self:?}");
    }
}

fn refusal<T: std::fmt::Debug>(outcome: enflux::Result<T>) -> String {
    outcome.unwrap_err().to_string()
}
