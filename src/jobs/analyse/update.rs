//! The analysis itself: inflate, predict, and update the variables of each horizontal grid together.

use super::Job;
use super::members::{Content, Field, Treatment};
use super::neighbours::Neighbours;
use super::observations::Observed;
use super::table::Place;
use crate::Result;
use crate::analysis::inflation::{inflate, inflate_predictions};
use crate::analysis::{Draws, Evidence, Given, Locality, Update};
use crate::ensemble::{self, Ensemble, Moments};
use ndarray::Axis;

/// The variables that share their horizontal cells.
struct Group {
    /// Indices of fields.
    fields: Vec<usize>,
    cells: usize,
    /// `None` without localisation.
    neighbours: Option<Neighbours>,
}

pub(super) struct Outcome {
    /// For each block, the inflated forecast of each observation.
    pub forecasts: Vec<Vec<Moments>>,
    pub pi_fallbacks: usize,
}

/// Of `fields`, the smoothed ones come last.
pub(super) fn analyse(job: &Job, fields: &mut [Field], blocks: &[Observed]) -> Result<Outcome> {
    let measurements = || blocks.iter().flat_map(|block| &block.measurements);
    let places: Vec<Place> = measurements().map(|measurement| measurement.place).collect();
    let (values, errors): (Vec<f64>, Vec<f64>) = measurements().map(|one| (one.value, one.error)).unzip();
    let groups = if places.is_empty() { Vec::new() } else { groups(job, fields, &places) };
    groups.iter().for_each(|group| group.inflate(fields, job.filter.inflation));

    let (mut predicted, mut forecasts) = (Vec::new(), Vec::new());
    for block in blocks {
        let mut own = block.predict(fields, job.members.len());
        if !block.is_interpolated() {
            inflate_predictions(own.view_mut(), job.filter.inflation);
        }
        forecasts.push(ensemble::moments(&own));
        predicted.extend_from_slice(ensemble::flat(&own));
    }
    let predicted = ensemble::from_flat(predicted, job.members.len());
    let update = |group: &Group| group.update(job, fields, predicted.clone(), &values, &errors);
    Ok(Outcome { pi_fallbacks: groups.iter().map(update).sum::<Result<_>>()?, forecasts })
}

fn groups(job: &Job, fields: &[Field], places: &[Place]) -> Vec<Group> {
    let layout = |index: usize| &fields[index].variable.layout;
    let mut groups: Vec<Group> = Vec::new();
    for index in 0..fields.len() {
        match groups.iter_mut().find(|group| layout(group.fields[0]).shares_cells_with(layout(index))) {
            Some(group) => group.fields.push(index),
            None => {
                groups.push(Group { fields: vec![index], cells: layout(index).cells(), neighbours: None })
            }
        }
    }
    let Some(localisation) = job.filter.localisation else { return groups };
    for group in &mut groups {
        let mut is_active = vec![false; group.cells];
        for layer in group.fields.iter().flat_map(|&index| fields[index].contents.chunks(group.cells)) {
            is_active
                .iter_mut()
                .zip(layer)
                .for_each(|(active, &content)| *active |= content == Content::Uncertain);
        }
        let horizontal = layout(group.fields[0]).horizontal();
        let space = super::neighbours::surface(&horizontal, job.period);
        group.neighbours = Some(Neighbours::new(space, &horizontal, &is_active, places, localisation));
    }
    groups
}

impl Group {
    fn inflate(&self, fields: &mut [Field], inflation: f64) {
        if inflation == 1.0 {
            return;
        }
        let reach = |cell| self.neighbours.as_ref().is_none_or(|neighbours| neighbours.reach(cell));
        let reached: Vec<bool> = (0..self.cells).map(reach).collect();
        for &index in &self.fields {
            if fields[index].variable.treatment != Treatment::Smoothed {
                inflate(
                    fields[index].values.view_mut(),
                    inflation,
                    |_| f64::INFINITY,
                    |row| reached[row % self.cells],
                );
            }
        }
    }

    /// Returns the number of cells where π fell back. Every group draws the same random numbers.
    fn update(
        &self,
        job: &Job,
        fields: &mut [Field],
        predicted: Ensemble,
        values: &[f64],
        errors: &[f64],
    ) -> Result<usize> {
        let (mut layers, mut current) = (Vec::new(), 0);
        for (_, field) in fields.iter_mut().enumerate().filter(|(index, _)| self.fields.contains(index)) {
            layers.extend(field.values.axis_chunks_iter_mut(Axis(0), self.cells));
            if field.variable.treatment != Treatment::Smoothed {
                current = layers.len();
            }
        }
        let locality = self.neighbours.as_ref().map_or(Locality::Global, |near| Locality::Listed(near));
        let evidence =
            Evidence { predicted, values: values.to_vec(), errors: errors.to_vec(), ..Evidence::default() };
        let mut forecast = Given { fields: layers, witnesses: Vec::new(), current, locality, evidence };
        let mut update = Update::new(&job.filter, job.seed).expect("the config admits ensemble schemes only");
        Ok(update.assimilate(&mut forecast, 1.0, Draws::Evidence)?[0])
    }
}
