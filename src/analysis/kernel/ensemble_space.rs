//! A bundle's analysis through N × N matrices, at a cost linear in the number of observations.

use super::observation_space::{gather, view, view_mut};
use super::system::{Done, GROUP, Group, Parts, Space, System, scaled};
use super::{Bundle, Kernel, Store, Tiles, product};
use crate::linalg::lanes::{Lanes, Room, numbers, vectorised};
use crate::linalg::mean;
use ndarray::s;
use pulp::Simd;

/// Observations that are taken at a time.
pub(super) const OBSERVATIONS: usize = 64;

#[inline(never)]
pub(super) fn analyse<S: Simd>(simd: S, bundle: &mut Bundle, system: &mut System, tiles: &mut Tiles) -> Done {
    vectorised!(simd, {
        let (members, fields, cells) = (bundle.terms.members(), bundle.fields.len(), bundle.cells);
        let Tiles { means, rooms: [forecast, rooms @ ..], .. } = tiles;
        let mut parts = system.parts(simd, Space::Ensemble, [members, fields], true);
        accumulate(bundle, &mut parts, rooms);
        means.clear();
        for field in 0..fields {
            for lane in 0..S::F64_LANES {
                // A lane without a cell repeats the last one.
                let row = bundle.row(field, lane.min(cells - 1));
                let centre = mean(row);
                for (x, value) in parts.vector(field + 1).zip(row) {
                    x.each_mut()[lane] = *value - centre;
                }
                means.push(centre);
            }
        }
        let done = if matches!(bundle.kernel, Kernel::Enkf | Kernel::Denkf) {
            let anomalies = forecast.lanes(simd, GROUP * parts.vectors.len()).as_chunks_mut().0;
            anomalies.copy_from_slice(parts.vectors);
            let done = parts.solve(bundle.kernel);
            subtract_gain(simd, bundle, parts.vectors, anomalies, rooms);
            parts.vectors.copy_from_slice(anomalies);
            done
        } else {
            parts.solve(bundle.kernel)
        };
        let (scale, counts) = (1.0 / (members as f64 - 1.0).sqrt(), bundle.reach.counts);
        for field in 0..fields {
            for lane in (0..cells).filter(|&lane| done[lane] && counts[lane] > 0) {
                let centre = means[field * S::F64_LANES + lane];
                let shift = parts.shifts.as_flattened()[field + 1].each()[lane] * scale;
                for (x, value) in parts.vector(field + 1).zip(bundle.row(field, lane)) {
                    *value = centre + (shift + x.each()[lane]);
                }
            }
        }
        done
    })
}

/// Sums each lane's SᵀS (SᵀB for π) and Sᵀ d over the observations in reach.
#[inline(always)]
fn accumulate<S: Simd>(bundle: &Bundle, parts: &mut Parts<S>, [left, right, _]: &mut [Room; 3]) {
    let (simd, terms, members, lanes) = (parts.simd, bundle.terms, parts.order, S::F64_LANES);
    let pi = bundle.kernel == Kernel::Pi;
    let (source, store) = if pi { (terms.b, Store::Add) } else { (terms.s, Store::AddLower(lanes)) };
    let [s, source] = [terms.s, source].map(|all| all.to_slice().expect("the terms are in standard layout"));
    parts.matrix.fill(Lanes::splat(simd, 0.0));
    // For π, Sᵀ d is no part of the product.
    let mut innovations = parts.vectors[..members].iter_mut();
    innovations.by_ref().for_each(|group| group[0] = Lanes::splat(simd, 0.0));
    for (indices, weights) in
        bundle.reach.indices.chunks(OBSERVATIONS).zip(bundle.reach.weights(simd).chunks(OBSERVATIONS))
    {
        let count = indices.len();
        let (left, right) = (left.numbers(count * (members + 1)), right.lanes(simd, count * members));
        let rows = left.chunks_exact_mut(members + 1).zip(right.chunks_exact_mut(members));
        for ((left, right), (&index, &weights)) in rows.zip(indices.iter().zip(weights)) {
            let own = &s[index * members..][..members];
            left[..members].copy_from_slice(own);
            left[members] = terms.d[index];
            for (tapered, &value) in right.iter_mut().zip(&source[index * members..]) {
                *tapered = weights * Lanes::splat(simd, value);
            }
            if pi {
                let d = weights * Lanes::splat(simd, terms.d[index]);
                for (group, &value) in parts.vectors.iter_mut().zip(own) {
                    group[0] = group[0].plus(d, Lanes::splat(simd, value));
                }
            }
        }
        let sums = view_mut(numbers(parts.matrix), members + 1, parts.stride * lanes)
            .slice_move(s![.., ..members * lanes]);
        product(
            bundle.terms.arch,
            view(left, count, members + 1).t(),
            view(numbers(right), count, members * lanes),
            store,
            sums,
        );
    }
    if !pi {
        for (group, &sum) in parts.vectors[..members].iter_mut().zip(&parts.matrix[members * parts.stride..])
        {
            group[0] = sum;
        }
    }
}

/// Takes y Sᵀ B from the `anomalies`, or half of it for the DEnKF, where y is x A⁻¹.
#[inline(always)]
fn subtract_gain<S: Simd>(
    simd: S,
    bundle: &Bundle,
    solved: &mut [Group<S>],
    anomalies: &mut [Group<S>],
    [s, b, gains]: &mut [Room; 3],
) {
    let (members, width) = (bundle.terms.members(), GROUP * S::F64_LANES);
    let factor = Lanes::splat(simd, if bundle.kernel == Kernel::Denkf { -0.5 } else { -1.0 });
    for (indices, weights) in
        bundle.reach.indices.chunks(OBSERVATIONS).zip(bundle.reach.weights(simd).chunks(OBSERVATIONS))
    {
        let count = indices.len();
        let (s, b, gains) =
            (s.numbers(count * members), b.numbers(count * members), gains.lanes(simd, count * GROUP));
        gather(bundle.terms.s, indices, 0, members, s);
        gather(bundle.terms.b, indices, 0, members, b);
        for (y, x) in solved.chunks_exact_mut(members).zip(anomalies.chunks_exact_mut(members)) {
            let y = view(numbers(y.as_flattened_mut()), members, width);
            product(
                bundle.terms.arch,
                view(s, count, members),
                y,
                Store::Replace,
                view_mut(numbers(gains), count, width),
            );
            for (gains, &weights) in gains.as_chunks_mut().0.iter_mut().zip(weights) {
                *gains = scaled(*gains, weights * factor);
            }
            let x = view_mut(numbers(x.as_flattened_mut()), members, width);
            product(
                bundle.terms.arch,
                view(b, count, members).t(),
                view(numbers(gains), count, width),
                Store::Add,
                x,
            );
        }
    }
}
