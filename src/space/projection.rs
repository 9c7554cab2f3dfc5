//! From a projection's coordinates to degrees north and east, on a sphere (Snyder 1987).

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4};

/// The true place of `rotated` degrees north and east, on a grid whose north pole lies at `pole`.
pub(crate) fn unrotate(rotated: [f64; 2], pole: [f64; 2]) -> [f64; 2] {
    let (sin_north, cos_north) = rotated[0].to_radians().sin_cos();
    let (sin_east, cos_east) = rotated[1].to_radians().sin_cos();
    let (sin_pole, cos_pole) = pole[0].to_radians().sin_cos();
    let up = sin_north * sin_pole + cos_north * cos_east * cos_pole;
    let towards = sin_north * cos_pole - cos_north * cos_east * sin_pole;
    let across = -cos_north * sin_east;
    [up.atan2(towards.hypot(across)).to_degrees(), pole[1] + across.atan2(towards).to_degrees()]
}

/// A conformal projection of a sphere of radius 1 onto a cone. A plane and a cylinder are its limits.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Conformal {
    /// The cone's angle over the longitude's: ±1 for the polar stereographic, 0 for Mercator's.
    cone: f64,
    scale: f64,
    /// Degrees east of the meridian that runs along the y axis.
    meridian: f64,
}

/// Mercator's y of a latitude in degrees.
fn isometric(latitude: f64) -> f64 {
    (FRAC_PI_4 + latitude.to_radians() / 2.0).tan().ln()
}

impl Conformal {
    /// Lambert's projection, true to scale at two `parallels`, which may be the same.
    pub(crate) fn lambert([first, second]: [f64; 2], meridian: f64) -> Self {
        let cos = |latitude: f64| latitude.to_radians().cos();
        let cone = if (first - second).abs() < 1e-6 {
            first.to_radians().sin()
        } else {
            (cos(first) / cos(second)).ln() / (isometric(second) - isometric(first))
        };
        Self { cone, scale: cos(first) * (cone * isometric(first)).exp() / cone, meridian }
    }

    /// The stereographic projection about the north pole if `hemisphere` is 1, or the south pole if it is −1.
    pub(crate) fn polar(hemisphere: f64, true_at: f64, meridian: f64) -> Self {
        Self { cone: hemisphere, scale: hemisphere * (1.0 + true_at.abs().to_radians().sin()), meridian }
    }

    pub(crate) fn mercator(true_at: f64, meridian: f64) -> Self {
        Self { cone: 0.0, scale: true_at.to_radians().cos(), meridian }
    }

    /// The x and y of a place in degrees north and east.
    pub(crate) fn project(self, [north, east]: [f64; 2]) -> [f64; 2] {
        let east = super::wrap(east - self.meridian).to_radians();
        if self.cone == 0.0 {
            return [self.scale * east, self.scale * isometric(north)];
        }
        let radius = self.scale * (-self.cone * isometric(north)).exp();
        [radius * (self.cone * east).sin(), -radius * (self.cone * east).cos()]
    }

    /// The degrees north and east of a place on the projection.
    pub(crate) fn unproject(self, [x, y]: [f64; 2]) -> [f64; 2] {
        let [isometric, east] = if self.cone == 0.0 {
            [y / self.scale, x / self.scale]
        } else {
            let sign = self.cone.signum();
            [(self.scale.abs() / x.hypot(y)).ln() / self.cone, (sign * x).atan2(-sign * y) / self.cone]
        };
        [(2.0 * isometric.exp().atan() - FRAC_PI_2).to_degrees(), self.meridian + east.to_degrees()]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::space::{EARTH_RADIUS, great_circle};

    #[test]
    fn each_projection_is_true_to_scale_at_its_parallel_with_north_up_and_undoes_itself() {
        for (projection, north) in [
            (Conformal::lambert([33.0, 45.0], -97.0), 45.0),
            (Conformal::lambert([-40.0, -15.0], -97.0), -40.0),
            (Conformal::lambert([30.0, 30.0], -97.0), 30.0),
            (Conformal::polar(1.0, 45.0, -97.0), 45.0),
            (Conformal::polar(-1.0, -60.0, -97.0), -60.0),
            (Conformal::mercator(20.0, -97.0), 20.0),
        ] {
            let [x, y] = projection.project([north, -97.0]);
            let (up, right) = (projection.unproject([x, y + 1e-6]), projection.unproject([x + 1e-6, y]));
            assert!(up[0] > north && right[1] > -97.0);
            assert!((great_circle([north, -97.0], right) / EARTH_RADIUS / 1e-6 - 1.0).abs() < 1e-5);
            let elsewhere = [north + 9.0, -70.0];
            assert!(great_circle(projection.unproject(projection.project(elsewhere)), elsewhere) < 1e-6);
        }
    }
}
