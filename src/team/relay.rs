//! Recurrences along rows that the ranks hold in parts, with the bits of one unbroken sweep.
//!
//! Every rank sweeps its own rows at once, from a guess of what the rank before it will hand over. It then sweeps again
//! from what that rank did hand over, until no rank has anything new to pass on. A recurrence that forgets its start
//! within one rank's rows needs one such round. One that never forgets needs a round for each rank.

use super::Share;
use crate::Result;

fn same_bits(first: &[f64], second: &[f64]) -> bool {
    first.iter().map(|value| value.to_bits()).eq(second.iter().map(|value| value.to_bits()))
}

impl Share {
    /// `sweep` takes what enters this rank's rows, and whether it has been over them before, and returns what leaves
    /// them. `entering` is right for the rank that starts, and a guess for the others.
    pub(crate) fn relay(
        &self,
        upward: bool,
        mut entering: Vec<f64>,
        mut sweep: impl FnMut(&[f64], bool) -> Vec<f64>,
    ) -> Result<()> {
        let team = &self.team;
        let mut leaving = sweep(&entering, false);
        let is_neighbour = |rank: &usize| !self.own().is_empty() && !self.of(*rank).is_empty();
        let below = (0..team.rank).rfind(is_neighbour);
        let above = (team.rank + 1..team.size).find(is_neighbour);
        let (before, next) = if upward { (below, above) } else { (above, below) };
        let mut is_new = team.size > 1;
        while is_new {
            let arrived = team.deal(|rank| leaving.iter().copied().filter(move |_| Some(rank) == next))?;
            is_new = false;
            if before.is_some() && !same_bits(&arrived, &entering) {
                entering = arrived;
                let again = sweep(&entering, true);
                is_new = next.is_some() && !same_bits(&again, &leaving);
                leaving = again;
            }
            is_new = team.any(is_new)?;
        }
        Ok(())
    }
}
