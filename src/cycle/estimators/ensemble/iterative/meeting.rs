//! Inputs as they meet a set of observations, any number of times.

use super::super::ceilings::Ceilings;
use super::super::reach::Reach;
use super::EnsembleFilter;
use super::inputs::Inputs;
use crate::Result;
use crate::analysis::{Draws, Evidence, Locality, Part, Update};
use crate::cycle::Settings;
use crate::cycle::estimators::ensemble::nearby::{Sighting, Surroundings, positions};
use crate::cycle::members::Members;
use crate::ensemble::{Ensemble, from_flat};
use crate::observation::Observation;
use ndarray::ArrayViewMut2;
use std::iter::once;

/// Every rank knows all the observations.
pub(super) struct Meeting<'a> {
    settings: &'a Settings,
    surroundings: Surroundings<'a>,
    /// Whether the source's regions have analyses of their own.
    by_region: bool,
    reach: Reach,
    ceilings: Ceilings,
    positions: Vec<f64>,
    pub values: Vec<f64>,
    pub errors: Vec<f64>,
}

/// What each column implies for all ranks' `observations`, in the order of the ranks.
pub(super) fn predictions(members: &Members, observations: &[Observation]) -> Result<Ensemble> {
    let mut own = Ensemble::zeros((0, members.state.ncols()));
    members.predict(observations, &mut own)?;
    Ok(from_flat(members.share.team.join(own.into_raw_vec_and_offset().0)?, members.state.ncols()))
}

/// The fields of the state, and those of the source.
fn by_cell(inputs: &mut Inputs) -> [Vec<ArrayViewMut2<'_, f64>>; 2] {
    let state = once(&mut inputs.state).chain(inputs.noise.0.values_mut());
    let source = inputs.controls.0.values_mut().chain(&mut inputs.cycle).chain(&mut inputs.sums);
    [state.map(|field| field.view_mut()).collect(), source.map(|field| field.view_mut()).collect()]
}

impl<'a> Meeting<'a> {
    /// `used` ascends by position.
    pub(super) fn new(filter: &EnsembleFilter<'a>, used: &[Sighting]) -> Result<Self> {
        let settings = filter.settings;
        let own = filter.members.share.own();
        Ok(Self {
            settings,
            by_region: !filter.regions.is_empty(),
            reach: Reach::new(settings, used, &filter.regions, own.clone()),
            surroundings: Surroundings::of(settings, own),
            ceilings: Ceilings::of(filter)?,
            positions: positions(used),
            values: used.iter().map(|observation| observation.value).collect(),
            errors: used.iter().map(|observation| observation.error).collect(),
        })
    }

    /// One linear analysis of the members' inputs, and of the witnesses' if they follow. `predicted` are the
    /// predictions of each.
    pub(super) fn correct(
        &self,
        update: &mut Update,
        inputs: &mut [Inputs],
        predicted: Vec<Ensemble>,
        draws: Draws,
    ) -> Result<()> {
        let mut predicted = predicted.into_iter();
        let evidence = Evidence {
            predicted: predicted.next().unwrap_or_default(),
            witnesses: predicted.next().unwrap_or_default(),
            values: self.values.clone(),
            errors: self.errors.clone(),
            ..Evidence::default()
        };
        self.with_parts(inputs, |parts| update.correct_by(evidence, parts, draws)).map(drop)
    }

    /// Lends `work` the members' inputs, and the witnesses' if they follow, as the parts of an analysis.
    pub(super) fn with_parts<T>(&self, inputs: &mut [Inputs], work: impl FnOnce(&mut [Part]) -> T) -> T {
        let copy =
            |inputs: &Inputs| inputs.parameters.0.values().map(|all| self.reach.copies_of(all)).collect();
        let mut copies: Vec<Vec<Ensemble>> = inputs.iter().map(copy).collect();
        let mut parts = self.parts_by_cell(inputs);
        parts.extend((!self.reach.copied.is_empty()).then(|| self.part_of_parameters(&mut copies)));
        let outcome = work(&mut parts);
        drop(parts);
        for (inputs, copies) in inputs.iter_mut().zip(&copies) {
            inputs
                .parameters
                .0
                .values_mut()
                .zip(copies)
                .for_each(|(all, copies)| self.reach.read_copies(copies, all));
        }
        outcome
    }

    fn parts_by_cell<'p>(&'p self, inputs: &'p mut [Inputs]) -> Vec<Part<'p>> {
        let (controls, sums) = (inputs[0].controls.0.len(), inputs[0].sums.len());
        let mut sets = inputs.iter_mut().map(by_cell);
        let [mut state, source] = sets.next().unwrap_or_default();
        let [mut witnessed_state, witnessed_source] = sets.next().unwrap_or_default();
        let part = |fields: Vec<_>, witnesses, (states, sums): (usize, usize), locality| {
            let ceiling = move |field: usize, row: usize| match field.checked_sub(states) {
                None => self.ceilings.state,
                Some(index) if index < controls => self.ceilings.control[row],
                Some(_) => self.ceilings.cycle[row],
            };
            Part { current: fields.len() - sums, fields, witnesses, locality, ceiling: Box::new(ceiling) }
        };
        let by_cell = self.surroundings.locality(&self.positions);
        let states = state.len();
        if self.by_region {
            return vec![
                part(state, witnessed_state, (states, 0), by_cell),
                part(source, witnessed_source, (0, sums), Locality::Zones(&self.reach.zones)),
            ];
        }
        state.extend(source);
        witnessed_state.extend(witnessed_source);
        vec![part(state, witnessed_state, (states, sums), by_cell)]
    }

    fn part_of_parameters<'p>(&'p self, copies: &'p mut [Vec<Ensemble>]) -> Part<'p> {
        let Reach { copied, near_copies, .. } = &self.reach;
        let mut sets = copies
            .iter_mut()
            .map(|copies| copies.iter_mut().map(|field| field.view_mut()).collect::<Vec<_>>());
        let fields = sets.next().unwrap_or_default();
        Part {
            current: fields.len(),
            fields,
            witnesses: sets.next().unwrap_or_default(),
            locality: self
                .settings
                .filter
                .localisation
                .map_or(Locality::Global, |_| Locality::Listed(near_copies)),
            ceiling: Box::new(move |_, row| {
                self.ceilings.of_parameter(&self.settings.parameters[copied[row]])
            }),
        }
    }
}
