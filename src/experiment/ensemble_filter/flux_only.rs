//! The flux-only mode of Feng et al. (2009). No analysis touches the concentration: each member's is what the
//! model makes of its sources in the lag window, from one mean state, the anchor, at the window's start.

use super::{EnsembleFilter, Motion};
use crate::Result;
use crate::ensemble::{Ensemble, flat, for_rows, from_flat, row_means};
use crate::experiment::Settings;
use crate::team::Share;

pub(super) fn first_anchor(settings: &Settings, share: &Share) -> Ensemble {
    from_flat(settings.state.mean.on(settings.grid(), settings.clock.start)[share.own()].to_vec(), 1)
}

impl EnsembleFilter<'_> {
    /// Runs every member from the anchor to the end of step `last`.
    fn run_from_anchor(&mut self, last: usize) -> Result<()> {
        let Motion::FluxOnly(anchor) = &self.motion else { return Ok(()) };
        for_rows(&mut self.members.state, |cell, members| members.fill(flat(anchor)[cell]));
        (self.settings.lags().settled(self.step - 1) + 1..=last).try_for_each(|step| self.advance(step))
    }

    pub(super) fn run_through_window(&mut self) -> Result<()> {
        self.run_from_anchor(self.step)
    }

    /// Takes the anchor past the steps that have just settled.
    pub(super) fn move_anchor(&mut self) -> Result<()> {
        let settling = self.settings.lags().settling(self.step);
        if settling.is_empty() || !matches!(self.motion, Motion::FluxOnly(_)) {
            return Ok(());
        }
        let analysis = self.members.state.clone();
        self.run_from_anchor(*settling.end())?;
        self.motion = Motion::FluxOnly(row_means(&std::mem::replace(&mut self.members.state, analysis)));
        Ok(())
    }
}
