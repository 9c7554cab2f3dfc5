//! The processes that share a run: one by default, or the ranks of an MPI job.
//!
//! All traffic goes through one collective call, [`Link::exchange`], which also carries word of a failure.
//! A rank that fails therefore never leaves the others waiting.

mod launcher;
pub(crate) mod machine;
#[cfg(feature = "mpi")]
mod mpi;
mod relay;
mod share;
mod sums;

pub(crate) use share::Share;

use crate::Result;
use launcher::Launch;
use machine::Neighbours;
use std::sync::Arc;

/// A connection to the other ranks.
pub(crate) trait Link: Send + Sync {
    /// Sends one message to each rank and returns the one from each. Fails if any rank has failed.
    fn exchange(&self, outgoing: Vec<Vec<f64>>) -> Result<Vec<Vec<f64>>>;

    /// The bytes that this rank has sent to others.
    fn bytes_sent(&self) -> u64;
}

/// This process and its peers. Every rank must make the same calls in the same order, and none after it has failed.
#[derive(Clone)]
pub(crate) struct Team {
    pub rank: usize,
    pub size: usize,
    /// Those that draw on the same memory.
    pub neighbours: Neighbours,
    link: Option<Arc<dyn Link>>,
}

impl Team {
    pub(crate) fn solo() -> Self {
        Self { rank: 0, size: 1, neighbours: Neighbours::NONE, link: None }
    }

    /// Runs `work` on this rank of the job that started the process, if any. Returns how the job ended,
    /// and whether this rank is the one to say so.
    pub(crate) fn work_together(work: impl FnOnce(Self) -> Result<()>) -> (Result<()>, bool) {
        let launch = Launch::of_this_process();
        #[cfg(feature = "mpi")]
        if launch != Launch::Alone {
            return mpi::work_together(&launch, mpi::PIECE, work);
        }
        // Every rank says why it stops, since a launcher may end the others as soon as one has failed.
        let reason =
            "this enflux was built without MPI; build it with `--features mpi`, or start one process";
        (launch.require_alone(reason).and_then(|()| work(Self::solo())), true)
    }

    /// Whether this rank speaks and writes for all.
    pub(crate) fn leads(&self) -> bool {
        self.rank == 0
    }

    pub(crate) fn bytes_sent(&self) -> u64 {
        self.link.as_ref().map_or(0, |link| link.bytes_sent())
    }

    pub(crate) fn exchange(&self, outgoing: Vec<Vec<f64>>) -> Result<Vec<Vec<f64>>> {
        match &self.link {
            Some(link) if self.size > 1 => link.exchange(outgoing),
            _ => Ok(outgoing),
        }
    }

    /// Every rank's `items`, joined in the order of the ranks.
    pub(crate) fn join<T: Numbers>(&self, items: Vec<T>) -> Result<Vec<T>> {
        self.send(items, self.size)
    }

    /// The same on the leading rank, and nothing on the others.
    pub(crate) fn gather<T: Numbers>(&self, items: Vec<T>) -> Result<Vec<T>> {
        self.send(items, 1)
    }

    /// To the first `ranks` ranks.
    fn send<T: Numbers>(&self, items: Vec<T>, ranks: usize) -> Result<Vec<T>> {
        if self.size == 1 {
            return Ok(items);
        }
        let mut outgoing = vec![items.into_iter().flat_map(T::to_numbers).collect(); ranks];
        outgoing.resize(self.size, Vec::new());
        self.receive(outgoing)
    }

    /// Sends each rank the items that `for_rank` names, and joins those that arrive in the order of the ranks.
    pub(crate) fn deal<T: Numbers, I: Iterator<Item = T>>(
        &self,
        for_rank: impl Fn(usize) -> I,
    ) -> Result<Vec<T>> {
        self.receive((0..self.size).map(|rank| for_rank(rank).flat_map(T::to_numbers).collect()).collect())
    }

    fn receive<T: Numbers>(&self, outgoing: Vec<Vec<f64>>) -> Result<Vec<T>> {
        let messages = self.exchange(outgoing)?;
        let mut joined = Vec::with_capacity(messages.iter().map(Vec::len).sum::<usize>() / T::COUNT);
        messages
            .iter()
            .for_each(|message| joined.extend(message.chunks_exact(T::COUNT).map(T::from_numbers)));
        Ok(joined)
    }

    /// What `make` gives on the leading rank.
    pub(crate) fn ask_leader(&self, make: impl FnOnce() -> Result<Vec<f64>>) -> Result<Vec<f64>> {
        self.join(if self.leads() { make()? } else { Vec::new() })
    }

    /// The leading rank's number of threads, for work that all ranks must cut alike.
    pub(crate) fn threads(&self) -> Result<usize> {
        Ok(self.ask_leader(|| Ok(vec![rayon::current_num_threads() as f64]))?[0] as usize)
    }

    /// Returns once all ranks have come this far, and fails if any has failed.
    pub(crate) fn wait(&self) -> Result<()> {
        self.any(false).map(drop)
    }

    /// Every rank's `text`, in the order of the ranks.
    pub(crate) fn join_text(&self, text: &str) -> Result<Vec<String>> {
        let messages = self.exchange(vec![text.bytes().map(f64::from).collect(); self.size])?;
        let bytes = |message: &Vec<f64>| message.iter().map(|&byte| byte as u8).collect::<Vec<_>>();
        Ok(messages.iter().map(|message| String::from_utf8_lossy(&bytes(message)).into_owned()).collect())
    }

    /// Whether `flag` holds on any rank.
    pub(crate) fn any(&self, flag: bool) -> Result<bool> {
        Ok(!self.join(Vec::from_iter(flag.then_some(1.0)))?.is_empty())
    }
}

/// What can travel between ranks: a fixed count of numbers.
pub(crate) trait Numbers: Sized {
    const COUNT: usize;
    fn to_numbers(self) -> impl IntoIterator<Item = f64>;
    fn from_numbers(numbers: &[f64]) -> Self;
}

impl Numbers for f64 {
    const COUNT: usize = 1;

    fn to_numbers(self) -> impl IntoIterator<Item = f64> {
        [self]
    }

    fn from_numbers(numbers: &[f64]) -> Self {
        numbers[0]
    }
}

/// In halves, which are exact as `f64`.
impl Numbers for u64 {
    const COUNT: usize = 2;

    fn to_numbers(self) -> impl IntoIterator<Item = f64> {
        [(self >> 32) as u32, self as u32].map(f64::from)
    }

    fn from_numbers(numbers: &[f64]) -> Self {
        (numbers[0] as Self) << 32 | numbers[1] as Self
    }
}

impl<const COUNT: usize> Numbers for [f64; COUNT] {
    const COUNT: usize = COUNT;

    fn to_numbers(self) -> impl IntoIterator<Item = f64> {
        self
    }

    fn from_numbers(numbers: &[f64]) -> Self {
        std::array::from_fn(|index| numbers[index])
    }
}

#[cfg(test)]
pub(crate) mod tests;
