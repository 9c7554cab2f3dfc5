//! Between the observations in a pack's reach and each lane's own, tapered ones.

use super::super::pack::CellPack;
use super::super::system::{GROUP, Group, System};
use super::super::witnesses;
use super::products::Products;
use crate::linalg::lanes::{Buffer, Lanes, MOST_LANES};
use pulp::Simd;

/// For each row of the lanes' matrices, which observation in reach each lane has there.
pub(super) struct Slots<'a, S: Simd> {
    simd: S,
    /// Rows × lanes, each below `union`.
    observations: &'a [usize],
    union: usize,
    /// The root of its taper, √w; zero in the padding.
    roots: &'a [Lanes<S>],
}

impl<'a, S: Simd> Slots<'a, S> {
    #[inline(always)]
    pub(super) fn assign(
        simd: S,
        pack: &CellPack,
        observations: &'a mut Vec<usize>,
        roots: &'a mut Buffer,
    ) -> Self {
        let roots = roots.lanes(simd, pack.reach.most());
        roots.fill(Lanes::splat(simd, 0.0));
        observations.clear();
        observations.resize(roots.len() * S::F64_LANES, 0);
        let tapers = pack.reach.weights(simd);
        for lane in 0..pack.cells {
            let mut row = 0;
            for (observation, tapers) in tapers.iter().enumerate() {
                if tapers.each()[lane] > 0.0 {
                    observations[row * S::F64_LANES + lane] = observation;
                    roots[row].each_mut()[lane] = tapers.each()[lane];
                    row += 1;
                }
            }
        }
        for root in &mut *roots {
            *root = root.sqrt();
        }
        Self { simd, observations, union: tapers.len(), roots }
    }

    #[inline(always)]
    fn rows(&self) -> impl Iterator<Item = (&[usize], &Lanes<S>)> {
        self.observations.chunks_exact(S::F64_LANES).zip(self.roots)
    }

    /// Where the given row of the products starts in each lane.
    #[inline(always)]
    fn starts(&self, products: &Products, row: impl Fn(usize) -> usize) -> [usize; MOST_LANES] {
        let mut starts = [0; MOST_LANES];
        for (lane, start) in starts[..S::F64_LANES].iter_mut().enumerate() {
            *start = row(lane) * products.union;
            assert!(*start + self.union <= products.values.len());
        }
        starts
    }

    /// Lane l takes the element `columns[l]` of its row. `columns` is one of [`Self::rows`].
    #[inline(always)]
    fn pick(&self, products: &Products, starts: &[usize; MOST_LANES], columns: &[usize]) -> Lanes<S> {
        let mut picked = Lanes::splat(self.simd, 0.0);
        for ((to, start), column) in picked.each_mut().iter_mut().zip(starts).zip(columns) {
            debug_assert!(start + column < products.values.len());
            // SAFETY: a hot loop. `starts` made sure of `union` elements past each start, and a slot is below that.
            *to = unsafe { *products.values.get_unchecked(start + column) };
        }
        picked
    }

    /// Sets the first `length(i)` elements of each row i of the matrix to √(wᵢ wⱼ) times the products.
    #[inline(always)]
    fn select_matrix(&self, products: &Products, system: &mut System<S>, length: impl Fn(usize) -> usize) {
        let rows = system.matrix.chunks_exact_mut(system.stride).zip(self.rows());
        for (i, (row, (own, &own_root))) in rows.enumerate() {
            let starts = self.starts(products, |lane| own[lane]);
            for (element, (columns, &root)) in row[..length(i)].iter_mut().zip(self.rows()) {
                *element = self.pick(products, &starts, columns) * (own_root * root);
            }
        }
    }

    /// G = S Sᵀ.
    #[inline(always)]
    pub(super) fn select_lower_triangle(&self, products: &Products, system: &mut System<S>) {
        self.select_matrix(products, system, |i| i + 1);
    }

    /// B Sᵀ, from the products S Bᵀ.
    #[inline(always)]
    pub(super) fn select_transposed(&self, products: &Products, system: &mut System<S>) {
        let System { order, stride, .. } = *system;
        self.select_matrix(products, system, |_| order);
        for i in 0..order {
            (0..i).for_each(|j| system.matrix.swap(i * stride + j, j * stride + i));
        }
    }

    /// Sets vector 0 to d, and vector f + 1 to the products of field f, for as many fields as `groups` holds.
    #[inline(always)]
    pub(super) fn select_vectors(&self, pack: &CellPack, products: &Products, groups: &mut [Group<S>]) {
        let order = self.roots.len();
        for (elements, (columns, &root)) in groups.iter_mut().zip(self.rows()) {
            for (d, &column) in elements[0].each_mut().iter_mut().zip(columns) {
                *d = pack.terms.d[pack.reach.indices[column]];
            }
            elements[0] = elements[0] * root;
        }
        for vector in 1..(pack.fields() + 1).min(groups.len() / order * GROUP) {
            let first = products.union + (vector - 1) * pack.cells;
            // A lane without a cell repeats the last one.
            let starts = self.starts(products, |lane| first + lane.min(pack.cells - 1));
            for (elements, (columns, &root)) in groups[vector / GROUP * order..].iter_mut().zip(self.rows()) {
                elements[vector % GROUP] = self.pick(products, &starts, columns) * root;
            }
        }
    }

    /// Writes minus a solved vector, or half of that for the DEnKF, to one block of `weights`, which is cells ×
    /// the observations in reach. The factor √w makes them weights of the untapered observations.
    #[inline(always)]
    pub(super) fn scatter(
        &self,
        pack: &CellPack,
        system: &mut System<S>,
        vector: usize,
        block: usize,
        weights: &mut [f64],
    ) {
        let factor = Lanes::splat(self.simd, -pack.method.share());
        for (element, &root) in system.vector(vector).zip(self.roots) {
            *element = *element * (root * factor);
        }
        let block = &mut weights[block * pack.cells * self.union..][..pack.cells * self.union];
        for (lane, weights) in block.chunks_exact_mut(self.union).enumerate() {
            for (element, (columns, _)) in
                system.vector(vector).zip(self.rows()).take(pack.reach.counts[lane])
            {
                weights[columns[lane]] = element.each()[lane];
            }
        }
    }

    /// Turns the lanes' `own` gains into gains on the untapered observations in reach.
    #[inline(always)]
    pub(super) fn scatter_gains(&self, pack: &CellPack, own: &[Group<S>], gains: &mut [Lanes<S>]) {
        let width = witnesses::columns(pack);
        gains.fill(Lanes::splat(self.simd, 0.0));
        for (group, own) in own.chunks_exact(self.roots.len()).enumerate() {
            for (row, (own, (columns, &root))) in own.iter().zip(self.rows()).enumerate() {
                for (vector, &own) in (group * GROUP..).zip(own) {
                    let tapered = own * root;
                    for lane in (0..pack.cells).filter(|&lane| row < pack.reach.counts[lane]) {
                        gains[columns[lane] * width + vector].each_mut()[lane] = tapered.each()[lane];
                    }
                }
            }
        }
    }
}
