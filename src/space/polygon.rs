//! The weights that interpolate from some corners in a plane to its origin. All are exact for a linear field.

pub(super) type Corner = [f64; 2];

/// A weight or a share this far beyond its range is rounding.
pub(super) const ROUNDING: f64 = 1e-9;

fn cross(a: Corner, b: Corner) -> f64 {
    a[0] * b[1] - a[1] * b[0]
}

fn minus(a: Corner, b: Corner) -> Corner {
    [a[0] - b[0], a[1] - b[1]]
}

/// The weights of the corners (0, 0), (0, 1), (1, 0) and (1, 1) at these shares of a quadrilateral's sides.
pub(super) fn bilinear([s, t]: [f64; 2]) -> [f64; 4] {
    [(1.0 - s) * (1.0 - t), (1.0 - s) * t, s * (1.0 - t), s * t]
}

/// The shares at which [`bilinear`] gives the origin. They lie from 0 to 1 if it is inside.
pub(super) fn shares(corners: [Corner; 4]) -> Option<[f64; 2]> {
    let beyond = |shares: &[f64; 2]| (shares[0] - 0.5).abs().max((shares[1] - 0.5).abs());
    let from_middle = solve(corners, [0.5; 2]);
    if from_middle.is_some_and(|shares| beyond(&shares) <= 0.5) {
        return from_middle;
    }
    // There are two solutions, and where a grid folds, the middle may lead to the far one.
    let distance = |corner: &usize| corners[*corner][0].hypot(corners[*corner][1]);
    let nearest = (0..4).min_by(|a, b| distance(a).total_cmp(&distance(b)))?;
    let from_corner = solve(corners, [nearest / 2, nearest % 2].map(|side| 0.1 + 0.8 * side as f64));
    let outside = beside_fold(corners).filter(|shares| beyond(shares) > 0.5 + ROUNDING);
    from_middle.into_iter().chain(from_corner).chain(outside).min_by(|a, b| beyond(a).total_cmp(&beyond(b)))
}

/// A folded quadrilateral narrows to nothing, and so understates the cells at its corners. These are the origin's
/// shares along the two sides of each corner that is within half a cell of it; none if there is no fold.
fn beside_fold(corners: [Corner; 4]) -> impl Iterator<Item = [f64; 2]> {
    let sides =
        move |at: usize| [minus(corners[at | 2], corners[at & 1]), minus(corners[at | 1], corners[at & 2])];
    let area = move |at: usize| cross(sides(at)[0], sides(at)[1]);
    let is_folded = (1..4).any(|at| area(at) * area(0) < 0.0);
    (0..4).filter(move |_| is_folded).filter_map(move |at| {
        let [along_s, along_t] = sides(at);
        let [s, t] = [cross(along_t, corners[at]), cross(corners[at], along_s)].map(|part| part / area(at));
        (s.abs() <= 0.5 && t.abs() <= 0.5).then_some([(at / 2) as f64 + s, (at % 2) as f64 + t])
    })
}

/// The shares at which [`bilinear`] gives the origin, by Newton's method from these.
fn solve(corners: [Corner; 4], [mut s, mut t]: [f64; 2]) -> Option<[f64; 2]> {
    let blend = |weights: [f64; 4]| {
        [0, 1].map(|axis| weights.iter().zip(corners).map(|(weight, corner)| weight * corner[axis]).sum())
    };
    for _ in 0..30 {
        let miss = blend(bilinear([s, t]));
        let along_s = blend([t - 1.0, -t, 1.0 - t, t]);
        let along_t = blend([s - 1.0, 1.0 - s, -s, s]);
        let step = [cross(miss, along_t), cross(along_s, miss)].map(|area| area / cross(along_s, along_t));
        [s, t] = [s - step[0], t - step[1]];
        if step[0].abs() + step[1].abs() < 1e-12 {
            return Some([s, t]);
        }
    }
    None
}

fn barycentric([a, b, c]: [Corner; 3], point: Corner) -> [f64; 3] {
    let area = cross(minus(b, a), minus(c, a));
    [(b, c), (c, a), (a, b)].map(|(from, to)| cross(minus(from, point), minus(to, point)) / area)
}

/// The corners of the Delaunay triangle around the origin, each with its weight; `None` outside their hull.
///
/// That triangle's weights w ≥ 0 give the least Σ w |p|² with Σ w p = 0 and Σ w = 1 (Rajan 1994). The simplex
/// method finds them from a far larger triangle, so the rest of the triangulation is never built.
pub(super) fn delaunay(corners: &[Corner]) -> Option<Vec<(usize, f64)>> {
    let square = |corner: Corner| corner[0] * corner[0] + corner[1] * corner[1];
    let far = 1e3 * corners.iter().map(|&corner| square(corner)).fold(0.0, f64::max).sqrt();
    let all = [corners, &[[0.1 * far, far], [-far, -0.6 * far], [0.9 * far, -0.7 * far]]].concat();
    let mut triangle = [0, 1, 2].map(|corner| corners.len() + corner);
    for _ in 0..200 {
        let around = triangle.map(|corner| all[corner]);
        let weights = barycentric(around, [0.0; 2]);
        // Below zero inside the triangle's circumcircle.
        let gain = |corner: usize| {
            let lifted = barycentric(around, all[corner]).into_iter().zip(around);
            square(all[corner]) * (1.0 + 1e-7)
                - lifted.map(|(weight, other)| weight * square(other)).sum::<f64>()
        };
        let outsiders = (0..corners.len()).filter(|corner| !triangle.contains(corner));
        let best = outsiders.map(|corner| (corner, gain(corner))).min_by(|a, b| a.1.total_cmp(&b.1));
        let Some((entering, _)) = best.filter(|&(_, gain)| gain < 0.0) else {
            let found: Vec<_> = triangle.into_iter().zip(weights).filter(|found| found.1 > 1e-13).collect();
            let is_inside = !found.is_empty() && found.iter().all(|found| found.0 < corners.len());
            return is_inside.then_some(found);
        };
        let rates = barycentric(around, all[entering]);
        let ratio = |side: &usize| weights[*side].max(0.0) / rates[*side];
        let leaving =
            (0..3).filter(|&side| rates[side] > ROUNDING).min_by(|a, b| ratio(a).total_cmp(&ratio(b)))?;
        triangle[leaving] = entering;
    }
    None
}
