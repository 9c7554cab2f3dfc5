//! The link between the ranks of an MPI job.

use super::{Launch, Link, Neighbours, Team};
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
pub(super) const PIECE: usize = 1 << 28;

struct World {
    /// The most numbers that go in one call.
    piece: usize,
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
                requests.extend(message.chunks(self.piece).map(|piece| peer.immediate_send(scope, piece)));
                self.sent.fetch_add(8 * message.len() as u64, Ordering::Relaxed);
            }
            for (rank, message) in incoming.iter_mut().enumerate() {
                for piece in message.chunks_mut(self.piece) {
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

/// Refuses an MPI that allows no worker threads, or that did not find the ranks which the launcher started.
fn check_start(launch: &Launch, granted: Threading, ranks: usize) -> Result<()> {
    let no_threads = "this MPI library allows no threads beside it; build enflux with one that grants \
                      MPI_THREAD_FUNNELED, or start one process";
    Error::unless(granted >= Threading::Funneled, "MPI", no_threads)?;
    if ranks > 1 {
        return Ok(());
    }
    launch.require_alone(
        "MPI connects this one to no other; use the launcher of the MPI that enflux was built with, or give \
         srun its `--mpi` option",
    )
}

/// See [`Team::work_together`]. Only the thread that calls this may use the team.
pub(super) fn work_together(
    launch: &Launch,
    piece: usize,
    work: impl FnOnce(Team) -> Result<()>,
) -> (Result<()>, bool) {
    let Some((universe, granted)) = mpi::initialize_with_threading(Threading::Funneled) else {
        return (Err(Error::Numerical("MPI was started twice".into())), true);
    };
    let world = universe.world();
    let rank = world.rank() as usize;
    let size = world.size() as usize;
    let link = Arc::new(World { piece, sent: AtomicU64::new(0), culprit: OnceLock::new() });
    let team = Team { rank, size, neighbours: Neighbours::NONE, link: Some(link.clone()) };
    let checked_work = || {
        check_start(launch, granted, size)?;
        work(Team { neighbours: Neighbours::among(&team)?, ..team })
    };
    // A rank that panics may be anywhere in the protocol, so nothing but an abort is safe.
    let result = catch_unwind(AssertUnwindSafe(checked_work)).unwrap_or_else(|_| world.abort(1));
    link.announce(&vec![if result.is_err() { FAILED } else { 0 }; size]);
    let Some(&culprit) = link.culprit.get() else { return (result, false) };
    // Only the culprit fails, so that mpirun returns its status and cannot cut off its message.
    (if rank == culprit { result } else { Ok(()) }, rank == culprit)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_mpi_that_grants_no_threads_is_refused() {
        let launch = Launch::Several("PMI_SIZE=2".into());
        let message = check_start(&launch, Threading::Single, 2).unwrap_err().to_string();
        assert!(message.contains("MPI_THREAD_FUNNELED"), "{message}");
        for granted in [Threading::Funneled, Threading::Serialized, Threading::Multiple] {
            assert!(check_start(&launch, granted, 2).is_ok());
        }
    }

    /// Starts itself on three ranks, whose pieces are short.
    #[test]
    fn messages_longer_than_a_piece_arrive_whole_and_in_order() {
        const SHORT: usize = 1000;
        const DONE: &str = "this rank got every message";
        if std::env::var_os("OMPI_COMM_WORLD_SIZE").is_none() {
            let options = "--allow-run-as-root --oversubscribe --bind-to none --timeout 120 --mca pml ob1 \
                           --mca btl self,vader --mca mpi_yield_when_idle 1 -n 3";
            let output = std::process::Command::new("mpirun")
                .args(options.split(' '))
                .arg(std::env::current_exe().unwrap())
                .args(["--nocapture", "messages_longer_than_a_piece"])
                .output()
                .unwrap();
            let ranks_done = String::from_utf8_lossy(&output.stdout).matches(DONE).count();
            return assert!(output.status.success() && ranks_done == 3, "{output:?}");
        }
        let lengths = [[5, 0, SHORT - 1], [SHORT, 0, SHORT + 1], [3 * SHORT, 7 * SHORT + 13, 2 * SHORT]];
        let message = |from: usize, to: usize| -> Vec<f64> {
            (0..lengths[from][to]).map(|index| (100 * index + 10 * from + to) as f64).collect()
        };
        let (result, _) = work_together(&Launch::of_this_process(), SHORT, |team| {
            // A piece left over from the first round would spoil the second.
            for _ in 0..2 {
                let incoming = team.exchange((0..3).map(|to| message(team.rank, to)).collect())?;
                assert!(incoming.into_iter().eq((0..3).map(|from| message(from, team.rank))));
            }
            Ok(())
        });
        result.unwrap();
        println!("{DONE}");
    }
}
