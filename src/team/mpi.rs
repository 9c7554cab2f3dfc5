//! The link between the ranks of an MPI job.

use super::{Link, Team};
use crate::{Error, Result};
use mpi::Threading;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Source};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

/// Sent in place of a message's length by a rank that has failed.
const FAILED: i64 = -1;

/// MPI counts in 32 bits, so longer messages go in pieces of this many numbers.
const PIECE: usize = 1 << 28;

#[derive(Default)]
struct World {
    sent: AtomicU64,
    /// The lowest rank that failed, once all have heard of it.
    culprit: OnceLock<usize>,
}

impl World {
    /// Tells each rank how many numbers are coming, and learns the same from each.
    fn announce(&self, lengths: &[i64]) -> Option<Vec<i64>> {
        if self.culprit.get().is_some() {
            return None;
        }
        let mut incoming = vec![0; lengths.len()];
        SimpleCommunicator::world().all_to_all_into(lengths, &mut incoming[..]);
        self.sent.fetch_add(8 * (lengths.len() as u64 - 1), Ordering::Relaxed);
        match incoming.iter().position(|&length| length == FAILED) {
            Some(rank) => self.culprit.set(rank).ok().and(None),
            None => Some(incoming),
        }
    }
}

impl Link for World {
    fn exchange(&self, mut outgoing: Vec<Vec<f64>>) -> Result<Vec<Vec<f64>>> {
        let world = SimpleCommunicator::world();
        let own = world.rank() as usize;
        let lengths: Vec<i64> = outgoing.iter().map(|message| message.len() as i64).collect();
        let lengths =
            self.announce(&lengths).ok_or_else(|| Error::Interrupted("another rank failed".into()))?;
        let kept = std::mem::take(&mut outgoing[own]);
        let buffer =
            |(rank, &length): (usize, &i64)| vec![0.0; if rank == own { 0 } else { length as usize }];
        let mut incoming: Vec<Vec<f64>> = lengths.iter().enumerate().map(buffer).collect();
        mpi::request::scope(|scope| {
            let mut requests = Vec::new();
            for (rank, message) in outgoing.iter().enumerate() {
                let peer = world.process_at_rank(rank as i32);
                requests.extend(message.chunks(PIECE).map(|piece| peer.immediate_send(scope, piece)));
                self.sent.fetch_add(8 * message.len() as u64, Ordering::Relaxed);
            }
            for (rank, message) in incoming.iter_mut().enumerate() {
                for piece in message.chunks_mut(PIECE) {
                    world.process_at_rank(rank as i32).receive_into(piece);
                }
            }
            requests.into_iter().for_each(|request| request.wait_without_status());
        });
        incoming[own] = kept;
        Ok(incoming)
    }

    fn bytes_sent(&self) -> u64 {
        self.sent.load(Ordering::Relaxed)
    }
}

/// See [`Team::work_together`]. Only the thread that calls this may use the team.
pub(super) fn work_together(work: impl FnOnce(Team) -> Result<()>) -> (Result<()>, bool) {
    let Some((universe, _)) = mpi::initialize_with_threading(Threading::Funneled) else {
        return (Err(Error::Numerical("MPI was started twice".into())), true);
    };
    let (world, link) = (universe.world(), Arc::new(World::default()));
    let (rank, size) = (world.rank() as usize, world.size() as usize);
    let team = Team { rank, size, link: Some(link.clone()) };
    // A rank that panics may be anywhere in the protocol, so nothing but an abort is safe.
    let outcome = catch_unwind(AssertUnwindSafe(|| work(team))).unwrap_or_else(|_| world.abort(1));
    link.announce(&vec![if outcome.is_err() { FAILED } else { 0 }; size]);
    let Some(&culprit) = link.culprit.get() else { return (outcome, false) };
    // Only the culprit fails, so that mpirun returns its status and cannot cut off its message.
    (if rank == culprit { outcome } else { Ok(()) }, rank == culprit)
}
