//! A bundle's analysis through m × m matrices, at a cost linear in the number of members.
//!
//! The cells share one Gram matrix of their untapered observations. Each lane's G is a selection from it, scaled
//! by √(wᵢ wⱼ) and padded with zeros to the longest list in the bundle.

use super::system::{Done, Parts, Space, System};
use super::{Bundle, Kernel, Store, Tiles, product};
use crate::linalg::lanes::{Lanes, vectorised};
use crate::linalg::{dot, mean};
use ndarray::{ArrayView2, ArrayViewMut2};
use pulp::Simd;

/// Members that are taken at a time, so that a large ensemble works in cache.
pub(super) const MEMBERS: usize = 248;

#[inline(never)]
pub(super) fn analyse<S: Simd>(simd: S, bundle: &mut Bundle, system: &mut System, tiles: &mut Tiles) -> Done {
    vectorised!(simd, {
        let (order, union, fields) = (bundle.reach.most(), bundle.reach.indices.len(), bundle.fields.len());
        let Tiles { means, slots, rooms: [roots, products, left, right] } = tiles;
        let roots = roots.lanes(simd, order);
        assign_slots(simd, bundle, slots, roots);
        let (rows, width) = (union + (fields + 1) * bundle.cells, MEMBERS.min(bundle.terms.members()));
        let mut shared = Shared {
            union,
            products: products.numbers(rows * union),
            left: left.numbers(rows * width),
            right: right.numbers(union * width),
            means,
        };
        shared.multiply(bundle);
        let mut parts = system.parts(simd, Space::Observation, [order, fields], true);
        select(bundle, shared.products, slots, roots, &mut parts);
        let done = parts.solve(bundle.kernel);
        spread(bundle, shared.products, slots, roots, &mut parts);
        shared.respond(bundle, parts.shifts.as_flattened(), done);
        done
    })
}

/// Lists, for each row of the lanes' matrices, its place in the reach and the root of its taper.
#[inline(always)]
fn assign_slots<S: Simd>(simd: S, bundle: &Bundle, slots: &mut Vec<usize>, roots: &mut [Lanes<S>]) {
    slots.clear();
    slots.resize(roots.len() * S::F64_LANES, 0);
    roots.fill(Lanes::splat(simd, 0.0));
    for lane in 0..bundle.cells {
        let mut row = 0;
        for (place, weights) in bundle.reach.weights(simd).iter().enumerate() {
            if weights.each()[lane] > 0.0 {
                (slots[row * S::F64_LANES + lane], roots[row].each_mut()[lane]) =
                    (place, weights.each()[lane]);
                row += 1;
            }
        }
    }
    for root in roots {
        *root = root.sqrt();
    }
}

/// The products that all cells of the bundle take part in.
struct Shared<'a> {
    /// The number of observations in reach, and of columns in `products`.
    union: usize,
    /// A row for each observation in reach, then for each field and cell, then a spare one for each cell.
    products: &'a mut [f64],
    left: &'a mut [f64],
    right: &'a mut [f64],
    means: &'a mut Vec<f64>,
}

