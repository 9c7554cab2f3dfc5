//! The likelihood of a step's observations, by the members' own covariance.
//!
//! An ensemble cannot tell the correlations among more observations than it has members. So neighbours are taken in
//! small blocks, and the blocks as independent of each other: a composite likelihood.

use crate::analysis::CELL_BLOCK;
use crate::cycle::Settings;
use crate::diagnostics::Term;
use crate::ensemble::{Ensemble, row, vectorised};
use crate::linalg::{dot, mean};
use crate::observation::Observation;
use crate::parallel::*;

const LARGEST_BLOCK: usize = 32;

/// A cell of each block with the logarithm of its likelihood, and each observation's term. `used` are the rows of
/// `predicted` and of `observations` that count.
pub(super) fn by_block(
    settings: &Settings,
    observations: &[Observation],
    predicted: &Ensemble,
    used: &[usize],
) -> (Vec<(usize, [f64; 1])>, Vec<Term>) {
    let size = (predicted.ncols() / 4).clamp(1, LARGEST_BLOCK);
    // No block spans two ranks.
    let cells = |&index: &usize| settings.grid().cell_at(observations[index].position) / CELL_BLOCK;
    let mut terms = vec![Term::default(); used.len()];
    let mut rest = &mut terms[..];
    let blocks = used.chunk_by(|a, b| cells(a) == cells(b)).flat_map(|run| run.chunks(size));
    let blocks: Vec<_> =
        blocks.filter_map(|block| Some((block, rest.split_off_mut(..block.len())?))).collect();
    let of_block = |buffer: &mut Vec<f64>, (block, terms): (&[usize], &mut [Term])| {
        let sum = vectorised(
            #[inline(always)]
            || of_block(observations, predicted, block, terms, buffer),
        );
        (cells(&block[0]) * CELL_BLOCK, [sum])
    };
    let sums = blocks.into_par_iter().with_min_len(64).map_init(Vec::new, of_block).collect();
    (sums, terms)
}

/// The logarithm of one block's likelihood, by Cholesky's factor L of I + S Sᵀ, a row at a time.
#[inline(always)]
fn of_block(
    observations: &[Observation],
    predicted: &Ensemble,
    block: &[usize],
    terms: &mut [Term],
    buffer: &mut Vec<f64>,
) -> f64 {
    let members = predicted.ncols();
    let count = block.len();
    buffer.resize(count * (members + count + 1), 0.0);
    let (s, rest) = buffer.split_at_mut(count * members);
    let (whitened, factor) = rest.split_at_mut(count);
    for (i, &index) in block.iter().enumerate() {
        let Observation { value, error, .. } = observations[index];
        let centre = mean(row(predicted, index));
        let scale = 1.0 / (error * (members as f64 - 1.0).sqrt());
        s[i * members..]
            .iter_mut()
            .zip(row(predicted, index))
            .for_each(|(s, value)| *s = (value - centre) * scale);
        let own = &s[i * members..][..members];
        let (above, lower) = factor.split_at_mut(i * count);
        for j in 0..i {
            let known = dot(&lower[..j], &above[j * count..]);
            lower[j] = (dot(own, &s[j * members..]) - known) / above[j * count + j];
        }
        // No pivot lies below 1, but for round-off.
        lower[i] = (1.0 + dot(own, own) - dot(&lower[..i], lower)).max(1.0).sqrt();
        whitened[i] = ((value - centre) / error - dot(&lower[..i], whitened)) / lower[i];
        terms[i] = Term { whitened: whitened[i], sd: lower[i] * error };
    }
    Term::log_likelihood(terms)
}
