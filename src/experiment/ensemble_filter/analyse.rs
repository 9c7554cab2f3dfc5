//! One step's update of an ensemble that the ranks hold in parts.

use super::ceilings::Ceilings;
use super::coupling::Coupling;
use super::reach::Reach;
use super::{EnsembleFilter, flux_only, likelihood, pooling};
use crate::analysis::inflation::adapt;
use crate::analysis::{Draws, Evidence, Forecast, Locality, Part, margin};
use crate::diagnostics::Variable;
use crate::ensemble::{Ensemble, Moments, flat, flat_mut, moments, resize};
use crate::experiment::estimator::{Assimilated, Estimator};
use crate::experiment::likelihood::LogLikelihood;
use crate::experiment::members::{Fields, Members};
use crate::observation::{Observation, Verdict};
use crate::{Error, Result};

/// A state this many times larger than the observations, when an analysis fails, has blown up.
const WILD: f64 = 1e6;

pub(super) fn assimilate(
    filter: &mut EnsembleFilter,
    observations: &[Observation],
    verdicts: &[Verdict],
) -> Result<Assimilated> {
    let used: Vec<usize> = (0..verdicts.len()).filter(|&index| verdicts[index] == Verdict::Used).collect();
    let Some(mut update) = filter.update.take_if(|_| !used.is_empty()) else {
        let forecast = filter.predict(observations)?;
        let log_likelihood = log_likelihood(filter, observations, &filter.predicted, &used)?;
        return Ok(Assimilated { forecast, log_likelihood, pi_fallbacks: 0 });
    };
    let step = filter.step;
    let inflation = filter.inflation();
    let mut meeting = Meeting::new(filter, observations, &used);
    let counted = update.assimilate(&mut meeting, inflation, Draws::Step(step));
    meeting.read_copies();
    meeting.couple(1.0);
    let mut assimilated = meeting.assimilated;
    filter.update = Some(update);
    let pi_fallbacks = counted.map_err(|error| explain(filter, error, observations))?;

    if filter.settings.format_1 {
        let positions: Vec<f64> = used.iter().map(|&index| observations[index].position).collect();
        pooling::pool_regions(filter, &positions)?;
    }
    filter.members_and_witnesses().try_for_each(|members| flux_only::run_through_window(members, step))?;
    filter.members.check(step)?;
    adapt_inflation(filter, observations, &assimilated.forecast, &used);
    assimilated.pi_fallbacks =
        filter.members.share.team.join(vec![pi_fallbacks[0] as f64])?.iter().sum::<f64>() as usize;
    Ok(assimilated)
}

/// Sets the next step's inflation, if it is adaptive, from each observation's inflated `forecast`.
pub(super) fn adapt_inflation(
    filter: &mut EnsembleFilter,
    observations: &[Observation],
    forecast: &[Moments],
    used: &[usize],
) {
    if filter.settings.filter.adaptive_inflation {
        let evidence = used.iter().map(|&index| {
            let Observation { value, error, .. } = observations[index];
            let Moments { mean, variance } = forecast[index];
            (((value - mean) / error).powi(2), variance / (error * error))
        });
        filter.inflation[[0, 0]] = adapt(filter.inflation(), evidence);
    }
}

/// `predicted` holds this rank's share of `observations`.
pub(super) fn log_likelihood(
    filter: &EnsembleFilter,
    observations: &[Observation],
    predicted: &Ensemble,
    used: &[usize],
) -> Result<LogLikelihood> {
    let own = filter.members.share_of(observations).own();
    let used: Vec<usize> =
        used.iter().filter(|index| own.contains(index)).map(|index| index - own.start).collect();
    let (blocks, terms) = likelihood::by_block(filter.settings, &observations[own], predicted, &used);
    Ok(LogLikelihood { sum: filter.members.share.team.gather(blocks)?.iter().sum(), terms })
}

/// Says at which step an analysis broke down and, if a wild member is the cause, which.
pub(super) fn explain(filter: &EnsembleFilter, error: Error, observations: &[Observation]) -> Error {
    let Error::Numerical(problem) = error else { return error };
    let scale = observations
        .iter()
        .map(|one| one.value.abs() + one.error)
        .fold(filter.settings.state.sd.peak(), f64::max);
    let members = filter.members.state.ncols();
    match flat(&filter.members.state).iter().enumerate().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs())) {
        Some((at, &value)) if value.abs() > WILD * scale => {
            filter.members.divergence(filter.step, Variable::State, (at / members, at % members, value))
        }
        _ => Error::Numerical(format!("step {}: {problem}", filter.step)),
    }
}

