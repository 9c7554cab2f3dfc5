//! Transforms as N × N matrices. Every scheme is linear in a row, so its transform is its analysis of the identity.

use super::sweep::Strip;
use super::{Method, Terms};
use crate::ensemble::{add_scaled, vectorised};
use crate::linalg::lanes::{Buffer, MOST_LANES};
use crate::linalg::{Store, mean, product};
use ndarray::{ArrayView2, ArrayViewMut2, ShapeBuilder};

/// Rows that are multiplied at a time.
const TILE: usize = 48;

/// Those of a pack of cells.
#[derive(Default)]
pub(super) struct Transforms {
    /// Rows × cells × members. For `enkf-n` the first row comes once more before them, as a current one.
    rows: Vec<f64>,
    /// Likewise × witnesses.
    witnesses: Vec<f64>,
    probes: usize,
}

impl Transforms {
    /// Appends the identity to the fields of `strip`, which are all current. Returns how many then are.
    pub(super) fn join<'a>(
        &'a mut self,
        strip: &mut Strip<'a>,
        method: Method,
        [members, witnesses]: [usize; 2],
    ) -> usize {
        self.probes = usize::from(method == Method::EnkfN);
        let (current, count) = (strip.fields.len() + self.probes, self.probes + members);
        for (all, width) in [(&mut self.rows, members), (&mut self.witnesses, witnesses)] {
            all.clear();
            all.resize(count * MOST_LANES * width, 0.0);
        }
        for (index, field) in self.rows.chunks_exact_mut(MOST_LANES * members).enumerate() {
            field[index.saturating_sub(self.probes)..].iter_mut().step_by(members).for_each(|one| *one = 1.0);
            strip.fields.push(field);
        }
        strip.witnesses.extend(self.witnesses.chunks_exact_mut(MOST_LANES * witnesses.max(1)));
        current
    }

    /// Once the identity has been analysed, leaves only its change.
    pub(super) fn finish(&mut self, members: usize) {
        for (index, field) in self.rows.chunks_exact_mut(MOST_LANES * members).enumerate() {
            field[index.saturating_sub(self.probes)..]
                .iter_mut()
                .step_by(members)
                .for_each(|one| *one -= 1.0);
        }
    }

    /// Adds a cell's transform, times `weight`, to the change and the witnesses' weights in `sums`; or with `is_first` sets them.
    #[inline(always)]
    pub(super) fn add_to(&self, cell: usize, weight: f64, sums: [(&mut [f64], usize); 2], is_first: bool) {
        for (all, (sums, width)) in
            [&self.rows, &self.witnesses].into_iter().zip(sums).filter(|(_, (_, width))| *width > 0)
        {
            for (sum, row) in sums
                .chunks_exact_mut(width)
                .zip(all[(self.probes * MOST_LANES + cell) * width..].chunks(MOST_LANES * width))
            {
                let ((sum, sum_rest), (row, rest)) =
                    (sum.as_chunks_mut::<MOST_LANES>(), row[..width].as_chunks::<MOST_LANES>());
                for (sum, row) in sum.iter_mut().zip(row) {
                    *sum = std::array::from_fn(|at| weight * row[at] + if is_first { 0.0 } else { sum[at] });
                }
                sum_rest
                    .iter_mut()
                    .zip(rest)
                    .for_each(|(sum, value)| *sum = weight * value + if is_first { 0.0 } else { *sum });
            }
        }
    }

    pub(super) fn of(&self, cell: usize, members: usize) -> Formed<'_> {
        let count = self.witnesses.len() * members / self.rows.len();
        let [change, witnesses] = [(&self.rows, members), (&self.witnesses, count)].map(|(all, width)| {
            let shape = (members, width).strides((MOST_LANES * width, 1));
            ArrayView2::from_shape(shape, &all[(self.probes * MOST_LANES + cell) * width..])
                .expect("each row is there")
        });
        let size = |field: usize| {
            let change = self.rows[(field * MOST_LANES + cell) * members..][..members].iter().enumerate();
            change
                .map(|(member, change)| (change + f64::from(member == 0) - 1.0 / members as f64).powi(2))
                .sum::<f64>()
        };
        Formed { change, witnesses, stretch: if self.probes == 0 { 1.0 } else { (size(0) / size(1)).sqrt() } }
    }
}

/// A row with the anomalies x gains x `change`, and its witnesses x `witnesses`. A current x is stretched first.
#[derive(Clone, Copy)]
pub(super) struct Formed<'a> {
    pub change: ArrayView2<'a, f64>,
    pub witnesses: ArrayView2<'a, f64>,
    pub stretch: f64,
}

impl Formed<'_> {
    /// Updates the row `row` of the fields from `first` on. The first `current` fields hold the present.
    #[inline(never)]
    pub(super) fn apply(
        &self,
        terms: Terms,
        strip: &mut Strip,
        row: usize,
        [first, current]: [usize; 2],
        [left, right]: &mut [Buffer; 2],
    ) {
        let members = terms.members();
        for start in (first..strip.fields.len()).step_by(TILE) {
            let end = strip.fields.len().min(start + TILE);
            let anomalies = left.numbers((end - start) * members);
            vectorised(
                #[inline(always)]
                || {
                    for (field, x) in (start..end).zip(anomalies.chunks_exact_mut(members)) {
                        let values = &mut strip.fields[field][row * members..][..members];
                        let (centre, stretch) =
                            (mean(values), if field < current { self.stretch } else { 1.0 });
                        x.iter_mut().zip(&*values).for_each(|(x, value)| *x = (value - centre) * stretch);
                        if stretch != 1.0 {
                            add_scaled(values, 1.0 - 1.0 / stretch, x);
                        }
                    }
                },
            );
            for (fields, matrix) in
                [(&mut strip.fields, self.change.view()), (&mut strip.witnesses, self.witnesses.view())]
            {
                let (count, width) = (end.min(fields.len()).saturating_sub(start), matrix.ncols());
                if count == 0 {
                    continue;
                }
                let changes = right.numbers(count * width);
                let x = ArrayView2::from_shape((count, members), anomalies).expect("whole rows");
                product(
                    terms.arch,
                    x,
                    matrix,
                    Store::Replace,
                    ArrayViewMut2::from_shape((count, width), changes).expect("whole rows"),
                );
                vectorised(
                    #[inline(always)]
                    || {
                        for (field, change) in fields[start..].iter_mut().zip(changes.chunks_exact(width)) {
                            add_scaled(&mut field[row * width..][..width], 1.0, change);
                        }
                    },
                );
            }
        }
    }
}
