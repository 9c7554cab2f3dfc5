//! Ensembles, and the parallel, vectorised passes over their rows.
//!
//! An ensemble is rows × members with the members contiguous. Work is cut by the array's shape alone and
//! every sum has a fixed order, so no result depends on the number of threads.

mod weights;

pub(crate) use weights::{Span, Weights};

use crate::halt;
use crate::parallel::*;
use crate::{Error, Result};
use ndarray::{Array2, ArrayView2, Axis};
use serde::{Deserialize, Serialize};

/// Rows (cells or observations) × members, in standard layout.
pub(crate) type Ensemble = Array2<f64>;

/// How many partial sums run side by side, and how many members a model steps at once.
pub(crate) const LANES: usize = 8;

/// About how many numbers are worth handing to another thread.
const GRAIN: usize = 8192;

/// A mean and a variance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Moments {
    pub mean: f64,
    pub variance: f64,
}

impl Moments {
    /// The sample mean and the unbiased variance.
    #[inline(always)]
    pub(crate) fn of(members: &[f64]) -> Self {
        let mean = mean(members);
        let squares = sum_by(members, |member| (member - mean) * (member - mean));
        Self { mean, variance: squares / (members.len().max(2) - 1) as f64 }
    }

    /// The standard deviation. Rounding can leave an exact filter's variance a hair below zero.
    pub(crate) fn spread(self) -> f64 {
        if self.variance < 0.0 { 0.0 } else { self.variance.sqrt() }
    }
}

/// Runs `work` compiled for the widest vectors of this processor.
#[inline(always)]
pub(crate) fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    struct SimdWork<F>(F);
    impl<T, F: FnOnce() -> T> pulp::WithSimd for SimdWork<F> {
        type Output = T;
        #[inline(always)]
        fn with_simd<S: pulp::Simd>(self, _: S) -> T {
            self.0()
        }
    }
    pulp::Arch::new().dispatch(SimdWork(work))
}

/// The vector at the start of `values`.
#[inline(always)]
pub(crate) fn vector<S: pulp::Simd>(values: &[f64]) -> S::f64s {
    bytemuck::pod_read_unaligned(bytemuck::cast_slice(&values[..size_of::<S::f64s>() / size_of::<f64>()]))
}

#[inline(always)]
pub(crate) fn sum_by(values: &[f64], term: impl Fn(f64) -> f64) -> f64 {
    let (groups, rest) = values.as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    for group in groups {
        for lane in 0..LANES {
            sums[lane] += term(group[lane]);
        }
    }
    rest.iter().fold(sum_lanes(sums), |sum, &value| sum + term(value))
}

#[inline(always)]
pub(crate) fn sum_lanes(sums: [f64; LANES]) -> f64 {
    ((sums[0] + sums[4]) + (sums[2] + sums[6])) + ((sums[1] + sums[5]) + (sums[3] + sums[7]))
}

#[inline(always)]
pub(crate) fn mean(members: &[f64]) -> f64 {
    sum_by(members, |member| member) / members.len() as f64
}

/// The mean square distance of `values` from `centre`.
#[inline(always)]
pub(crate) fn mean_square_from(centre: f64, values: &[f64]) -> f64 {
    sum_by(values, |value| (value - centre) * (value - centre)) / values.len() as f64
}

#[inline(always)]
pub(crate) fn centre(members: &mut [f64]) {
    let mean = mean(members);
    members.iter_mut().for_each(|member| *member -= mean);
}

/// `row += weight × other`.
#[inline(always)]
pub(crate) fn add_scaled(row: &mut [f64], weight: f64, other: &[f64]) {
    row.iter_mut().zip(other).for_each(|(value, other)| *value += weight * other);
}

#[inline(always)]
pub(crate) fn flat(ensemble: &Ensemble) -> &[f64] {
    ensemble.as_slice().expect("ensembles are in standard layout")
}

#[inline(always)]
pub(crate) fn flat_mut(ensemble: &mut Ensemble) -> &mut [f64] {
    ensemble.as_slice_mut().expect("ensembles are in standard layout")
}

#[inline(always)]
pub(crate) fn row(ensemble: &Ensemble, index: usize) -> &[f64] {
    &flat(ensemble)[index * ensemble.ncols()..][..ensemble.ncols()]
}

/// Rows of `members` numbers each, from their values in order.
pub(crate) fn from_flat(values: Vec<f64>, members: usize) -> Ensemble {
    Ensemble::from_shape_vec((values.len() / members, members), values).expect("the rows are whole")
}

