//! The source of one step, as a function of its control variable z. m is the prior mean.

use super::positive::{PositiveLink, softplus};
use crate::ensemble::{Ensemble, for_rows, row};

/// How the source follows from z.
pub(super) enum SourceLink {
    /// m
    Known,
    /// m + z
    Sum,
    /// m (1 + z)
    Factor,
    /// m exp z
    Exponential,
    /// b ln(1 + exp((m + z) / b)), which is m + z well above the cell's bend b.
    Softplus(Vec<f64>),
}

/// The source of one step in some consecutive cells, which count from the first of them, as a function of z.
pub(crate) struct Rates {
    /// The prior mean m in each cell.
    pub mean: Vec<f64>,
    pub(super) link: SourceLink,
}

impl Rates {
    /// A source that is known.
    pub(crate) fn given(mean: Vec<f64>) -> Self {
        Self { mean, link: SourceLink::Known }
    }

    /// The source for each unit of z, where it is linear in z.
    pub(crate) fn slope(&self, cell: usize) -> f64 {
        if matches!(self.link, SourceLink::Factor | SourceLink::Exponential) { self.mean[cell] } else { 1.0 }
    }

    /// Each cell's link, if the source is positive; else none.
    pub(crate) fn positive_links(&self) -> Vec<PositiveLink> {
        let means = self.mean.iter().copied();
        match &self.link {
            SourceLink::Exponential => means.map(|median| PositiveLink::LogNormal { median }).collect(),
            SourceLink::Softplus(bends) => {
                means.zip(bends).map(|(centre, &bend)| PositiveLink::Softplus { centre, bend }).collect()
            }
            SourceLink::Known | SourceLink::Sum | SourceLink::Factor => Vec::new(),
        }
    }

    /// Calls `take` with each of `targets` and the source that its member of `control` gives in `cell`.
    #[inline(always)]
    pub(crate) fn each(
        &self,
        cell: usize,
        control: &[f64],
        targets: &mut [f64],
        take: impl Fn(&mut f64, f64),
    ) {
        let mean = self.mean[cell];
        let slope = self.slope(cell);
        let pairs = targets.iter_mut().zip(control);
        match &self.link {
            SourceLink::Known => pairs.for_each(|(target, _)| take(target, mean)),
            SourceLink::Sum | SourceLink::Factor => {
                pairs.for_each(|(target, z)| take(target, mean + slope * z))
            }
            SourceLink::Exponential => pairs.for_each(|(target, z)| take(target, mean * z.exp())),
            SourceLink::Softplus(bends) => {
                pairs.for_each(|(target, z)| take(target, softplus(mean + z, bends[cell])));
            }
        }
    }

    /// The source of each member of `control`.
    pub(crate) fn of(&self, control: &Ensemble) -> Ensemble {
        let mut rates = Ensemble::zeros(control.dim());
        for_rows(&mut rates, |cell, rates| self.each(cell, row(control, cell), rates, |to, rate| *to = rate));
        rates
    }

    /// Adds to `state` what the source emits in `duration`. Without a `control` it is the mean.
    pub(crate) fn emit(&self, control: Option<&Ensemble>, duration: f64, state: &mut Ensemble) {
        for_rows(
            state,
            #[inline(always)]
            |cell, members| match control {
                Some(control) => self.each(cell, row(control, cell), members, |c, g| *c += duration * g),
                None => members.iter_mut().for_each(|c| *c += duration * self.mean[cell]),
            },
        );
    }

    /// Adds `share` times each member's departure from the prior mean to `sum`.
    pub(crate) fn add_departures(&self, control: &Ensemble, share: f64, sum: &mut Ensemble) {
        for_rows(
            sum,
            #[inline(always)]
            |cell, sums| {
                let mean = self.mean[cell];
                self.each(cell, row(control, cell), sums, |sum, rate| *sum += share * (rate - mean));
            },
        );
    }
}
