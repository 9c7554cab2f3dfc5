//! One whole update of an ensemble: perturbed observations, the analysis, relaxation and rotation.

use super::inflation::Relaxation;
use super::{Analyser, Batch, Filter, Locality, Outcome, rotate};
use crate::Result;
use crate::ensemble::{Ensemble, centre, flat_mut, for_rows, resize};
use crate::random::{Key, Purpose};
use ndarray::ArrayViewMut2;

/// The observations of one update.
pub(crate) struct Evidence<'a> {
    /// Observations × members, not centred, and formed after inflation. It is overwritten.
    pub predicted: ArrayViewMut2<'a, f64>,
    pub values: &'a [f64],
    pub errors: &'a [f64],
    /// Where these are only some of the step's observations, the ascending number of each among all.
    pub numbers: Option<&'a [usize]>,
}

/// A filter's update, with its workspace.
pub(crate) struct Update {
    filter: Filter,
    analyser: Analyser,
    current: usize,
    seed: u64,
    perturbations: Ensemble,
}

impl Update {
    /// `None` for the schemes that update no ensemble. `filter` is checked. The fields after the first
    /// `current` hold earlier times, which are neither inflated nor relaxed.
    pub(crate) fn new(filter: &Filter, current: usize, seed: u64) -> Option<Self> {
        let method = filter.algorithm.method()?;
        let analyser = filter.custom.clone().map_or_else(|| Analyser::new(method), Analyser::custom);
        let (analyser, perturbations) = (analyser.with_current_fields(current), Ensemble::zeros((0, 0)));
        Some(Self { filter: filter.clone(), analyser, current, seed, perturbations })
    }

    /// Updates `fields`, each cells × members. The random numbers depend on the seed and `step` alone.
    pub(crate) fn apply(
        &mut self,
        step: usize,
        fields: &mut [ArrayViewMut2<f64>],
        mut evidence: Evidence,
        locality: Locality,
    ) -> Result<Outcome> {
        let perturbs = self.analyser.perturbs();
        if perturbs {
            self.perturb(step, &evidence);
        }
        let current = fields.iter_mut().take(self.current);
        let relaxations: Vec<_> = current.map(|field| Relaxation::before(&self.filter, field)).collect();
        let perturbations = perturbs.then(|| self.perturbations.view_mut());
        let Evidence { values, errors, .. } = evidence;
        let batch = Batch { predicted: evidence.predicted.view_mut(), values, errors, perturbations };
        let outcome = self.analyser.analyse(fields, batch, locality)?;
        relaxations
            .into_iter()
            .zip(fields.iter_mut())
            .for_each(|(relaxation, field)| relaxation.after(field));
        if self.filter.rotate {
            rotate(fields, Key::new(self.seed, Purpose::Rotation, step).stream(0, 0));
        }
        Ok(outcome)
    }

    fn perturb(&mut self, step: usize, evidence: &Evidence) {
        let (count, members) = evidence.predicted.dim();
        if self.perturbations.ncols() != members {
            self.perturbations = Ensemble::zeros((0, members));
        }
        resize(&mut self.perturbations, count);
        let (key, mut rest) =
            (Key::new(self.seed, Purpose::Perturbations, step), flat_mut(&mut self.perturbations));
        match evidence.numbers {
            None => key.fill(0, members, rest),
            Some(numbers) => numbers.chunk_by(|a, b| a + 1 == *b).for_each(|run| {
                key.fill(
                    run[0],
                    members,
                    rest.split_off_mut(..run.len() * members).expect("one row for each"),
                );
            }),
        }
        for_rows(
            &mut self.perturbations,
            #[inline(always)]
            |row, draws| {
                centre(draws);
                draws.iter_mut().for_each(|draw| *draw *= evidence.errors[row]);
            },
        );
    }
}
