//! A run that goes on from a checkpoint of format 1 keeps that format's methods, since its stored numbers mean those.

use super::Settings;
use crate::prior::{Distribution, ParameterRole};
use std::sync::Arc;

impl Settings {
    /// The settings under which a checkpoint of format 1 was made: with no witnesses, one substep, totals from
    /// running sums, and that format's meaning of a positive source's and a positive parameter's stored numbers.
    pub(crate) fn in_format_1(mut self) -> Self {
        self.format_1 = true;
        self.filter.witnesses = Some(0);
        self.substeps = 1;
        self.twin.iter_mut().for_each(|twin| twin.substeps = 1);
        self.source.iter_mut().for_each(|source| source.bend = Some(source.bend_of_format_1(&self.clock)));
        for parameter in
            self.parameters.iter_mut().filter(|parameter| parameter.distribution != Distribution::Normal)
        {
            parameter.distribution = Distribution::AboutMedian;
        }
        if self.parameters.iter().any(|parameter| parameter.role == ParameterRole::PeriodMean) {
            self.parameters.retain(|parameter| parameter.role != ParameterRole::PeriodMean);
            Arc::make_mut(&mut self.network).take_means_as_instants(&self.clock);
        }
        self
    }

    /// What to do about the witnesses that such a run lacks; `None` for any other run.
    pub(crate) fn format_1_witness_remedy(&self) -> Option<&'static str> {
        self.format_1.then_some("start the run anew to get witnesses")
    }

    /// A caution if such a run averages the cells' analyses of a region or a parameter.
    pub(crate) fn format_1_caution(&self) -> Option<String> {
        let has_regions = self.source.as_ref().is_some_and(|source| !source.regions.is_empty());
        let pools = has_regions || self.parameters.iter().any(|parameter| parameter.cell.is_none());
        (self.format_1 && self.filter.localisation.is_some() && pools).then(|| {
            "the run began in a release that averages the cells' analyses of a region or a parameter, which dilutes \
             what they learn, and goes on so; run it anew"
                .to_owned()
        })
    }
}
