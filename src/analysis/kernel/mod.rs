//! The vectorised local analysis: neighbouring cells run in lockstep, one to a SIMD lane.
//!
//! A pack of cells is chosen by cell index alone. Its [`reach`] is gathered, a small matrix per lane is built
//! in [`observation_space`] or [`ensemble_space`], and a function of that matrix is applied to the cells' rows by
//! [`cholesky`], [`tridiagonal`] or [`hessenberg`]. The same gains then correct the [`witnesses`].
//!
//! Numbers in brackets are those of the equations in docs/schemes.md.

mod cholesky;
mod columns;
mod ensemble_space;
mod givens;
mod hessenberg;
mod householder;
mod localisation;
mod observation_space;
mod pack;
mod quadrature;
mod reach;
mod rotation;
pub(super) mod sweep;
mod system;
mod terms;
mod tridiagonal;
mod witnesses;

pub(super) use columns::functions;
pub use localisation::Taper;
pub(crate) use localisation::{Line, Locality, Neighbourhood, Zone};
pub(crate) use rotation::rotate;
pub(super) use terms::{Batch, Terms};

use crate::Result;
use crate::linalg::lanes::{Buffer, MOST_LANES};
use ndarray::ArrayViewMut2;
use pack::CellPack;
use pulp::{Simd, WithSimd};
use reach::Reach;
use sweep::Strip;
use system::{Done, GROUP, SystemMemory};

/// Cells are analysed in aligned blocks of this many. A cell's result depends on its block and on the
/// observations within that block's reach, and on nothing else.
pub(crate) const CELL_BLOCK: usize = 64;

/// Larger matrices go to LAPACK one at a time, which needs less memory.
pub(super) const LARGEST_ORDER: usize = 512;

/// With more observations than members S Sᵀ is singular, and a solve with it loses ε times its trace.
const HARMLESS_TRACE: f64 = 1e4;

const _: () = assert!(CELL_BLOCK.is_multiple_of(MOST_LANES));

/// The schemes that have a vectorised form.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Solver {
    Letkf,
    Enkf,
    Denkf,
    Pi,
}

/// Analyses a cell that the lanes cannot do, given its observations with their tapers, and its row in the strip.
/// Returns whether π fell back on the EnKF.
pub(super) type Fallback<'a> = &'a (dyn Fn(&[(usize, f64)], &mut Strip, usize) -> Result<bool> + Sync);

/// One thread's memory.
#[derive(Default)]
pub(super) struct Workspace {
    reach: Reach,
    system: SystemMemory,
    scratch: Scratch,
}

/// For building a system and for applying its solution.
#[derive(Default)]
struct Scratch {
    means: Vec<f64>,
    slots: Vec<usize>,
    buffers: [Buffer; 4],
    witnesses: witnesses::Scratch,
}

impl Solver {
    /// The share of the gain that the anomalies lose in (4) and (5).
    fn share(self) -> f64 {
        if self == Self::Denkf { 0.5 } else { 1.0 }
    }

    /// Whether observation space is the quicker. A Cholesky factor costs so little that sharing the Gram matrix
    /// pays for a somewhat larger one.
    fn favours_observations(self, members: usize, observations: usize) -> bool {
        let cholesky = matches!(self, Self::Enkf | Self::Denkf);
        observations < members || cholesky && observations < (members + members / 2).min(LARGEST_ORDER)
    }

    /// Updates `fields`, and the `witnesses` of the first of them. Returns the number of cells where π fell back.
    pub(super) fn analyse(
        self,
        spaces: &mut Vec<Workspace>,
        fields: &mut [ArrayViewMut2<f64>],
        witnesses: &mut [ArrayViewMut2<f64>],
        terms: Terms,
        locality: Locality,
        fallback: Fallback,
    ) -> Result<usize> {
        let (cells, members) = fields[0].dim();
        let order = members.min(terms.d.len()).min(40);
        let workers = sweep::workers(cells * (10_000 + order * members * (order + 4 * fields.len())));
        // Long strips stream better, and short ones share better. The packs are the same either way.
        let length = if cells >= 64 * CELL_BLOCK * workers { CELL_BLOCK } else { MOST_LANES };
        let strips = sweep::strips(fields, witnesses, sweep::runs(cells, length));
        sweep::share(sweep::first(spaces, workers), strips, |space, strip| {
            terms.arch.dispatch(StripAnalysis { solver: self, terms, locality, fallback, space, strip })
        })
    }

    /// The numbers that one thread holds, unless the matrices are too large for the lanes.
    pub(super) fn workspace(self, members: usize, observations: usize, fields: usize) -> Option<usize> {
        let few = self.favours_observations(members, observations);
        let order = if few { observations } else { members };
        let union = observations + MOST_LANES;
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

struct StripAnalysis<'a, 'b, 'c> {
    solver: Solver,
    terms: Terms<'b>,
    locality: Locality<'a>,
    fallback: Fallback<'a>,
    space: &'a mut Workspace,
    strip: Strip<'c>,
}

impl WithSimd for StripAnalysis<'_, '_, '_> {
    type Output = Result<usize>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Result<usize> {
        let Self { solver, terms, locality, fallback, space, mut strip } = self;
        let Workspace { reach, system, scratch } = space;
        let length = strip.fields[0].len() / terms.members();
        let mut pi_fallbacks = 0;
        for first in (0..length).step_by(S::F64_LANES) {
            let cells = S::F64_LANES.min(length - first);
            reach.find(simd, locality, strip.first + first..strip.first + first + cells);
            if reach.most() == 0 {
                continue;
            }
            let mut pack = CellPack { solver, terms, reach, strip: &mut strip, first, cells };
            let done = analyse_pack(simd, &mut pack, system, scratch);
            for lane in (0..cells).filter(|&lane| !done[lane]) {
                pi_fallbacks += usize::from(fallback(&reach.list(simd, lane), &mut strip, first + lane)?);
            }
        }
        Ok(pi_fallbacks)
    }
}

/// Chooses the space to work in.
#[inline(always)]
fn analyse_pack<S: Simd>(
    simd: S,
    pack: &mut CellPack,
    memory: &mut SystemMemory,
    scratch: &mut Scratch,
) -> Done {
    let members = pack.terms.members();
    let most = pack.reach.most();
    if most.min(members) > LARGEST_ORDER || pack.terms.are_precise(pack.reach.indices.iter().copied()) {
        [false; MOST_LANES]
    } else if pack.solver.favours_observations(members, most)
        && (most < members || pack.trace() < HARMLESS_TRACE)
    {
        observation_space::analyse(simd, pack, memory, scratch)
    } else {
        ensemble_space::analyse(simd, pack, memory, scratch)
    }
}
