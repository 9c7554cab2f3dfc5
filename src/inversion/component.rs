//! One set of unknowns z: a sector's, the boundary's factors, or a block's offsets.
//!
//! They are departures from the prior mean, one for each place and window, and their covariance is B = T ⊗ C. Sets are
//! independent of each other. Every observation and every total is a [`Sum`] over them.

use super::rows::{Row, combine, project, transposed};
use crate::Result;
use crate::ensemble::{Ensemble, for_rows};
use crate::prior::Walk;
use crate::random::Key;
use crate::space::covariance::Covariance;
use ndarray::{ArrayView2, Axis, s};
use std::sync::{Arc, OnceLock};

/// The fields that meet all rows at once. More would be faster, and take more memory.
pub(super) const BATCH: usize = 48;

/// `weight` times a row's product with the unknowns of a step.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Link {
    pub row: usize,
    /// Counted from 0.
    pub step: usize,
    pub weight: f64,
}

pub(crate) type Sum = Vec<Link>;

/// The unknowns by window, each as places × columns.
pub(super) type Fields = Vec<Ensemble>;

/// How the observations and the answers depend on the unknowns: H, and its like.
#[derive(Default)]
pub(crate) struct Design {
    pub places: usize,
    /// Those of the answers come first.
    pub rows: Vec<Row>,
    pub rows_of_answers: usize,
    pub observations: Vec<Sum>,
    /// A sector's totals, by period and then by region; or each parameter, by window and then by place.
    pub answers: Vec<Sum>,
}

/// The covariance in space, C, and what it makes of a design's rows.
pub(crate) struct Pattern {
    pub design: Arc<Design>,
    correlation: Covariance,
    /// Where they differ from place to place.
    sds: Option<Arc<[f64]>>,
    /// G C Gᵀ of the answers' rows, and of all.
    products: [OnceLock<Ensemble>; 2],
}

impl Pattern {
    pub(crate) fn new(design: Arc<Design>, correlation: Covariance, sds: Option<Arc<[f64]>>) -> Self {
        Self { design, correlation, sds, products: Default::default() }
    }

    pub(super) fn places(&self) -> &[[f64; 2]] {
        self.correlation.places()
    }

    pub(super) fn sd(&self, place: usize) -> f64 {
        self.sds.as_ref().map_or(1.0, |sds| sds[place])
    }

    fn scale(&self, fields: &mut Ensemble) {
        self.sds.iter().for_each(|sds| {
            for_rows(fields, |place, row| row.iter_mut().for_each(|value| *value *= sds[place]))
        });
    }

    fn apply(&self, fields: &mut Ensemble) {
        self.scale(fields);
        self.correlation.apply(fields);
        self.scale(fields);
    }

    /// Its lower triangle, for all rows or for the answers' alone.
    fn products(&self, of_all: bool) -> &Ensemble {
        if let Some(known) = self.products[usize::from(of_all)..].iter().find_map(OnceLock::get) {
            return known;
        }
        let Design { places, rows, rows_of_answers, .. } = &*self.design;
        let rows: Vec<&Row> = rows.iter().take(if of_all { rows.len() } else { *rows_of_answers }).collect();
        let mut products = Ensemble::zeros((rows.len(), rows.len()));
        for (index, batch) in rows.chunks(BATCH).enumerate() {
            let (first, mut fields) = (index * BATCH, transposed(batch, *places));
            self.apply(&mut fields);
            products
                .slice_mut(s![first.., first..first + batch.len()])
                .assign(&project(&rows[first..], fields.view()));
        }
        // Made outside the lock: a thread that waits for the pool may take up work that comes here again.
        self.products[usize::from(of_all)].get_or_init(|| products)
    }
}

#[derive(Clone)]
pub(crate) struct Component {
    pub pattern: Arc<Pattern>,
    pub walk: Walk,
    /// The departure is exp z − 1, so that a factor stays above zero.
    pub is_positive: bool,
}

impl Component {
    pub(super) fn design(&self) -> &Design {
        &self.pattern.design
    }

    pub(super) fn unknowns(&self) -> usize {
        self.walk.windows() * self.design().places
    }

