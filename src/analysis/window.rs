//! The smoother's lag window: which earlier steps are still being corrected, and a store for them.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};

/// Steps in slots of `width`, within which the smoothed variable's control is constant. A slot is corrected
/// until `lag` steps after its last. Slots count from 0 and steps from 1.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Lags {
    pub lag: usize,
    pub width: usize,
    pub steps: usize,
}

impl Lags {
    pub(crate) fn slot_of(self, step: usize) -> usize {
        (step - 1) / self.width
    }

    pub(crate) fn opens_slot(self, step: usize) -> bool {
        (step - 1).is_multiple_of(self.width)
    }

    /// How many steps have their final estimate once `step` is analysed.
    pub(crate) fn settled(self, step: usize) -> usize {
        if step == self.steps { step } else { step.saturating_sub(self.lag) / self.width * self.width }
    }

    /// The steps that get their final estimate from the analysis of `step`.
    pub(crate) fn settling(self, step: usize) -> RangeInclusive<usize> {
        self.settled(step - 1) + 1..=self.settled(step)
    }

    /// The earlier slots that the step after `step` corrects.
    pub(crate) fn held_after(self, step: usize) -> Range<usize> {
        if step == self.steps { 0..0 } else { self.settled(step) / self.width..step / self.width }
    }

    /// The most slots that are held at once.
    pub(crate) fn depth(self) -> usize {
        self.lag.min(self.steps - 1).div_ceil(self.width).min((self.steps - 1) / self.width)
    }
}

/// Numbered layers that come and go. A new one is offered the memory of one that left.
#[derive(Clone)]
pub(crate) struct Window<T>(pub BTreeMap<usize, T>);

impl<T> Default for Window<T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T> Window<T> {
    /// Keeps just the layers with these ascending numbers, and makes those that are missing.
    pub(crate) fn hold(
        &mut self,
        numbers: impl IntoIterator<Item = usize>,
        mut make: impl FnMut(Option<T>) -> T,
    ) {
        let numbers: Vec<usize> = numbers.into_iter().collect();
        let leaving: Vec<usize> =
            self.0.keys().copied().filter(|held| numbers.binary_search(held).is_err()).collect();
        let mut spare: Vec<T> = leaving.iter().filter_map(|number| self.0.remove(number)).collect();
        for number in numbers {
            self.0.entry(number).or_insert_with(|| make(spare.pop()));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_step_settles_once_after_its_lag_and_is_held_until_then() {
        for (lag, width, steps) in
            [(0, 1, 5), (3, 1, 9), (20, 1, 5), (0, 4, 10), (5, 3, 17), (6, 3, 18), (2, 9, 4)]
        {
            let lags = Lags { lag, width, steps };
            let settled: Vec<usize> = (1..=steps).flat_map(|step| lags.settling(step)).collect();
            assert_eq!(settled, (1..=steps).collect::<Vec<_>>());
            for step in 1..=steps {
                assert!(lags.held_after(step).len() <= lags.depth());
                for earlier in lags.settling(step) {
                    assert_eq!(step, (earlier.next_multiple_of(width) + lag).min(steps));
                    let slot = lags.slot_of(earlier);
                    assert!(slot == lags.slot_of(step) || lags.held_after(step - 1).contains(&slot));
                }
            }
        }
    }
}
