//! Transforms as N × N matrices. Every scheme is linear in a row, so its transform is its analysis of the identity.

use super::Method;
use super::sweep::Strip;
use crate::linalg::lanes::{Buffer, Lanes, prefetch, vectorised};
use pulp::Simd;
use std::ops::Range;

/// Rows whose anomalies are held at a time.
const TILE: usize = 48;

/// The identity of each cell of a pack, while it is being analysed.
#[derive(Default)]
pub(super) struct Identity {
    /// Rows × cells × members. For `enkf-n` the first row comes once more before them, as a current one.
    rows: Vec<f64>,
    /// Rows × cells × witnesses.
    witnesses: Vec<f64>,
    probes: usize,
    cells: usize,
    /// The members and the witnesses.
    widths: [usize; 2],
}

impl Identity {
    /// Appends that of so many `cells` to the fields of `strip`, which are all current. Returns how many then are.
    pub(super) fn join<'a>(
        &'a mut self,
        strip: &mut Strip<'a>,
        method: Method,
        cells: usize,
        widths: [usize; 2],
    ) -> usize {
        let [members, witnesses] = widths;
        (self.probes, self.widths) = (usize::from(method == Method::EnkfN), widths);
        self.cells = cells;
        let (current, count) = (strip.fields.len() + self.probes, self.probes + members);
        for (all, width) in [(&mut self.rows, members), (&mut self.witnesses, witnesses)] {
            all.clear();
            all.resize(count * cells * width, 0.0);
        }
        for (index, field) in self.rows.chunks_exact_mut(cells * members).enumerate() {
            field[index.saturating_sub(self.probes)..].iter_mut().step_by(members).for_each(|one| *one = 1.0);
            strip.fields.push(field);
        }
        strip.witnesses.extend(self.witnesses.chunks_exact_mut(cells * witnesses.max(1)));
        current
    }

    /// Once it has been analysed, sets `formed` to one cell's transform.
    #[inline(always)]
    pub(super) fn read<S: Simd>(&self, simd: S, cell: usize, formed: &mut Formed) {
        let members = self.widths[0];
        formed.widths = self.widths;
        let [columns, stride] = formed.vectors::<S>();
        let rows = formed.matrix.lanes(simd, members * stride).chunks_exact_mut(stride);
        for (index, row) in rows.enumerate() {
            let (change, witnessed) = row.split_at_mut(columns);
            let at = (self.probes + index) * self.cells + cell;
            for (vectors, all, width) in
                [(&mut *change, &self.rows, members), (witnessed, &self.witnesses, self.widths[1])]
            {
                for (vector, numbers) in
                    vectors.iter_mut().zip(all[at * width..][..width].chunks(S::F64_LANES))
                {
                    *vector = Lanes::load(simd, numbers);
                }
            }
            change[index / S::F64_LANES].each_mut()[index % S::F64_LANES] -= 1.0;
        }
        let size = |field: usize| {
            let row = &self.rows[(field * self.cells + cell) * members..][..members];
            row.iter().map(|value| (value - 1.0 / members as f64).powi(2)).sum::<f64>()
        };
        formed.stretch = if self.probes == 0 { 1.0 } else { (size(0) / size(1)).sqrt() };
    }
}

/// One cell's. A row with the anomalies x gains x times the change, and its witnesses x times their weights.
#[derive(Default)]
pub(super) struct Formed {
    /// For each member, a row of the change and then one of the weights, each in whole vectors.
    matrix: Buffer,
    /// The members and the witnesses.
    widths: [usize; 2],
    /// A current x is multiplied by this first.
    stretch: f64,
}

impl Formed {
    /// How many a row of the change has, and a whole row.
    #[inline(always)]
    fn vectors<S: Simd>(&self) -> [usize; 2] {
        let [members, witnesses] = self.widths.map(|width| width.div_ceil(S::F64_LANES));
        [members, members + witnesses]
    }