    /// The prior covariance of any two sums. Unless `of_all`, they must be answers.
    pub(super) fn covariance(&self, of_all: bool) -> impl Fn(&[Link], &[Link]) -> f64 + Sync + '_ {
        let products = (!self.walk.is_known()).then(|| self.pattern.products(of_all));
        move |one, other| {
            let Some(products) = products else { return 0.0 };
            let term = |a: &Link, b: &Link| {
                a.weight
                    * b.weight
                    * self.walk.covariance(a.step, b.step)
                    * products[[a.row.max(b.row), a.row.min(b.row)]]
            };
            one.iter().flat_map(|a| other.iter().map(move |b| term(a, b))).sum()
        }
    }

    /// For each window, its links, each with the index of its sum.
    fn by_window<'a>(&self, sums: impl Iterator<Item = &'a [Link]>) -> Vec<Vec<(usize, Link)>> {
        let mut windows = vec![Vec::new(); self.walk.windows()];
        for (index, sum) in sums.enumerate() {
            sum.iter().for_each(|&link| windows[self.walk.window(link.step)].push((index, link)));
        }
        windows
    }

    fn rows(&self, links: &[(usize, Link)]) -> Vec<&Row> {
        links.iter().map(|(_, link)| &self.design().rows[link.row]).collect()
    }

    /// Adds each sum of the `departures` to its row of `values`.
    pub(super) fn evaluate<'a>(
        &self,
        sums: impl Iterator<Item = &'a [Link]>,
        departures: &Fields,
        values: &mut Ensemble,
    ) {
        for (links, fields) in
            self.by_window(sums).iter().zip(departures).filter(|(links, _)| !links.is_empty())
        {
            for ((index, link), row) in links.iter().zip(project(&self.rows(links), fields.view()).rows()) {
                values.row_mut(*index).scaled_add(link.weight, &row);
            }
        }
    }

    /// B Hᵀ x, where H has these `sums` and `weights` is sums × columns.
    pub(super) fn apply_b_ht<'a>(
        &self,
        sums: impl Iterator<Item = &'a [Link]>,
        weights: ArrayView2<f64>,
    ) -> Fields {
        let places = self.design().places;
        let of_window = |links: &Vec<(usize, Link)>| {
            if links.is_empty() || self.walk.is_known() {
                return Ensemble::zeros((places, weights.ncols()));
            }
            let weight =
                |(row, column): (usize, usize)| links[row].1.weight * weights[[links[row].0, column]];
            let weights = Ensemble::from_shape_fn((links.len(), weights.ncols()), weight);
            let mut fields = combine(&self.rows(links), weights.view(), places);
            self.pattern.apply(&mut fields);
            fields
        };
        let mut fields: Fields = self.by_window(sums).iter().map(of_window).collect();
        self.walk.apply(&mut fields);
        fields
    }

    /// The sums as rows over all unknowns, window after window.
    pub(super) fn write_out<'a>(
        &self,
        sums: impl Iterator<Item = &'a [Link]>,
        mut rows: ndarray::ArrayViewMut2<f64>,
    ) {
        let places = self.design().places;
        for (links, mut rows) in self.by_window(sums).iter().zip(rows.axis_chunks_iter_mut(Axis(1), places)) {
            for (index, link) in links {
                rows.row_mut(*index)
                    .scaled_add(link.weight, &ndarray::aview1(&self.design().rows[link.row].whole(places)));
            }
        }
    }

    /// B itself.
    pub(super) fn matrix(&self) -> Ensemble {
        let (places, space) = (self.design().places, self.pattern.correlation.matrix());
        Ensemble::from_shape_fn((self.unknowns(), self.unknowns()), |(row, column)| {
            let (one, other) = (row % places, column % places);
            let sds = self.pattern.sd(one) * self.pattern.sd(other);
            self.walk.covariance(row / places, column / places) * sds * space[[one, other]]
        })
    }

    /// Draws of z from the prior.
    pub(super) fn draw(&self, key: Key, columns: usize) -> Result<Fields> {
        let of_window = |window: usize| {
            let mut fields = self.pattern.correlation.draw(key.and(window as u64), columns)?;
            self.pattern.scale(&mut fields);
            Ok(fields)
        };
        let mut fields = (0..self.walk.windows()).map(of_window).collect::<Result<Fields>>()?;
        self.walk.colour(&mut fields);
        Ok(fields)
    }

    /// The departures that z stands for.
    pub(super) fn departures<'a>(&self, unknowns: &'a Fields) -> std::borrow::Cow<'a, Fields> {
        match self.is_positive {
            true => std::borrow::Cow::Owned(unknowns.iter().map(|fields| fields.mapv(f64::exp_m1)).collect()),
            false => std::borrow::Cow::Borrowed(unknowns),
        }
    }
}
