//! What `benches/` needs from inside the crate. No part of the supported API.

pub use super::kernel::Paths;
pub use super::textbook::textbook_listed;
use super::{Algorithm, Analyser, Batch, Line, Locality, Neighbourhood, Part, Taper};
use crate::random::{Key, Purpose};
use ndarray::Array2;
use std::time::Instant;

/// For each of the `centres` on a ring, the index and Gaspari–Cohn taper of the `positions` that weigh on it.
pub fn ring_lists(centres: &[f64], positions: &[f64], period: f64, radius: f64) -> Vec<Vec<(usize, f64)>> {
    let line = Line {
        centres,
        whole: (centres, 0),
        beyond: [0; 2],
        positions,
        period: Some(period),
        radius,
        taper: Taper::GaspariCohn,
    };
    let mut lists = vec![Vec::new(); centres.len()];
    lists.iter_mut().enumerate().for_each(|(cell, found)| line.near(cell, found));
    lists
}

/// A ring of random rows, with an observation in each cell.
#[derive(Clone, Copy, Debug)]
pub struct Ring {
    /// A scheme that updates an ensemble.
    pub algorithm: Algorithm,
    /// The number of cells, at least `observations`.
    pub cells: usize,
    /// The size of the ensemble.
    pub members: usize,
    /// Within each cell's radius.
    pub observations: usize,
    /// How many rows each cell has: the current ones, and the earlier ones.
    pub rows: [usize; 2],
    /// See [`crate::Filter::stride`].
    pub stride: usize,
}

impl Ring {
    /// The seconds for each cell of the quickest of `rounds` analyses along these `paths`. Only the first `analysed`
    /// cells have rows.
    pub fn seconds(&self, paths: Paths, analysed: usize, rounds: usize) -> crate::Result<f64> {
        let &Self { cells, members, .. } = self;
        let draw = |(number, rows): (usize, usize)| {
            let mut field = Array2::zeros((rows, members));
            Key::new(1, Purpose::PriorState, number).fill(0, members, crate::ensemble::flat_mut(&mut field));
            field
        };
        let mut analyser = Analyser::new(self.algorithm.method().expect("an ensemble scheme"));
        (analyser.paths, analyser.stride) = (paths, self.stride);
        let centres: Vec<f64> = (0..cells).map(|cell| cell as f64).collect();
        let period = Some(cells as f64);
        let radius = self.observations as f64 / 2.0 + 0.1;
        let line = Line {
            centres: &centres,
            whole: (&centres, 0),
            beyond: [0; 2],
            positions: &centres,
            period,
            radius,
            taper: Taper::GaspariCohn,
        };
        let values = vec![0.5; cells];
        let errors = vec![1.0; cells];
        let mut fields: Vec<_> =
            (0..self.rows[0] + self.rows[1]).map(|number| draw((number + 2, analysed))).collect();
        (0..rounds).try_fold(f64::INFINITY, |quickest, _| {
            let [mut predicted, mut draws] = [(0, cells), (1, cells)].map(draw);
            let views = fields.iter_mut().map(|field| field.view_mut()).collect();
            let part = Part::new(views, self.rows[0], Locality::Line(line).of_cells(0..analysed));
            let batch = Batch {
                predicted: predicted.view_mut(),
                values: &values,
                errors: &errors,
                perturbations: Some(draws.view_mut()),
                witnesses: None,
            };
            let began = Instant::now();
            analyser.analyse(&mut [part], batch)?;
            Ok(quickest.min(began.elapsed().as_secs_f64() / analysed as f64))
        })
    }
}
