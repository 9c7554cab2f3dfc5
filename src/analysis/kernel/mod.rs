//! The vectorised local analysis: neighbouring cells run in lockstep, one to a SIMD lane.
//!
//! A bundle of cells is chosen by cell index alone. Its [`reach`] is gathered, a small matrix per lane is built
//! in [`observation_space`] or [`ensemble_space`], and a function of that matrix is applied to the cells' rows by
//! [`cholesky`], [`tridiagonal`] or [`hessenberg`].

mod cholesky;
mod columns;
mod ensemble_space;
mod givens;
mod hessenberg;
mod householder;
mod observation_space;
mod quadrature;
mod reach;
mod rotation;
mod system;
mod tridiagonal;

pub(super) use columns::functions;
pub(crate) use rotation::rotate;

use super::plain::Cell;
use super::sweep::{self, Strip};
use super::terms::Terms;
use super::{CELL_BLOCK, Locality, Method, Rule};
use crate::Result;
use crate::linalg::lanes::{MOST_LANES, Room};
use crate::linalg::{Store, dot, product};
use ndarray::ArrayViewMut2;
use pulp::{Simd, WithSimd};
use reach::Reach;
use system::{GROUP, System};

/// Larger matrices go to LAPACK one at a time, which needs less memory.
const LARGEST_ORDER: usize = 512;

/// With more observations than members S Sᵀ is singular, and a solve with it loses ε times its trace.
const HARMLESS_TRACE: f64 = 1e4;

const _: () = assert!(CELL_BLOCK.is_multiple_of(MOST_LANES));

/// The schemes that have a vectorised form.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kernel {
    Letkf,
    Enkf,
    Denkf,
    Pi,
}

/// One thread's memory.
#[derive(Default)]
pub(super) struct Workspace {
    reach: Reach,
    system: System,
    tiles: Tiles,
    /// For the cells that the lanes cannot do.
    pub plain: Cell,
}

/// Room for building a [`System`] and for applying its solution.
#[derive(Default)]
struct Tiles {
    means: Vec<f64>,
    slots: Vec<usize>,
    rooms: [Room; 4],
}

/// As many neighbouring cells as there are lanes, or fewer at the end of the grid.
struct Bundle<'a, 'b, 'c> {
    kernel: Kernel,
    terms: Terms<'c>,
    reach: &'a Reach,
    /// Each is cells × members.
    fields: &'a mut [&'b mut [f64]],
    /// The bundle's first row in `fields`.
    first: usize,
    cells: usize,
}

impl Bundle<'_, '_, '_> {
    #[inline(always)]
    fn row(&mut self, field: usize, lane: usize) -> &mut [f64] {
        let members = self.terms.members();
        &mut self.fields[field][(self.first + lane) * members..][..members]
    }

    /// No lane's G has a larger trace.
    #[inline(always)]
    fn trace(&self) -> f64 {
        let (members, mut trace) = (self.terms.members(), 0.0);
        let s = self.terms.s.to_slice().expect("the terms are in standard layout");
        for &index in &self.reach.indices {
            let row = &s[index * members..][..members];
            trace += dot(row, row);
        }
        trace
    }
}

impl Kernel {
    pub(super) fn of(method: Method) -> Option<Self> {
        [Self::Letkf, Self::Enkf, Self::Denkf, Self::Pi].into_iter().find(|kernel| kernel.method() == method)
    }

    fn method(self) -> Method {
        match self {
            Self::Letkf => Method::Letkf,
            Self::Enkf => Method::Enkf,
            Self::Denkf => Method::Denkf,
            Self::Pi => Method::Pi,
        }
    }

    /// Whether observation space is the quicker. A Cholesky factor costs so little that sharing the Gram matrix
    /// pays for a somewhat larger one.
    fn favours_observations(self, members: usize, observations: usize) -> bool {
        let cholesky = matches!(self, Self::Enkf | Self::Denkf);
        observations < members || cholesky && observations < (members + members / 2).min(LARGEST_ORDER)
    }

    /// Returns the number of cells where π fell back.
    pub(super) fn analyse(
        self,
        spaces: &mut Vec<Workspace>,
        fields: &mut [ArrayViewMut2<f64>],
        terms: Terms,
        locality: Locality,
    ) -> Result<usize> {
        let (cells, members) = fields[0].dim();
        let order = members.min(terms.d.len()).min(40);
        let workers = sweep::workers(cells * (10_000 + order * members * (order + 4 * fields.len())));
        // Long strips stream better, and short ones share better. The bundles are the same either way.
        let length = if cells >= 64 * CELL_BLOCK * workers { CELL_BLOCK } else { MOST_LANES };
        sweep::share(sweep::first(spaces, workers), sweep::strips(fields, length), |space, strip| {
            terms.arch.dispatch(Job { kernel: self, terms, locality, space, strip })
        })
    }

    /// The numbers that one thread holds, unless the matrices are too large for the lanes.
    pub(super) fn workspace(self, members: usize, observations: usize, fields: usize) -> Option<usize> {
        let few = self.favours_observations(members, observations);
        let (order, union) = (if few { observations } else { members }, observations + MOST_LANES);
        let rows = (fields + 1).next_multiple_of(GROUP);
        let scratch = match self {
            // The quadrature has some 30 nodes at ordinary variance ratios.
            Self::Letkf => 3 * GROUP + 30,
            Self::Enkf | Self::Denkf => 1 + if few { 0 } else { rows },
            Self::Pi => 10 + order + rows,
        };
        let system = MOST_LANES * order * (order + 5 + rows + scratch);
        let tiles = if few {
            let width = observation_space::MEMBERS.min(members);
            (union + MOST_LANES * (fields + 1)) * (union + width) + union * width + 2 * MOST_LANES * order
        } else {
            ensemble_space::OBSERVATIONS.min(union) * members * (MOST_LANES + 1)
        };
        (order <= LARGEST_ORDER).then_some(system + tiles + (MOST_LANES + 1) * union)
    }
}

struct Job<'a, 'b> {
    kernel: Kernel,
    terms: Terms<'b>,
    locality: Locality<'a>,
    space: &'a mut Workspace,
    strip: Strip<'a>,
}

impl WithSimd for Job<'_, '_> {
    type Output = Result<usize>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Result<usize> {
        let Self { kernel, terms, locality, space, mut strip } = self;
        let Workspace { reach, system, tiles, plain } = space;
        let (members, mut fallbacks) = (terms.members(), 0);
        let length = strip.fields[0].len() / members;
        for first in (0..length).step_by(S::F64_LANES) {
            let cells = S::F64_LANES.min(length - first);
            reach.find(simd, locality, strip.first + first..strip.first + first + cells);
            let most = reach.most();
            if most == 0 {
                continue;
            }
            let mut bundle = Bundle { kernel, terms, reach, fields: &mut strip.fields, first, cells };
            let done = if most.min(members) > LARGEST_ORDER {
                [false; MOST_LANES]
            } else if kernel.favours_observations(members, most)
                && (most < members || bundle.trace() < HARMLESS_TRACE)
            {
                observation_space::analyse(simd, &mut bundle, system, tiles)
            } else {
                ensemble_space::analyse(simd, &mut bundle, system, tiles)
            };
            for lane in (0..cells).filter(|&lane| !done[lane]) {
                reach.list(simd, lane, &mut plain.found);
                let rule = Rule::BuiltIn(kernel.method());
                fallbacks += usize::from(plain.analyse(&rule, terms, &mut strip.fields, first + lane, 0)?);
            }
        }
        Ok(fallbacks)
    }
}