/// The filter's forecast as it meets one step's observations.
struct Meeting<'f, 'a> {
    filter: &'f mut EnsembleFilter<'a>,
    observations: &'f [Observation],
    /// Indices into `observations`.
    used: &'f [usize],
    /// Those of them that this rank needs, and their positions.
    wanted: Vec<usize>,
    positions: Vec<f64>,
    /// Where each wanted one stands among the used, unless all are wanted.
    numbers: Option<Vec<usize>>,
    reach: Reach,
    /// The rows of the parameters' analysis: the members', then any witnesses'.
    copies: Vec<Ensemble>,
    ceilings: Ceilings,
    /// Between the prediction and the end of the analysis, where the source's regions are analysed apart.
    coupling: Option<Coupling>,
    assimilated: Assimilated,
}

impl<'f, 'a> Meeting<'f, 'a> {
    fn new(filter: &'f mut EnsembleFilter<'a>, observations: &'f [Observation], used: &'f [usize]) -> Self {
        let settings = filter.settings;
        let share = &filter.members.share;
        let accepted: Vec<&Observation> = used.iter().map(|&index| &observations[index]).collect();
        let mut reach = Reach::new(settings, &accepted, &filter.regions, share.own());
        let localised = settings.filter.localisation.filter(|_| share.team.size > 1);
        let numbers = localised.map(|localisation| {
            let near =
                |&number: &usize| is_within(&filter.members, localisation.radius, accepted[number].position);
            let mut numbers: Vec<usize> = (0..used.len()).filter(near).chain(reach.needed()).collect();
            numbers.sort_unstable();
            numbers.dedup();
            reach.renumber(&numbers);
            numbers
        });
        let wanted = numbers
            .as_ref()
            .map_or_else(|| used.to_vec(), |numbers| numbers.iter().map(|&at| used[at]).collect());
        let ceilings =
            if filter.inflation() == 1.0 { Ceilings::default() } else { Ceilings::at(settings, filter.step) };
        let copy = |members: &mut Members| reach.copies_of(&members.parameters.departures);
        Self {
            copies: filter.members_and_witnesses().map(copy).collect(),
            positions: wanted.iter().map(|&index| observations[index].position).collect(),
            filter,
            observations,
            used,
            wanted,
            numbers,
            reach,
            ceilings,
            coupling: None,
            assimilated: Assimilated::default(),
        }
    }

    /// Takes the regions' part out of the concentrations, or with a `sign` of 1 puts it back.
    fn couple(&mut self, sign: f64) {
        let frozen = self.filter.frozen.is_some();
        if let Some(coupling) = &self.coupling {
            self.filter.members_and_witnesses().for_each(|members| coupling.add(sign, members, frozen));
        }
    }

    /// Sets each parameter to the mean of its copies.
    fn read_copies(&mut self) {
        for (members, copies) in self.filter.members_and_witnesses().zip(&self.copies) {
            self.reach.read_copies(copies, &mut members.parameters.departures);
        }
    }

    /// Turns this rank's share of the predictions into the rows of the wanted observations.
    fn keep_wanted(&self, predicted: &mut Ensemble) -> Result<()> {
        if self.filter.members.share.team.size > 1 {
            *predicted = self.filter.members.share_of(self.observations).fetch(predicted, &self.wanted)?;
            return Ok(());
        }
        let columns = predicted.ncols();
        for (to, &from) in self.wanted.iter().enumerate().filter(|&(to, &from)| to != from) {
            flat_mut(predicted).copy_within(from * columns..(from + 1) * columns, to * columns);
        }
        resize(predicted, self.wanted.len());
        Ok(())
    }
}

/// Whether `position` lies within `radius` of this rank's cells, or of the anchors that they need.
fn is_within(members: &Members, radius: f64, position: f64) -> bool {
    let grid = members.settings.grid();
    let (own, margin) = (members.share.own(), margin(members.settings.filter.stride));
    let centres =
        &grid.centres()[own.start.saturating_sub(margin)..own.end.saturating_add(margin).min(grid.cells())];
    let (Some(low), Some(high)) = (centres.first(), centres.last()) else { return false };
    let period = grid.period().unwrap_or(0.0);
    [-period, 0.0, period].iter().any(|lap| (low - radius..=high + radius).contains(&(position + lap)))
}

