//! One analysis at a time: for all cells at once, or cell by cell.

use super::kernel::Workspace;
use super::sweep::{self, first, flat};
use super::terms::Terms;
use super::transform::{TILE_ROWS, Tiles, tile};
use super::{Local, Neighbourhood, Rule, Scheme};
use crate::Result;
use crate::linalg::mean;
use ndarray::{ArrayView2, ArrayViewMut2, aview1};

/// Analyses every cell with every observation. Returns the number of cells where π fell back.
pub(super) fn globally(
    rule: &Rule,
    spaces: &mut Vec<Workspace>,
    fields: &mut [ArrayViewMut2<f64>],
    current_fields: usize,
    terms: Terms,
) -> Result<usize> {
    let (cells, members) = fields[0].dim();
    let workers = sweep::workers(2 * fields.len() * cells * members * members.min(terms.d.len()));
    let transform = match rule {
        Rule::BuiltIn(method) => method.transform(terms)?,
        Rule::Custom(scheme) => {
            return sweep::share(&mut vec![(); workers], fields.iter_mut(), |(), field| {
                update_centred(&**scheme, terms, flat(field)).map(|()| 0)
            });
        }
    };
    let pieces = fields.iter_mut().enumerate().flat_map(|(index, field)| {
        flat(field).chunks_mut(TILE_ROWS * members).map(move |rows| (rows, index < current_fields))
    });
    sweep::share(first(spaces, workers), pieces, |space, (rows, current)| {
        transform.apply(terms.arch, rows, current, &mut space.plain.tiles);
        Ok(0)
    })?;
    Ok(if transform.fallback { cells } else { 0 })
}

/// Analyses each cell with the observations near it. Returns the number of cells where π fell back.
pub(super) fn locally(
    rule: &Rule,
    spaces: &mut Vec<Workspace>,
    fields: &mut [ArrayViewMut2<f64>],
    current_fields: usize,
    terms: Terms,
    neighbourhood: &dyn Neighbourhood,
) -> Result<usize> {
    let (cells, members) = fields[0].dim();
    let spaces = first(spaces, sweep::workers(cells * members * 10_000));
    sweep::share(spaces, sweep::strips(fields, 1), |Workspace { plain: cell, .. }, mut strip| {
        neighbourhood.near(strip.first, &mut cell.found);
        cell.analyse(rule, terms, &mut strip.fields, 0, current_fields).map(usize::from)
    })
}

/// Room for one cell's analysis.
#[derive(Default)]
pub(super) struct Cell {
    /// The index and taper of each local observation.
    pub found: Vec<(usize, f64)>,
    s: Vec<f64>,
    b: Vec<f64>,
    d: Vec<f64>,
    rows: Vec<f64>,
    tiles: Tiles,
}

impl Cell {
    /// Updates row `row` of each field from the observations in `found`. Returns whether π fell back.
    pub(super) fn analyse(
        &mut self,
        rule: &Rule,
        all: Terms,
        fields: &mut [&mut [f64]],
        row: usize,
        current_fields: usize,
    ) -> Result<bool> {
        if self.found.is_empty() {
            return Ok(false);
        }
        let members = all.members();
        let span = row * members..(row + 1) * members;
        self.d.clear();
        self.d.extend(self.found.iter().map(|&(index, weight)| weight.sqrt() * all.d[index]));
        let s = tapered(all.s, &self.found, &mut self.s);
        let b = if all.b.as_ptr() == all.s.as_ptr() { s } else { tapered(all.b, &self.found, &mut self.b) };
        let terms = Terms { s, b, d: aview1(&self.d), arch: all.arch };
        self.rows.clear();
        fields.iter().for_each(|field| self.rows.extend_from_slice(&field[span.clone()]));
        let fallback = match rule {
            Rule::Custom(scheme) => update_centred(&**scheme, terms, &mut self.rows).map(|()| false)?,
            Rule::BuiltIn(method) => {
                let transform = method.transform(terms)?;
                let stretched = if transform.stretch == 1.0 { 0 } else { current_fields.min(fields.len()) };
                let (current, rest) = self.rows.split_at_mut(stretched * members);
                transform.apply(all.arch, current, true, &mut self.tiles);
                transform.apply(all.arch, rest, false, &mut self.tiles);
                transform.fallback
            }
        };
        for (field, row) in fields.iter_mut().zip(self.rows.chunks_exact(members)) {
            field[span.clone()].copy_from_slice(row);
        }
        Ok(fallback)
    }
}

fn tapered<'a>(all: ArrayView2<f64>, found: &[(usize, f64)], room: &'a mut Vec<f64>) -> ArrayView2<'a, f64> {
    let mut local = tile(room, found.len(), all.ncols());
    for (mut row, &(index, weight)) in local.rows_mut().into_iter().zip(found) {
        let root = weight.sqrt();
        row.zip_mut_with(&all.row(index), |local, value| *local = root * value);
    }
    ArrayView2::from_shape((found.len(), all.ncols()), room).expect("the room was just sized")
}

fn update_centred(scheme: &dyn Scheme, terms: Terms, rows: &mut [f64]) -> Result<()> {
    let members = terms.members();
    let means: Vec<f64> = rows.chunks_exact(members).map(mean).collect();
    let mut rows = ArrayViewMut2::from_shape((means.len(), members), rows).expect("whole rows");
    let means = aview1(&means).insert_axis(ndarray::Axis(1));
    let perturbations = scheme.perturbs().then_some(terms.b);
    rows -= &means;
    let result =
        scheme.update(&Local { anomalies: terms.s, perturbations, innovations: terms.d }, rows.view_mut());
    rows += &means;
    result
}
