//! The products with the untapered observations, which all cells of a pack share.

use super::super::pack::{CellPack, gather, view, view_mut};
use crate::linalg::lanes::Buffer;
use crate::linalg::{ProductMode, mean, product};
use ndarray::ArrayView2;

/// Members that are taken at a time, so that a large ensemble works in cache.
pub(in super::super) const MEMBERS: usize = 248;

/// The first member and the width of each tile of members.
#[inline(always)]
pub(super) fn member_tiles(pack: &CellPack) -> impl Iterator<Item = (usize, usize)> + use<> {
    let members = pack.terms.members();
    (0..members).step_by(MEMBERS).map(move |start| (start, MEMBERS.min(members - start)))
}

/// The right factor of the products.
#[derive(Clone, Copy)]
pub(super) enum Right {
    /// Sᵀ. Of S Sᵀ only the lower triangle is formed.
    Anomalies,
    /// Bᵀ.
    Perturbed,
}

pub(super) struct Products<'a> {
    /// The number of observations in reach, and of columns in `values`.
    pub union: usize,
    /// A row for each observation in reach, then for each field and cell, then a spare one for each cell.
    pub values: &'a mut [f64],
    left: &'a mut [f64],
    right: &'a mut [f64],
    /// The members' mean in each field and cell.
    means: &'a mut Vec<f64>,
}

/// One tile of members.
pub(super) struct Combined<'a> {
    /// The weights times the observations' terms, rows × the tile's width.
    pub changes: &'a mut [f64],
    /// The forecast mean of each field and cell.
    pub means: &'a [f64],
}

impl<'a> Products<'a> {
    #[inline(always)]
    pub(super) fn new(
        pack: &CellPack,
        [values, left, right]: &'a mut [Buffer; 3],
        means: &'a mut Vec<f64>,
    ) -> Self {
        let union = pack.reach.indices.len();
        let rows = union + (pack.fields() + 1) * pack.cells;
        let width = MEMBERS.min(pack.terms.members());
        Self {
            union,
            values: values.numbers(rows * union),
            left: left.numbers(rows * width),
            right: right.numbers(union * width),
            means,
        }
    }

    /// Multiplies S, and below it each row's anomalies x, by the right factor.
    #[inline(always)]
    pub(super) fn multiply(&mut self, pack: &mut CellPack, right: Right) {
        let rows = self.union + pack.fields() * pack.cells;
        self.means.clear();
        self.values.fill(0.0);
        for (start, width) in member_tiles(pack) {
            gather(pack.terms.s, &pack.reach.indices, start, width, self.left);
            self.gather_anomalies(pack, start, width);
            let (right, store) = match right {
                Right::Anomalies => (&*self.left, ProductMode::AddLower(1)),
                Right::Perturbed => {
                    gather(pack.terms.b, &pack.reach.indices, start, width, self.right);
                    (&*self.right, ProductMode::Add)
                }
            };
            let left = view(self.left, rows, width);
            let right = view(right, self.union, width);
            product(pack.terms.arch, left, right.t(), store, view_mut(self.values, rows, self.union));
        }
    }

    #[inline(always)]
    fn gather_anomalies(&mut self, pack: &mut CellPack, start: usize, width: usize) {
        let cells = pack.cells;
        for field in 0..pack.fields() {
            for lane in 0..cells {
                let row = pack.row(field, lane);
                if start == 0 {
                    self.means.push(mean(row));
                }
                let index = field * cells + lane;
                let centre = self.means[index];
                let anomalies = &mut self.left[(self.union + index) * width..][..width];
                for (x, value) in anomalies.iter_mut().zip(&row[start..]) {
                    *x = value - centre;
                }
            }
        }
    }

    /// The rows below the observations', set to zero. They now take each row's weights on the observations.
    #[inline(always)]
    pub(super) fn cleared_weights(&mut self) -> &mut [f64] {
        let weights = &mut self.values[self.union * self.union..];
        weights.fill(0.0);
        weights
    }

    /// Multiplies the first `rows` rows of weights by one tile of members of `terms`, which is S or B.
    #[inline(always)]
    pub(super) fn combine(
        &mut self,
        pack: &CellPack,
        terms: ArrayView2<f64>,
        rows: usize,
        start: usize,
        width: usize,
    ) -> Combined<'_> {
        gather(terms, &pack.reach.indices, start, width, self.right);
        let weights = view(&self.values[self.union * self.union..], rows, self.union);
        let terms = view(self.right, self.union, width);
        product(pack.terms.arch, weights, terms, ProductMode::Replace, view_mut(self.left, rows, width));
        Combined { changes: self.left, means: self.means }
    }
}
