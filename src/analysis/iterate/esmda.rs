//! The ensemble smoother with multiple data assimilation (Emerick and Reynolds 2013).
//!
//! It makes n analyses of the same observations, each with n times their error's variance, and runs the model again
//! between them. A scheme that does not iterate is the case n = 1.

use super::ObservedValues;
use super::survivors::{Survivors, following_witnesses, unfailed_columns};
use crate::Result;
use crate::analysis::{Draws, Evidence, Filter};
use crate::ensemble::{Ensemble, keep_columns};

/// The members and the witnesses that the passes correct.
pub(crate) trait Correctable {
    /// Keeps just the members in these ascending `columns`.
    fn keep_members(&mut self, columns: &[usize]);

    /// Keeps just the witnesses in these ascending `columns`, of which there may be none.
    fn keep_witnesses(&mut self, columns: &[usize]);

    /// Makes one linear analysis of both.
    fn correct(&mut self, evidence: Evidence, draws: Draws) -> Result<()>;
}

/// Members and witnesses that can also be run through their model. A run gives observations × the columns that are
/// left, with NaN in a column that has failed in a way that its predictions do not show.
pub(crate) trait Runnable: Correctable {
    fn run_members(&mut self) -> Result<Ensemble>;

    /// It is called only while some witnesses are left.
    fn run_witnesses(&mut self) -> Result<Ensemble>;
}

/// The passes over one set of observations.
pub(crate) struct Passes<'a> {
    pub filter: &'a Filter,
    pub measured: ObservedValues<'a>,
    pub survivors: &'a mut Survivors,
}

impl Passes<'_> {
    fn count(&self) -> usize {
        if self.filter.algorithm.iterates() { self.filter.most_iterations() } else { 1 }
    }

    /// Makes all passes. `predicted` comes from the prior's members, and the result from the corrected ones.
    pub(crate) fn solve(&mut self, ensemble: &mut dyn Runnable, mut predicted: Ensemble) -> Result<Ensemble> {
        for pass in 1..=self.count() {
            let witnessed = match self.survivors.witnesses.left() {
                0 => Ensemble::zeros((predicted.nrows(), 0)),
                _ => ensemble.run_witnesses()?,
            };
            self.assimilate(pass, ensemble, predicted, witnessed)?;
            predicted = ensemble.run_members()?;
        }
        self.drop_failed_members(ensemble, &mut predicted)?;
        Ok(predicted)
    }

    /// Makes one `pass`, counted from 1, from the predictions of the members and of the witnesses. If too few members
    /// are left, nothing has changed.
    pub(crate) fn assimilate(
        &mut self,
        pass: usize,
        ensemble: &mut dyn Correctable,
        mut predicted: Ensemble,
        mut witnessed: Ensemble,
    ) -> Result<()> {
        self.drop_failed_members(ensemble, &mut predicted)?;
        let kept = unfailed_columns(witnessed.view(), self.measured);
        self.keep_witnesses(ensemble, &kept);
        keep_columns(&mut witnessed, &kept);
        let evidence = self.measured.evidence(predicted, witnessed);
        ensemble.correct(evidence, Draws::Pass { pass, passes: self.count() })
    }

    /// Drops the members that failed in the run that gave `predicted`, and their columns of it.
    fn drop_failed_members(
        &mut self,
        ensemble: &mut dyn Correctable,
        predicted: &mut Ensemble,
    ) -> Result<()> {
        let members = predicted.ncols();
        let kept = self.survivors.drop_failed(predicted, self.measured, self.filter)?;
        if kept.len() < members {
            ensemble.keep_members(&kept);
        }
        Ok(())
    }

    /// Runs the witnesses after the last pass, and drops those that have not followed the members, whose predictions
    /// are `predicted`. A linear problem has no need of it.
    pub(crate) fn drop_stray_witnesses(
        &mut self,
        ensemble: &mut dyn Runnable,
        predicted: &Ensemble,
    ) -> Result<()> {
        if self.survivors.witnesses.left() > 0 {
            let following = following_witnesses(ensemble.run_witnesses()?.view(), predicted, self.measured);
            self.keep_witnesses(ensemble, &following);
        }
        Ok(())
    }

    /// Drops all witnesses but those in these ascending `columns`.
    pub(crate) fn keep_witnesses(&mut self, ensemble: &mut dyn Correctable, columns: &[usize]) {
        if columns.len() < self.survivors.witnesses.left() {
            self.survivors.witnesses.keep(columns);
            ensemble.keep_witnesses(columns);
        }
    }
}