/// The fields of some variables as one part: first the current ones, and then the earlier ones.
fn in_order<'a>(
    variables: impl IntoIterator<Item = Fields<'a>>,
) -> (Vec<ndarray::ArrayViewMut2<'a, f64>>, usize) {
    let (current, earlier): (Vec<_>, Vec<_>) =
        variables.into_iter().map(|fields| (fields.current, fields.earlier)).unzip();
    let count = current.iter().map(Vec::len).sum();
    (current.into_iter().chain(earlier).flatten().map(|field| field.view_mut()).collect(), count)
}

impl Forecast for Meeting<'_, '_> {
    /// The fields by cell; the source apart, where its regions have analyses of their own; the parameters.
    fn parts(&mut self) -> Vec<Part<'_>> {
        let EnsembleFilter { settings, members, witnesses, frozen, sums, regions, .. } = &mut *self.filter;
        let settings = *settings;
        let grid = settings.grid();
        let own = members.share.own();
        let first = own.start;
        let ceilings = &self.ceilings;
        let frozen = frozen.is_some();

        let [state, mut source] = members.fields(frozen);
        // The sums come last, because they have no witnesses.
        source.earlier.extend(sums.0.values_mut().filter(|_| !frozen));
        let [witnessed_state, witnessed_source] =
            witnesses.as_mut().map(|all| all.fields(frozen)).unwrap_or_default();
        let part = |fields: Vec<_>, witnessed: Vec<_>, states: usize, locality| {
            let (fields, current) = in_order(fields);
            let ceiling = move |field: usize, row: usize| match field.checked_sub(states) {
                None => ceilings.state,
                Some(0) => ceilings.control[first + row],
                Some(_) => ceilings.cycle[first + row],
            };
            Part { fields, witnesses: in_order(witnessed).0, current, locality, ceiling: Box::new(ceiling) }
        };
        let by_cell = settings.filter.locality(grid.centres(), &self.positions, grid.period()).of_cells(own);
        let states = state.current.len();
        let mut parts = Vec::new();
        if regions.is_empty() {
            parts.push(part(vec![state, source], vec![witnessed_state, witnessed_source], states, by_cell));
        } else {
            parts.extend((states > 0).then(|| part(vec![state], vec![witnessed_state], states, by_cell)));
            parts.push(part(vec![source], vec![witnessed_source], 0, Locality::Zones(&self.reach.zones)));
        }

        let Reach { copied, near_copies, .. } = &self.reach;
        if !copied.is_empty() {
            let locality =
                settings.filter.localisation.map_or(Locality::Global, |_| Locality::Listed(near_copies));
            let ceiling = move |_, row: usize| ceilings.of_parameter(&settings.parameters[copied[row]]);
            let mut fields: Vec<_> = self.copies.iter_mut().map(|copies| copies.view_mut()).collect();
            parts.push(Part {
                witnesses: fields.split_off(1),
                fields,
                current: 1,
                locality,
                ceiling: Box::new(ceiling),
            });
        }
        parts
    }

    fn predict(&mut self, inflation: f64, evidence: &mut Evidence) -> Result<()> {
        if inflation != 1.0 {
            self.read_copies();
            flux_only::run_through_window(&mut self.filter.members, self.filter.step)?;
        }
        let filter = &*self.filter;
        filter.members.predict(self.observations, &mut evidence.predicted)?;
        let (team, own) = (&filter.members.share.team, moments(&evidence.predicted));
        self.assimilated.forecast =
            if filter.settings.filter.adaptive_inflation { team.join(own) } else { team.gather(own) }?;
        self.assimilated.log_likelihood =
            log_likelihood(filter, self.observations, &evidence.predicted, self.used)?;
        self.keep_wanted(&mut evidence.predicted)?;
        if let Some(witnesses) = &filter.witnesses {
            witnesses.predict(self.observations, &mut evidence.witnesses)?;
            self.keep_wanted(&mut evidence.witnesses)?;
            evidence.probes = evidence.witnesses.ncols() - witnesses.drawn.count;
        }
        evidence.values = self.wanted.iter().map(|&index| self.observations[index].value).collect();
        evidence.errors = self.wanted.iter().map(|&index| self.observations[index].error).collect();
        evidence.numbers = self.numbers.take();
        let EnsembleFilter { members, frozen, regions, .. } = &mut *self.filter;
        self.coupling = (!regions.is_empty()).then(|| Coupling::of(members, frozen.is_some()));
        self.couple(-1.0);
        Ok(())
    }
}