/// Gives `ensemble` a new number of rows, keeping its memory and its leading rows.
pub(crate) fn resize(ensemble: &mut Ensemble, rows: usize) {
    let members = ensemble.ncols();
    let (mut values, _) = std::mem::take(ensemble).into_raw_vec_and_offset();
    if values.is_empty() && values.capacity() < rows * members {
        // Fresh zeroed pages are first touched by the threads that fill them.
        values = vec![0.0; rows * members];
    }
    values.reserve_exact((rows * members).saturating_sub(values.len()));
    values.resize(rows * members, 0.0);
    *ensemble = from_flat(values, members);
}

/// Keeps just the ascending columns `kept`, in the same memory.
pub(crate) fn keep_columns(ensemble: &mut Ensemble, kept: &[usize]) {
    let (rows, columns) = ensemble.dim();
    if kept.len() == columns {
        return;
    }
    let (mut values, offset) = std::mem::take(ensemble).into_raw_vec_and_offset();
    for row in 0..rows {
        for (to, from) in kept.iter().enumerate() {
            values[row * kept.len() + to] = values[offset.unwrap_or(0) + row * columns + from];
        }
    }
    values.truncate(rows * kept.len());
    *ensemble = Ensemble::from_shape_vec((rows, kept.len()), values).expect("the rows are whole");
}

/// A copy of these `rows` of `array`.
pub(crate) fn select_rows(array: ArrayView2<f64>, rows: &[usize]) -> Ensemble {
    in_standard_layout(array.select(Axis(0), rows))
}

/// A copy of these `columns` of `array`.
pub(crate) fn select_columns(array: ArrayView2<f64>, columns: &[usize]) -> Ensemble {
    Ensemble::from_shape_fn((array.nrows(), columns.len()), |(row, column)| array[[row, columns[column]]])
}

/// `array` in standard layout, without a copy if it has that already.
pub(crate) fn in_standard_layout(array: Array2<f64>) -> Ensemble {
    if array.is_standard_layout() { array } else { array.as_standard_layout().into_owned() }
}

/// For each column, whether it holds a number that is not tame.
pub(crate) fn wild_columns(ensemble: &Ensemble) -> Vec<bool> {
    let mut wild = vec![false; ensemble.ncols()];
    for row in flat(ensemble).chunks_exact(ensemble.ncols()) {
        wild.iter_mut().zip(row).for_each(|(wild, &value)| *wild |= !is_tame(value));
    }
    wild
}

/// How many rows of `members` numbers make one task.
pub(crate) fn rows_per_task(members: usize) -> usize {
    GRAIN.div_ceil(members.max(LANES))
}

/// Calls `work` with the index and the values of each row of `members` numbers, in parallel.
pub(crate) fn for_slice_rows(values: &mut [f64], members: usize, work: impl Fn(usize, &mut [f64]) + Sync) {
    if values.is_empty() {
        return;
    }
    let rows = rows_per_task(members);
    values.par_chunks_mut(rows * members).enumerate().for_each(|(task, values)| {
        halt::check();
        vectorised(
            #[inline(always)]
            || {
                for (index, row) in values.chunks_exact_mut(members).enumerate() {
                    work(task * rows + index, row);
                }
            },
        )
    });
}

/// Calls `work` with the index and the members of each row, in parallel.
pub(crate) fn for_rows(ensemble: &mut Ensemble, work: impl Fn(usize, &mut [f64]) + Sync) {
    let members = ensemble.ncols();
    for_slice_rows(flat_mut(ensemble), members, work);
}

/// What `work` makes of each row of `members` numbers, in parallel. It is also lent scratch vectors.
pub(crate) fn map_slice_rows<T: Clone + Default + Send>(
    values: &[f64],
    members: usize,
    work: impl Fn(usize, &[f64], &mut [Vec<f64>; 2]) -> T + Sync,
) -> Vec<T> {
    let rows = rows_per_task(members);
    let mut results = vec![T::default(); values.len() / members];
    results.par_chunks_mut(rows).enumerate().for_each(|(task, results)| {
        let mut scratch = [Vec::new(), Vec::new()];
        vectorised(
            #[inline(always)]
            || {
                for (index, result) in (task * rows..).zip(results) {
                    *result = work(index, &values[index * members..][..members], &mut scratch);
                }
            },
        )
    });
    results
}

pub(crate) fn moments(ensemble: &Ensemble) -> Vec<Moments> {
    map_slice_rows(
        flat(ensemble),
        ensemble.ncols(),
        #[inline(always)]
        |_, members, _| Moments::of(members),
    )
}

/// The mean of each row, as rows × 1.
pub(crate) fn row_means(ensemble: &Ensemble) -> Ensemble {
    from_flat(map_slice_rows(flat(ensemble), ensemble.ncols(), |_, members, _| mean(members)), 1)
}