impl Shared<'_> {
    /// Fills `products` with those of S and the rows' anomalies with Sᵀ, or with Bᵀ for π.
    #[inline(always)]
    fn multiply(&mut self, bundle: &mut Bundle) {
        let (union, members, cells) = (self.union, bundle.terms.members(), bundle.cells);
        let rows = union + bundle.fields.len() * cells;
        self.means.clear();
        self.products.fill(0.0);
        for start in (0..members).step_by(MEMBERS) {
            let width = MEMBERS.min(members - start);
            gather(bundle.terms.s, &bundle.reach.indices, start, width, self.left);
            let mut index = 0;
            for field in 0..bundle.fields.len() {
                for lane in 0..cells {
                    let row = bundle.row(field, lane);
                    if start == 0 {
                        self.means.push(mean(row));
                    }
                    let (centre, anomalies) =
                        (self.means[index], &mut self.left[(union + index) * width..][..width]);
                    for (x, value) in anomalies.iter_mut().zip(&row[start..]) {
                        *x = value - centre;
                    }
                    index += 1;
                }
            }
            let (right, store) = if bundle.kernel == Kernel::Pi {
                gather(bundle.terms.b, &bundle.reach.indices, start, width, self.right);
                (&*self.right, Store::Add)
            } else {
                (&*self.left, Store::AddLower(1))
            };
            let (left, right) = (view(self.left, rows, width), view(right, union, width));
            product(bundle.terms.arch, left, right.t(), store, view_mut(self.products, rows, union));
        }
    }

    /// Adds to each row the combination of S (B for the EnKF) that `spread` left, and its mean's gain.
    #[inline(always)]
    fn respond<S: Simd>(&mut self, bundle: &mut Bundle, shifts: &[Lanes<S>], done: Done) {
        let (union, members, cells, fields) =
            (self.union, bundle.terms.members(), bundle.cells, bundle.fields.len());
        let pi = bundle.kernel == Kernel::Pi;
        let source = if pi { bundle.terms.s } else { bundle.terms.b };
        let rows = (fields + usize::from(pi)) * cells;
        let scale = 1.0 / (members as f64 - 1.0).sqrt();
        let (weights, counts) = (self.products.split_at_mut(union * union).1, bundle.reach.counts);
        let lanes = (0..cells).filter(|&lane| done[lane] && counts[lane] > 0);
        // π's mean gains the product of the new anomalies with −(the spare rows), known only after the last member.
        self.means.resize(2 * fields * cells, 0.0);
        let (means, gains) = self.means.split_at_mut(fields * cells);
        for start in (0..members).step_by(MEMBERS) {
            let width = MEMBERS.min(members - start);
            gather(source, &bundle.reach.indices, start, width, self.right);
            let changes = view_mut(self.left, rows, width);
            product(
                bundle.terms.arch,
                view(weights, rows, union),
                view(self.right, union, width),
                Store::Replace,
                changes,
            );
            let (changes, spare) = self.left.split_at_mut(fields * cells * width);
            for field in 0..fields {
                for lane in lanes.clone() {
                    let index = field * cells + lane;
                    let (row, change) =
                        (&mut bundle.row(field, lane)[start..], &mut changes[index * width..][..width]);
                    if pi {
                        for (value, change) in row.iter_mut().zip(&mut *change) {
                            (*value, *change) = (*value + *change, *value - means[index] + *change);
                        }
                        gains[index] -= dot(change, &spare[lane * width..][..width]);
                    } else {
                        let shift = shifts[field + 1].each()[lane] * scale;
                        for (value, change) in row.iter_mut().zip(change) {
                            *value += *change + shift;
                        }
                    }
                }
            }
        }
        for field in (0..fields).filter(|_| pi) {
            for lane in lanes.clone() {
                let shift = gains[field * cells + lane] * scale;
                bundle.row(field, lane).iter_mut().for_each(|value| *value += shift);
            }
        }
    }
}

