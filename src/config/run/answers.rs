//! The tables that say what a run reports: `[score]`, `[totals]`, `[influence]` and `[output]`.

use crate::analysis::{Filter, FilterKey};
use crate::clock::Clock;
use crate::config::parse_value;
use crate::config::values::{Context, instant, number};
use crate::cycle::{Receptor, Storage};
use crate::diagnostics::{Periods, Totals};
use crate::error::suggest;
use crate::{Error, Result};
use serde::Deserialize;
use std::ops::RangeInclusive;
use toml::Value;

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ScoreTable {
    steps: Option<[usize; 2]>,
    lags: Option<Vec<usize>>,
    #[serde(default)]
    pub halves: usize,
}

impl ScoreTable {
    /// The steps and the lags that are scored.
    pub(super) fn read(&self, filter: &Filter, context: &Context) -> (RangeInclusive<usize>, Vec<usize>) {
        if self.lags.is_some() && !filter.algorithm.uses(FilterKey::Lag) {
            context.note(format!("ignored, as `{}` has no lag: score.lags", filter.name()));
        }
        let [first, last] = self.steps.unwrap_or([1, context.clock.steps]);
        (first..=last, self.lags.clone().unwrap_or_else(|| vec![filter.lag / 2]))
    }
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TotalsTable {
    pub factor: Option<f64>,
    unit: Option<String>,
    regions: Option<Value>,
    #[serde(alias = "periods")]
    period: Option<Value>,
}

impl TotalsTable {
    /// `unit` is the concentration's.
    pub(super) fn read(self, unit: Option<&str>, context: &Context) -> Result<Totals> {
        let factor = self.factor.unwrap_or(1.0);
        Error::unless_positive("totals.factor", factor)?;
        let regions = self
            .regions
            .as_ref()
            .map_or(Ok(Vec::new()), |regions| context.regions("totals.regions", regions))?;
        let of_source = unit.zip(context.clock.unit).map(|(unit, time)| format!("{unit}/{}", time.name()));
        let periods = periods(self.period.as_ref(), context.clock)?;
        let unit = self.unit.or(of_source.filter(|_| self.factor.is_none()));
        Totals::new((context.grid, context.clock), &periods, regions, (factor, unit))
    }
}

/// What `totals.period` says.
pub(in crate::config) fn periods(period: Option<&Value>, clock: &Clock) -> Result<Periods> {
    let key = "totals.period";
    let Some(period) = period else {
        return Ok(if clock.epoch.is_some() { Periods::Years } else { Periods::Whole });
    };
    let listed = |(index, [from, to]): (usize, &[Value; 2])| {
        let time = |value| instant(&format!("{key}[{index}]"), value, clock);
        Ok((time(from)?, time(to)?))
    };
    match (period.as_str(), number(period)) {
        (Some("year"), _) => Ok(Periods::Years),
        (Some("month"), _) => Ok(Periods::Months),
        (Some("all"), _) => Ok(Periods::Whole),
        (Some(other), _) => Err(Error::setting(
            key,
            format!("unknown name `{other}`; {}", suggest(other, ["year", "month", "all"])),
        )),
        (_, Some(length)) => Ok(Periods::Every(length)),
        _ => {
            let pairs: Vec<[Value; 2]> = parse_value(key, period.clone())?;
            pairs.iter().enumerate().map(listed).collect::<Result<_>>().map(Periods::Listed)
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct InfluenceTable {
    position: f64,
    time: Option<Value>,
}

impl InfluenceTable {
    pub(super) fn read(&self, context: &Context) -> Result<Receptor> {
        let clock = context.clock;
        let time =
            self.time.as_ref().map_or(Ok(clock.end()), |time| instant("influence.time", time, clock))?;
        let outside =
            format!("lies outside the run, {} to {}", clock.label(clock.start), clock.label(clock.end()));
        Error::unless(clock.locate(time).is_some(), "influence.time", &outside)?;
        Ok(Receptor { position: context.grid.require("influence.position", self.position)?, time })
    }
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct OutputTable {
    every: Option<usize>,
    #[serde(default)]
    members: bool,
    observations: Option<bool>,
    checkpoint_every: Option<usize>,
}

impl OutputTable {
    pub(super) fn read(
        &self,
        length_unit: Option<String>,
        filter: &Filter,
        context: &Context,
    ) -> Result<Storage> {
        let Self { every, members, observations, checkpoint_every } = *self;

        Error::unless(checkpoint_every != Some(0), "output.checkpoint_every", "must be at least 1")?;
        if members && !filter.algorithm.uses(FilterKey::Members) {
            context.note(format!("ignored, as `{}` has no ensemble: output.members", filter.name()));
        }
        Ok(Storage {
            every: every.unwrap_or(1),
            members,
            observations: observations.unwrap_or(true),
            checkpoint_every,
            length_unit,
        })
    }
}
