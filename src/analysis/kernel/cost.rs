//! Which way a pack goes, by a model of what each costs.
//!
//! The unit is about one multiply-add of a cell at the rate of a matrix product. The constants are fitted to
//! benches/paths.rs. They are not measured at run time, since the path decides the last bits.

use super::pack::CellPack;
use super::system::Space;
use super::{LARGEST_ORDER, Method};

/// The larger of S Sᵀ and SᵀS is singular, and a solve with it loses ε times its trace.
const HARMLESS_TRACE: f64 = 1e4;

/// The space must not depend on the lag, so it is chosen as if for at least this many rows.
const USUAL_ROWS: usize = 6;

/// The choices that a benchmark makes in place of the model.
#[derive(Clone, Copy, Debug, Default)]
pub struct Paths {
    /// Whether the matrices are m × m, and not N × N.
    pub in_observation_space: Option<bool>,
    /// Whether the N × N transform is formed, and then multiplied into the rows.
    pub formed: Option<bool>,
}

pub(super) struct Plan {
    /// `None` if the cells go one at a time.
    pub space: Option<Space>,
    /// The fields after this many take a formed transform.
    pub direct: usize,
}

struct Costs {
    method: Method,
    members: f64,
    /// The number of observations in the pack's longest list, and in all its lists together.
    observations: f64,
    union: f64,
    /// Whether there are eight lanes. Fewer gain less over plain products and over one cell at a time.
    is_wide: bool,
}

impl Costs {
    /// The cost of a cell, and that of each of its rows.
    fn of(&self, space: Option<Space>) -> [f64; 2] {
        let Self { method, members: n, observations: m, union, is_wide } = *self;
        let [serial, product, gathering] = if is_wide { [17.0, 2.3, 630.0] } else { [13.0, 1.6, 400.0] };
        let Some(space) = space else {
            return [
                3.5e4 + m * (3600.0 + serial * n * n.min(m)),
                n * (69.0 + 0.71 * n.min(2.0 * m + m * m / n)),
            ];
        };
        let order = if space == Space::Observation { m } else { n };
        let (square, cube) = (order * order, order.powi(3));
        let [factors, solve] = match method {
            Method::Letkf | Method::EnkfN => [0.6 * cube + 14.0 * square, 3.0 * square + 63.0 * order],
            Method::Enkf | Method::Denkf | Method::Ensrf => [0.43 * cube, 2.2 * square],
            Method::Pi => [3.2 * cube + 170.0 * square, 13.0 * square + 360.0 * order],
        };
        let filled = if method == Method::Pi { 1.0 } else { 0.5 };
        let [matrix, row] = match space {
            Space::Observation => [
                filled * (0.024 * union * union * n + 13.0 * square) + 7.9 * union * n,
                product * union * n + 48.0 * m + 20.0 * n + gathering,
            ],
            Space::Ensemble => [
                union * n * (0.64 * filled * n + 11.0),
                370.0 + if method == Method::Enkf { 3.6 * union * n } else { 0.0 },
            ],
        };
        [8200.0 + matrix + factors + solve, row + solve]
    }

    /// The cost of `rows` rows: directly, and through a formed transform, which only the lanes have.
    fn of_rows(&self, space: Option<Space>, rows: usize) -> [f64; 2] {
        let (each, n, rows) = (self.of(space)[1], self.members, rows as f64);
        [rows * each, space.map_or(f64::INFINITY, |_| self.of_identity(space) + rows * (1.1 * n * n + 450.0))]
    }

    /// The cost of forming the transform.
    fn of_identity(&self, space: Option<Space>) -> f64 {
        let n = self.members;
        let is_whole = space == Some(Space::Ensemble) && self.method.takes_root();
        6000.0 + n * if is_whole { 370.0 + n * (n + 30.0) } else { self.of(space)[1] }
    }
}

/// How the current rows go does not depend on how many earlier ones there are, so a lag changes none of their bits.
pub(super) fn plan(pack: &CellPack, paths: Paths, lanes: usize) -> Plan {
    let (members, most, fields) = (pack.terms.members(), pack.reach.most(), pack.fields());
    let costs = Costs {
        method: pack.method,
        members: members as f64,
        observations: most as f64,
        union: pack.reach.indices.len() as f64,
        is_wide: lanes == 8,
    };
    let (own, other) = match (most < members, pack.method) {
        (true, Method::Ensrf) => (Some(Space::Observation), None),
        (false, Method::Ensrf) => (None, Some(Space::Observation)),
        (true, _) => (Some(Space::Observation), Some(Space::Ensemble)),
        (false, _) => (Some(Space::Ensemble), Some(Space::Observation)),
    };
    let fits = |space: Option<Space>| {
        (if space == Some(Space::Observation) { most } else { members }) <= LARGEST_ORDER
    };
    let whole = |space| {
        let [direct, formed] = costs.of_rows(space, pack.current.max(USUAL_ROWS));
        costs.of(space)[0] + if pack.ends_in_identity { costs.of_identity(space) } else { direct.min(formed) }
    };
    let prefers_other = paths
        .in_observation_space
        .map_or_else(|| whole(other) < whole(own), |wanted| wanted == (other == Some(Space::Observation)));
    let space = match () {
        _ if pack.terms.are_precise(pack.reach.indices.iter().copied()) => None,
        _ if prefers_other && fits(other) && pack.trace() < HARMLESS_TRACE => other,
        _ => own.filter(|_| fits(own)),
    };
    let forms = |rows: usize| {
        let [direct, formed] = costs.of_rows(space, rows);
        space.is_some() && !pack.ends_in_identity && rows > 0 && paths.formed.unwrap_or(formed < direct)
    };
    let direct = if forms(pack.current) {
        0
    } else if forms(fields - pack.current) {
        pack.current
    } else {
        fields
    };
    Plan { space, direct }
}