    /// Becomes the weighted sum of some `others`, whose weights add up to 1.
    #[inline(always)]
    pub(super) fn mix<S: Simd>(&mut self, simd: S, others: &[(&Self, f64)]) {
        self.widths = others[0].0.widths;
        self.stretch = others.iter().fold(1.0, |sum, (other, weight)| sum + weight * (other.stretch - 1.0));
        let count = self.widths[0] * self.vectors::<S>()[1];
        let sums = self.matrix.lanes(simd, count);
        for (index, pair) in others.chunks(2).enumerate() {
            let ((first, first_weight), (second, second_weight)) =
                (pair[0], pair.get(1).copied().unwrap_or((pair[0].0, 0.0)));
            let [first_weight, second_weight] =
                [Lanes::splat(simd, first_weight), Lanes::splat(simd, second_weight)];
            let terms = first.matrix.filled(simd, count).iter().zip(second.matrix.filled(simd, count));
            for (sum, (&first, &second)) in sums.iter_mut().zip(terms) {
                let term = (first * first_weight).plus(second, second_weight);
                *sum = if index == 0 { term } else { *sum + term };
            }
        }
    }

    /// Updates the row `row` of the fields from `first` on. The first `current` fields hold the present.
    #[inline(never)]
    pub(super) fn apply<S: Simd>(
        &self,
        simd: S,
        strip: &mut Strip,
        row: usize,
        [first, current]: [usize; 2],
        tile: &mut Buffer,
    ) {
        vectorised!(simd, {
            let ([members, _], [columns, stride]) = (self.widths, self.vectors::<S>());
            let matrix = self.matrix.filled(simd, members * stride);
            for start in (first..strip.fields.len()).step_by(TILE) {
                let end = strip.fields.len().min(start + TILE);
                let anomalies = tile.lanes(simd, (end - start) * columns);
                // All means first, so that no row waits for its own.
                let mut means = [0.0; TILE];
                for (mean, field) in means.iter_mut().zip(&strip.fields[start..end]) {
                    *mean = mean_of(simd, &field[row * members..][..members]);
                }
                for ((field, x), mean) in (start..end).zip(anomalies.chunks_exact_mut(columns)).zip(means) {
                    let values = &mut strip.fields[field][row * members..][..members];
                    centre(simd, values, mean, if field < current { self.stretch } else { 1.0 }, x);
                }
                let anomalies = crate::linalg::lanes::numbers(anomalies);
                for (fields, vectors, width) in [
                    (&mut strip.fields, 0..columns, members),
                    (&mut strip.witnesses, columns..stride, self.widths[1]),
                ] {
                    let end = end.min(fields.len());
                    let fields = &mut fields[start.min(end)..end];
                    TransformProduct {
                        simd,
                        anomalies,
                        pitch: columns * S::F64_LANES,
                        matrix,
                        stride,
                        members,
                        fields,
                        row,
                        width,
                    }
                    .add(vectors);
                }
            }
        })
    }
}

/// Summed about the first member, so that a row without spread has anomalies of exactly zero.
#[inline(always)]
fn mean_of<S: Simd>(simd: S, values: &[f64]) -> f64 {
    let (first, vectors) = (values[0], values.chunks_exact(S::F64_LANES));
    let rest = vectors.remainder();
    let mut sums = Lanes::splat(simd, 0.0);
    for numbers in vectors {
        sums = sums + (Lanes::load(simd, numbers) - Lanes::splat(simd, first));
    }
    first + rest.iter().fold(sums.sum(), |sum, value| sum + (value - first)) / values.len() as f64
}

/// Multiplies the anomalies of `values` by `stretch`, and copies them to `x`.
#[inline(always)]
fn centre<S: Simd>(simd: S, values: &mut [f64], mean: f64, stretch: f64, x: &mut [Lanes<S>]) {
    let (vectors, mean) = (values.chunks_exact(S::F64_LANES), Lanes::splat(simd, mean));
    if let (Some(last), rest @ [_, ..]) = (x.last_mut(), vectors.remainder()) {
        *last = Lanes::load(simd, rest) - mean;
    }
    for (x, numbers) in x.iter_mut().zip(vectors) {
        *x = Lanes::load(simd, numbers) - mean;
    }
    if stretch != 1.0 {
        for (x, numbers) in x.iter_mut().zip(values.chunks_mut(S::F64_LANES)) {
            Lanes::load(simd, numbers).plus(*x, Lanes::splat(simd, stretch - 1.0)).store(numbers);
            *x = *x * Lanes::splat(simd, stretch);
        }
    }
}

