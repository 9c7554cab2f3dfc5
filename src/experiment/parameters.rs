//! Parameters of the model and biases of the observations, estimated along with the state.
//!
//! For an analysis each is copied into the cells of a layer, which is one more field. A station's bias is
//! read back from the station's cell; any other is the mean over the cells that the observations reached.

use super::Settings;
use crate::analysis::inflation::inflate;
use crate::diagnostics::ParameterEstimate;
use crate::ensemble::Span;
use crate::ensemble::{Ensemble, Moments, add_scaled, centre, flat_mut, for_rows, moments, row};
use crate::random::{Key, Purpose};
use crate::team::Share;
use crate::{Error, Result};
use ndarray::s;
use std::collections::HashMap;

#[derive(Clone, Debug)]
pub(crate) struct Parameter {
    pub name: String,
    /// The config table that defines it.
    pub key: String,
    pub mean: f64,
    pub sd: f64,
    /// Per root of time.
    pub drift: f64,
    /// It is then log-normal, with `mean` as its median.
    pub positive: bool,
    /// The one cell that it belongs to.
    pub home: Option<usize>,
    pub truth: Option<f64>,
}

impl Parameter {
    pub(super) fn check(&self) -> Result<()> {
        let check = if self.positive { Error::unless_positive } else { Error::unless_finite };
        check(&format!("{}.mean", self.key), self.mean)?;
        Error::if_negative(&format!("{}.sd", self.key), self.sd)?;
        Error::if_negative(&format!("{}.drift", self.key), self.drift)
    }

    /// A spread of the parameter as one of its Gaussian departure.
    fn departure_of(&self, spread: f64) -> f64 {
        if self.positive { spread / self.mean } else { spread }
    }

    pub(super) fn estimate(&self, posterior: Moments) -> ParameterEstimate {
        let (name, prior, prior_spread, truth) = (self.name.clone(), self.mean, self.sd, self.truth);
        ParameterEstimate {
            name,
            prior,
            prior_spread,
            posterior: posterior.mean,
            posterior_spread: posterior.spread(),
            truth,
        }
    }
}

/// The ensemble of the parameters. Every rank holds all of it.
pub(super) struct Parameters<'a> {
    settings: &'a Settings,
    pub names: Vec<String>,
    /// From each one's first guess, parameters × members.
    pub departures: Ensemble,
    /// Which layer each is copied to. Biases of stations in different cells share one.
    slots: Vec<usize>,
    pub layers: Vec<Ensemble>,
}

/// The layer of each parameter, and how many layers there are.
pub(super) fn layer_slots(parameters: &[Parameter]) -> (Vec<usize>, usize) {
    let whole = parameters.iter().filter(|parameter| parameter.home.is_none()).count();
    let mut next: HashMap<Option<usize>, usize> = HashMap::new();
    let slot = |parameter: &Parameter| {
        let next = next.entry(parameter.home).or_insert(if parameter.home.is_some() { whole } else { 0 });
        std::mem::replace(next, *next + 1)
    };
    let slots: Vec<usize> = parameters.iter().map(slot).collect();
    let count = slots.iter().max().map_or(0, |last| last + 1);
    (slots, count)
}

impl<'a> Parameters<'a> {
    /// `cells` is how many this rank holds.
    pub(super) fn draw(settings: &'a Settings, cells: usize) -> Self {
        let (list, members) = (&settings.parameters, settings.filter.members);
        let (slots, layers) = layer_slots(list);
        let mut parameters = Self {
            settings,
            names: list.iter().map(|parameter| parameter.name.clone()).collect(),
            departures: Ensemble::zeros((list.len(), members)),
            slots,
            layers: vec![Ensemble::zeros((if layers > 0 { cells } else { 0 }, members)); layers],
        };
        parameters.add_noise(0, |parameter| parameter.sd);
        parameters
    }

    fn add_noise(&mut self, step: usize, spread: impl Fn(&Parameter) -> f64) {
        let members = self.departures.ncols();
        let rows = self.settings.parameters.iter().zip(flat_mut(&mut self.departures).chunks_mut(members));
        for (index, (parameter, departures)) in
            rows.enumerate().filter(|(_, (parameter, _))| spread(parameter) > 0.0)
        {
            let draw = Key::new(self.settings.seed, Purpose::Parameters, step).stream(0, index);
            let mut noise: Vec<f64> = std::iter::repeat_with(draw).take(members).collect();
            centre(&mut noise);
            add_scaled(departures, parameter.departure_of(spread(parameter)), &noise);
        }
    }

    pub(super) fn drift(&mut self, step: usize) {
        let root = self.settings.clock.step.sqrt();
        self.add_noise(step, |parameter| parameter.drift * root);
    }

    /// Parameters × members.
    pub(super) fn values(&self) -> Ensemble {
        let mut values = self.departures.clone();
        for (parameter, mut members) in self.settings.parameters.iter().zip(values.rows_mut()) {
            members.mapv_inplace(|departure| {
                if parameter.positive { parameter.mean * departure.exp() } else { parameter.mean + departure }
            });
        }
        values
    }

    pub(super) fn moments(&self) -> Vec<Moments> {
        moments(&self.values())
    }

    /// Inflation takes none beyond its prior spread.
    pub(super) fn inflate(&mut self, inflation: f64, reached: &[bool]) {
        for (index, parameter) in self.settings.parameters.iter().enumerate() {
            let (members, ceiling) =
                (self.departures.slice_mut(s![index..=index, ..]), parameter.departure_of(parameter.sd));
            inflate(members, inflation, |_| ceiling, |_| parameter.home.is_none_or(|home| reached[home]));
        }
    }

    pub(super) fn fill_layers(&mut self, share: &Share) {
        let own = share.own();
        self.layers.iter_mut().for_each(|layer| layer.fill(0.0));
        for (index, (parameter, &slot)) in self.settings.parameters.iter().zip(&self.slots).enumerate() {
            let (layer, departures) = (&mut self.layers[slot], row(&self.departures, index));
            match parameter.home {
                None => for_rows(layer, |_, members| members.copy_from_slice(departures)),
                Some(home) if own.contains(&home) => {
                    layer.row_mut(home - own.start).assign(&ndarray::aview1(departures))
                }
                Some(_) => {}
            }
        }
    }

    pub(super) fn read_layers(&mut self, share: &Share, reached: &[bool]) -> Result<()> {
        let count = reached.iter().filter(|&&reached| reached).count();
        let weights: Vec<f64> = reached.iter().map(|&reached| f64::from(reached) / count as f64).collect();
        let one = |cell: usize| Span { first: cell, weights: vec![1.0] };
        let everywhere = if count > 0 { Span::trimmed(0, &weights) } else { one(0) };
        for (slot, layer) in self.layers.iter().enumerate() {
            let held: Vec<usize> = (0..self.slots.len()).filter(|&index| self.slots[index] == slot).collect();
            let span =
                |&index: &usize| self.settings.parameters[index].home.map_or_else(|| everywhere.clone(), one);
            let analysed = share.sums(layer, &held.iter().map(span).collect::<Vec<_>>())?;
            for (&index, members) in held.iter().zip(analysed.rows()) {
                self.departures.row_mut(index).assign(&members);
            }
        }
        Ok(())
    }
}