/// Fills each lane's matrix and vectors from the shared products.
#[inline(always)]
fn select<S: Simd>(
    bundle: &Bundle,
    products: &[f64],
    slots: &[usize],
    roots: &[Lanes<S>],
    parts: &mut Parts<S>,
) {
    let (union, lanes, cells) = (bundle.reach.indices.len(), S::F64_LANES, bundle.cells);
    assert!(
        products.len() >= (union + bundle.fields.len() * cells) * union
            && slots.iter().all(|&slot| slot < union)
    );
    // Lane l of `to` takes the element `columns[l]` past `starts[l]`.
    let pick = |to: &mut Lanes<S>, starts: &[usize], columns: &[usize]| {
        let mut picked = *to;
        for ((to, start), column) in picked.each_mut().iter_mut().zip(starts).zip(columns) {
            // SAFETY: a hot loop. Starts are those of rows of `products`, and columns are below `union`.
            *to = unsafe { *products.get_unchecked(start + column) };
        }
        picked
    };
    let mut starts = [0; super::MOST_LANES];
    for (i, (row, own)) in
        parts.matrix.chunks_exact_mut(parts.stride).zip(slots.chunks_exact(lanes)).enumerate()
    {
        let length = if bundle.kernel == Kernel::Pi { roots.len() } else { i + 1 };
        starts.iter_mut().zip(own).for_each(|(start, slot)| *start = slot * union);
        for ((element, columns), &root) in row[..length].iter_mut().zip(slots.chunks_exact(lanes)).zip(roots)
        {
            *element = pick(element, &starts, columns) * (roots[i] * root);
        }
    }
    if bundle.kernel == Kernel::Pi {
        // From S Bᵀ to B Sᵀ.
        for i in 0..parts.order {
            (0..i).for_each(|j| parts.matrix.swap(i * parts.stride + j, j * parts.stride + i));
        }
    }
    for ((element, columns), &root) in parts.vector(0).zip(slots.chunks_exact(lanes)).zip(roots) {
        for (d, &column) in element.each_mut().iter_mut().zip(columns) {
            *d = bundle.terms.d[bundle.reach.indices[column]];
        }
        *element = *element * root;
    }
    for field in 0..bundle.fields.len() {
        for (lane, start) in starts.iter_mut().enumerate() {
            *start = (union + field * cells + lane.min(cells - 1)) * union;
        }
        for ((element, columns), &root) in parts.vector(field + 1).zip(slots.chunks_exact(lanes)).zip(roots) {
            *element = pick(element, &starts, columns) * root;
        }
    }
}

/// Writes the solved vectors back over the rows' products, as the weights of the untapered observations.
#[inline(always)]
fn spread<S: Simd>(
    bundle: &Bundle,
    products: &mut [f64],
    slots: &[usize],
    roots: &[Lanes<S>],
    parts: &mut Parts<S>,
) {
    let (union, cells, fields) = (bundle.reach.indices.len(), bundle.cells, bundle.fields.len());
    let factor = Lanes::splat(parts.simd, if bundle.kernel == Kernel::Denkf { -0.5 } else { -1.0 });
    let weights = &mut products[union * union..];
    weights.fill(0.0);
    let blocks =
        weights.chunks_exact_mut(cells * union).take(fields + usize::from(bundle.kernel == Kernel::Pi));
    for (block, weights) in blocks.enumerate() {
        let vector = (block + 1) % (fields + 1);
        for (element, &root) in parts.vector(vector).zip(roots) {
            *element = *element * (root * factor);
        }
        for (lane, weights) in weights.chunks_exact_mut(union).enumerate() {
            let elements = parts.vector(vector).zip(slots.chunks_exact(S::F64_LANES));
            for (element, columns) in elements.take(bundle.reach.counts[lane]) {
                weights[columns[lane]] = element.each()[lane];
            }
        }
    }
}

/// Copies `width` members from `start` on, of the observations `indices`, into consecutive rows of `tile`.
#[inline(always)]
pub(super) fn gather(all: ArrayView2<f64>, indices: &[usize], start: usize, width: usize, tile: &mut [f64]) {
    let (members, all) = (all.ncols(), all.to_slice().expect("the terms are in standard layout"));
    for (row, &index) in tile.chunks_exact_mut(width).zip(indices) {
        row.copy_from_slice(&all[index * members + start..][..width]);
    }
}

#[inline(always)]
pub(super) fn view(numbers: &[f64], rows: usize, columns: usize) -> ArrayView2<'_, f64> {
    ArrayView2::from_shape((rows, columns), numbers).expect("the tile is large enough")
}

#[inline(always)]
pub(super) fn view_mut(numbers: &mut [f64], rows: usize, columns: usize) -> ArrayViewMut2<'_, f64> {
    ArrayViewMut2::from_shape((rows, columns), numbers).expect("the tile is large enough")
}