/// A copy of `ensemble`, made in parallel and in `spare`'s memory if there is one of the same shape.
pub(crate) fn duplicate(ensemble: &Ensemble, spare: Option<Ensemble>) -> Ensemble {
    let mut copy = spare.unwrap_or_else(|| Ensemble::zeros(ensemble.dim()));
    for_rows(&mut copy, |index, members| members.copy_from_slice(row(ensemble, index)));
    copy
}

/// False for a number that is not finite, or whose square soon would not be.
#[inline(always)]
pub(crate) fn is_tame(value: f64) -> bool {
    value.abs() < 1e100
}

/// A number of an ensemble that is not tame.
pub(crate) struct WildValue {
    pub row: usize,
    pub member: usize,
    pub value: f64,
}

/// The first number that is not tame.
pub(crate) fn first_wild(ensemble: &Ensemble) -> Option<WildValue> {
    let values = flat(ensemble);
    let all_tame =
        |values: &[f64]| vectorised(|| values.iter().fold(true, |all, &value| all & is_tame(value)));
    if values.par_chunks(4 * GRAIN).all(all_tame) {
        return None;
    }
    let at = values.iter().position(|&value| !is_tame(value))?;
    Some(WildValue { row: at / ensemble.ncols(), member: at % ensemble.ncols(), value: values[at] })
}

/// The mean of each row's members, their spread, and the error of that mean.
#[derive(Default)]
pub(crate) struct RowEstimates {
    pub mean: Vec<f64>,
    pub spread: Vec<f64>,
    /// The witnesses' root mean square distance from the mean, or without witnesses the spread.
    pub error: Vec<f64>,
}

impl RowEstimates {
    /// Both arrays may have any layout, and `witnesses` may have no columns.
    pub(crate) fn of(members: ArrayView2<f64>, witnesses: ArrayView2<f64>) -> Self {
        let mut estimates = Self::default();
        for index in 0..members.nrows() {
            let members = members.row(index);
            let witnesses = witnesses.row(index);
            let moments = Moments::of(members.as_standard_layout().as_slice().expect("standard layout"));
            let error = match witnesses.as_standard_layout().as_slice().expect("standard layout") {
                [] => moments.spread(),
                witnesses => mean_square_from(moments.mean, witnesses).sqrt(),
            };
            estimates.mean.push(moments.mean);
            estimates.spread.push(moments.spread());
            estimates.error.push(error);
        }
        estimates
    }
}

/// The number of members among the `columns` of the argument `key`, unless its last `witnesses` leave too few.
pub(crate) fn require_members(key: &str, columns: usize, witnesses: usize) -> Result<usize> {
    let besides = if witnesses > 0 { format!(" besides the {witnesses} witnesses") } else { String::new() };
    let problem = format!("has {columns} columns, but needs at least 2 members{besides}");
    Error::unless(columns >= witnesses.saturating_add(2), key, &problem).map(|()| columns - witnesses)
}

/// Refuses `predicted` unless it has a row for each of `values` observations, and a column for each of `ensemble`.
pub(crate) fn require_predictions(
    predicted: ArrayView2<f64>,
    values: usize,
    ensemble: (usize, usize),
) -> Result<()> {
    require_rows("predicted", predicted.dim(), values, "values")?;
    let (rows, columns) = ensemble;
    let hint = if rows == predicted.ncols() { "; its transpose, `.T`, would fit" } else { "" };
    let problem = format!(
        "is {rows} × {columns}, but `predicted` has {} columns, one for each member{hint}",
        predicted.ncols()
    );
    Error::unless(columns == predicted.ncols(), "ensemble", &problem)
}

/// Refuses the argument `key` if it holds a number that is not finite.
pub(crate) fn require_finite(key: &str, array: ArrayView2<f64>) -> Result<()> {
    let all_finite =
        |values: &[f64]| vectorised(|| values.iter().fold(true, |all, value| all & value.is_finite()));
    if array.as_slice_memory_order().is_some_and(|values| values.par_chunks(4 * GRAIN).all(all_finite)) {
        return Ok(());
    }
    match array.indexed_iter().find(|(_, value)| !value.is_finite()) {
        Some(((row, member), value)) => {
            Err(Error::setting(key, format!("holds {value} in row {row}, member {member}")))
        }
        None => Ok(()),
    }
}

/// Refuses the argument `key` unless its `shape` has a row for each of `count` `things`.
pub(crate) fn require_rows(key: &str, shape: (usize, usize), count: usize, things: &str) -> Result<()> {
    let (rows, columns) = shape;
    let hint = if columns == count { "; its transpose, `.T`, would fit" } else { "" };
    let problem =
        format!("is {rows} × {columns}, but must have a row for each of the {count} {things}{hint}");
    Error::unless(rows == count, key, &problem)
}
