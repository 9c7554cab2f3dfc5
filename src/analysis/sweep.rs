//! Sharing pieces of work among threads. Who takes which piece never changes a result.

use crate::Result;
use crate::linalg::WORTH_SHARING;
use ndarray::ArrayViewMut2;
use rayon::prelude::*;
use std::sync::{Mutex, PoisonError};

/// How many threads to use for about `work` multiply-adds.
pub(super) fn workers(work: usize) -> usize {
    (work / WORTH_SHARING).clamp(1, rayon::current_num_threads())
}

/// The first `count` of `spaces`, which grows if it has fewer.
pub(super) fn first<W: Default>(spaces: &mut Vec<W>, count: usize) -> &mut [W] {
    spaces.resize_with(count.max(spaces.len()), W::default);
    &mut spaces[..count]
}

/// Runs `job` on every piece, with one thread to each of `spaces`, and adds up the counts that it returns.
/// An error stops the work, and that of the earliest piece is returned.
pub(super) fn share<W: Send, P>(
    spaces: &mut [W],
    mut pieces: impl Iterator<Item = P> + Send,
    job: impl Fn(&mut W, P) -> Result<usize> + Sync,
) -> Result<usize> {
    if let [space] = spaces {
        return pieces.try_fold(0, |total, piece| Ok(total + job(space, piece)?));
    }
    let queue = Mutex::new(Some(pieces.enumerate()));
    let lock = || queue.lock().unwrap_or_else(PoisonError::into_inner);
    let next = || lock().as_mut()?.next();
    let drain = |space: &mut W| {
        let mut total = 0;
        while let Some((index, piece)) = next() {
            total += job(space, piece).map_err(|error| (index, error)).inspect_err(|_| *lock() = None)?;
        }
        Ok(total)
    };
    let mut results: Vec<Result<usize, (usize, _)>> =
        spaces.par_iter_mut().with_max_len(1).map(drain).collect();
    results.sort_by_key(|result| result.as_ref().err().map(|&(index, _)| index));
    results.into_iter().map(|result| result.map_err(|(_, error)| error)).sum()
}

/// A run of cells.
pub(super) struct Strip<'a> {
    pub first: usize,
    /// The run's part of each field, cells × members.
    pub fields: Vec<&'a mut [f64]>,
}

/// Cuts `fields` into runs of `cells` cells.
pub(super) fn strips<'a>(
    fields: &'a mut [ArrayViewMut2<f64>],
    cells: usize,
) -> impl Iterator<Item = Strip<'a>> + Send {
    let (count, members) = fields[0].dim();
    let mut parts: Vec<_> = fields.iter_mut().map(|field| flat(field).chunks_mut(cells * members)).collect();
    (0..count)
        .step_by(cells)
        .map(move |first| Strip { first, fields: parts.iter_mut().filter_map(Iterator::next).collect() })
}

pub(super) fn flat<'a>(array: &'a mut ArrayViewMut2<f64>) -> &'a mut [f64] {
    array.as_slice_mut().expect("the analysis takes arrays in standard layout")
}
