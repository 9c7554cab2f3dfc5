//! Keeps the concentration in step with the source of its region, under localisation.
//!
//! A region's source z is corrected in all its cells, and a concentration c only near the observations. The rest of
//! the region would go on holding the old source's output, and the next analyses would correct z for it again. So c
//! is split as β (z − z̄) + r, with β the members' regression of c on z. Only r is analysed cell by cell.

use crate::cycle::members::Members;
use crate::ensemble::{Ensemble, Moments, flat, for_rows, map_slice_rows, mean, row};

/// Members that agree on z to this share of it differ by little but round-off.
const COLLAPSED: f64 = 1e-9;

/// For each of the concentration's fields and each cell, β and z̄.
pub(super) struct Coupling(Vec<Vec<(f64, f64)>>);

/// The control, and the concentration's fields that an analysis corrects.
fn fields<'a>(members: &'a mut Members, frozen: bool) -> Option<(&'a Ensemble, Vec<&'a mut Ensemble>)> {
    let [state, source] = members.fields(frozen);
    Some((source.current.into_iter().next()?, state.current.into_iter().chain(state.earlier).collect()))
}

impl Coupling {
    pub(super) fn of(members: &mut Members, frozen: bool) -> Self {
        let Some((control, states)) = fields(members, frozen) else { return Self(Vec::new()) };
        let regress = |state: &&mut Ensemble| {
            map_slice_rows(flat(state), state.ncols(), |cell, state, _| {
                let control = row(control, cell);
                let source = Moments::of(control);
                if source.spread() <= COLLAPSED * source.mean.abs() {
                    return (0.0, 0.0);
                }
                let centre = mean(state);
                let products: f64 =
                    state.iter().zip(control).map(|(c, z)| (c - centre) * (z - source.mean)).sum();
                (products / (source.variance * (state.len() - 1) as f64), source.mean)
            })
        };
        Self(states.iter().map(regress).collect())
    }

    /// c ← c + `sign` · β (z − z̄), for members or their witnesses.
    pub(super) fn add(&self, sign: f64, members: &mut Members, frozen: bool) {
        let Some((control, states)) = fields(members, frozen) else { return };
        for (state, regressions) in states.into_iter().zip(&self.0) {
            for_rows(state, |cell, state| {
                let (slope, centre) = regressions[cell];
                state.iter_mut().zip(row(control, cell)).for_each(|(c, z)| *c += sign * slope * (z - centre));
            });
        }
    }
}