/// Adds the anomalies of a tile, times some columns of a transform, to one row of each of `fields`.
struct TransformProduct<'a, 'b, S: Simd> {
    simd: S,
    anomalies: &'a [f64],
    /// From one field's anomalies to the next's.
    pitch: usize,
    matrix: &'a [Lanes<S>],
    stride: usize,
    members: usize,
    fields: &'a mut [&'b mut [f64]],
    row: usize,
    /// The length of a field's rows.
    width: usize,
}

impl<S: Simd> TransformProduct<'_, '_, S> {
    #[inline(always)]
    fn add(&mut self, vectors: Range<usize>) {
        // The sums must fit in the registers with some to spare, and vectors of four have only 16.
        let is_wide = S::F64_LANES == 8;
        let panels = vectors.len().div_ceil(if is_wide { 5 } else { 2 });
        for panel in 0..panels {
            let [done, end] = [panel, panel + 1].map(|panel| panel * vectors.len() / panels);
            let at = Panel {
                vector: vectors.start + done,
                column: done * S::F64_LANES,
                number: panel,
                of: panels,
            };
            match end - done {
                3 if is_wide => self.panel::<3, 4>(at),
                4 if is_wide => self.panel::<4, 4>(at),
                5 if is_wide => self.panel::<5, 4>(at),
                2 => self.panel::<2, 6>(at),
                _ => self.panel::<1, 8>(at),
            }
        }
    }

    /// `V` vectors of columns, `R` fields at a time.
    #[inline(always)]
    fn panel<const V: usize, const R: usize>(&mut self, panel: Panel) {
        let mut first = 0;
        while first < self.fields.len() {
            first += match self.fields.len() - first {
                5.. => self.block::<V, R>(panel, first),
                _ => self.block::<V, 4>(panel, first),
            };
        }
    }

    /// Does `R` fields from `first` on, and returns `R`.
    #[inline(always)]
    fn block<const V: usize, const R: usize>(&mut self, panel: Panel, first: usize) -> usize {
        let Self { simd, anomalies, pitch, matrix, stride, members, row, width, .. } = *self;
        let end = self.fields.len().min(first + R);
        let fields = &mut self.fields[first..end];
        // The next cell's rows arrive from memory while these are multiplied, a few with each panel.
        let mut ahead = panel.number;
        while ahead < fields.len() {
            prefetch(fields[ahead].get((row + 1) * width..(row + 2) * width).unwrap_or_default());
            ahead += panel.of;
        }
        // A last, short block repeats its final row.
        let x: [&[f64]; R] =
            std::array::from_fn(|r| &anomalies[(first + r).min(end - 1) * pitch..][..members]);
        let mut sums = [[Lanes::splat(simd, 0.0); V]; R];
        assert!(panel.vector + V <= stride);
        for (member, elements) in (0..members).zip(matrix.chunks_exact(stride)) {
            let elements = &elements[panel.vector..][..V];
            for r in 0..R {
                let factor = Lanes::splat(simd, x[r][member]);
                for v in 0..V {
                    sums[r][v] = sums[r][v].plus(factor, elements[v]);
                }
            }
        }
        #[expect(
            clippy::needless_range_loop,
            reason = "an iterator over the sums makes them spill in the loop above"
        )]
        for r in 0..R {
            let Some(field) = fields.get_mut(r) else { break };
            let values = &mut field[row * width..][panel.column..width];
            for v in 0..V {
                let numbers = &mut values[v * S::F64_LANES..];
                (Lanes::load(simd, numbers) + sums[r][v]).store(numbers);
            }
        }
        R
    }
}

/// The matrix's columns from `vector` on, which go to the fields' columns from `column` on.
#[derive(Clone, Copy)]
struct Panel {
    vector: usize,
    column: usize,
    /// Which panel it is, and of how many.
    number: usize,
    of: usize,
}
