//! The processes that share a run: one by default, or the ranks of an MPI job.
//!
//! All traffic goes through one collective call, [`Link::exchange`], which also carries word of a failure.
//! A rank that fails therefore never leaves the others waiting.

pub(crate) mod machine;
#[cfg(feature = "mpi")]
mod mpi;
mod share;

pub(crate) use share::Share;

use crate::Result;
use std::sync::Arc;

/// A connection to the other ranks.
pub(crate) trait Link: Send + Sync {
    /// Sends one message to each rank and returns the one from each. Fails if any rank has failed.
    fn exchange(&self, outgoing: Vec<Vec<f64>>) -> Result<Vec<Vec<f64>>>;

    /// The bytes that this rank has sent to others.
    fn bytes_sent(&self) -> u64;
}

/// This process's place among its peers. Every rank must make the same calls in the same order.
#[derive(Clone)]
pub(crate) struct Team {
    pub rank: usize,
    pub size: usize,
    link: Option<Arc<dyn Link>>,
}

impl Team {
    pub(crate) fn solo() -> Self {
        Self { rank: 0, size: 1, link: None }
    }

    /// Runs `work` on this rank of the job that started the process, if any. Returns how the job ended,
    /// and whether this rank is the one to say so.
    pub(crate) fn work_together(work: impl FnOnce(Self) -> Result<()>) -> (Result<()>, bool) {
        let ranks = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK"].map(|name| std::env::var(name).ok());
        #[cfg(feature = "mpi")]
        if ranks.iter().any(Option::is_some) {
            return mpi::work_together(work);
        }
        if ranks[0].as_ref().is_some_and(|ranks| ranks != "1") {
            let problem =
                "this enflux was built without MPI; build it with `--features mpi`, or start one process";
            let first = std::env::var("OMPI_COMM_WORLD_RANK").is_ok_and(|rank| rank == "0");
            // If another rank failed first, mpirun would end this one before it had said why.
            return (if first { Err(crate::Error::setting("mpirun", problem)) } else { Ok(()) }, first);
        }
        (work(Self::solo()), true)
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
        if self.size == 1 {
            return Ok(items);
        }
        let numbers: Vec<f64> = items.into_iter().flat_map(T::to_numbers).collect();
        let parts = self.exchange(vec![numbers; self.size])?;
        let mut joined = Vec::with_capacity(parts.iter().map(Vec::len).sum::<usize>() / T::COUNT);
        parts.iter().for_each(|part| joined.extend(part.chunks_exact(T::COUNT).map(T::from_numbers)));
        Ok(joined)
    }

    /// Every rank's `text`, in the order of the ranks.
    pub(crate) fn join_text(&self, text: &str) -> Result<Vec<String>> {
        let parts = self.exchange(vec![text.bytes().map(f64::from).collect(); self.size])?;
        let bytes = |part: &Vec<f64>| part.iter().map(|&byte| byte as u8).collect::<Vec<_>>();
        Ok(parts.iter().map(|part| String::from_utf8_lossy(&bytes(part)).into_owned()).collect())
    }

    /// Whether `flag` holds on any rank.
    pub(crate) fn any(&self, flag: bool) -> Result<bool> {
        Ok(self.join(vec![f64::from(flag)])?.contains(&1.0))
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

impl Numbers for crate::ensemble::Moments {
    const COUNT: usize = 2;

    fn to_numbers(self) -> impl IntoIterator<Item = f64> {
        [self.mean, self.variance]
    }

    fn from_numbers(numbers: &[f64]) -> Self {
        Self { mean: numbers[0], variance: numbers[1] }
    }
}
