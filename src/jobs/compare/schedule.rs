//! Shares the trials out among ranks and threads.
//!
//! Each worker has a rayon pool of its own. In a shared pool, a thread that waits inside one trial would take up
//! another, and that time would count as the first one's.

use super::Comparison;
use super::journal::{Entry, Journal};
use super::recorder::TrialRecorder;
use super::trial::Detail;
use crate::diagnostics::Record;
use crate::team::Team;
use crate::{Error, Result, halt};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::Duration;

/// How often the ranks talk, and a request to stop is noticed.
const TICK: Duration = Duration::from_millis(50);

/// Is told how many trials are done, and returns whether to stop.
pub(super) type Progress<'a> = &'a dyn Fn(usize) -> bool;

#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
pub(super) struct PendingTrial {
    pub variant: usize,
    pub seed: u64,
}

pub(super) struct Scheduler<'a> {
    pub comparison: &'a Comparison,
    pub team: &'a Team,
}

impl Scheduler<'_> {
    /// Adds to the leading rank's journal those of its `jobs` that are not there yet.
    pub(super) fn run(
        &self,
        jobs: Vec<PendingTrial>,
        journal: Option<&mut Journal>,
        progress: Progress,
    ) -> Result<()> {
        let variants = &self.comparison.variants;
        let is_due = |job: &PendingTrial| {
            journal.as_ref().is_some_and(|done| done.get(&variants[job.variant].label, job.seed).is_none())
        };
        let due: Vec<PendingTrial> = jobs.into_iter().filter(is_due).collect();
        let due: Vec<PendingTrial> = decode(self.team.join_text(&encode(&due)?)?[0].bytes())?;
        let own: Vec<PendingTrial> = due.into_iter().skip(self.team.rank).step_by(self.team.size).collect();
        let pools = self.pools(&own)?;
        let queue = Mutex::new(own.into_iter());
        let halt = AtomicBool::new(false);
        let (sender, finished) = channel();
        let comparison = self.comparison;
        let halt = &halt;
        let next = || queue.lock().ok()?.next().filter(|_| !halt.load(Ordering::Relaxed));
        std::thread::scope(|scope| {
            for (pool, sender) in pools.iter().zip(std::iter::repeat_n(sender, pools.len())) {
                let work = move || {
                    let entries = std::iter::from_fn(|| comparison.attempt(next()?, halt));
                    entries.for_each(|entry| drop(sender.send(entry)));
                };
                scope.spawn(move || pool.install(work));
            }
            let outcome = self.collect(&finished, journal, progress);
            halt.store(true, Ordering::Relaxed);
            outcome
        })
    }

    /// As many workers as there are threads and jobs, and as fit in memory. Spare threads go to work inside
    /// the trials, equally, so that their seconds can be compared.
    fn pools(&self, jobs: &[PendingTrial]) -> Result<Vec<rayon::ThreadPool>> {
        let bytes = |job: &PendingTrial| self.comparison.variants[job.variant].problem.memory(&Team::solo());
        let largest = jobs.iter().map(bytes).fold(1.0, f64::max);
        let room = self.team.neighbours.available_memory();
        let threads = rayon::current_num_threads();
        let workers = threads.min(jobs.len()).min(((room / largest) as usize).max(1));
        let builder = || rayon::ThreadPoolBuilder::new().start_handler(halt::inherited());
        let pool = |_| builder().num_threads(threads / workers).build();
        let pools = (0..workers).map(pool).collect::<Result<_, _>>();
        pools.map_err(|error| Error::setting("--threads", format!("{error}; ask for fewer")))
    }

    /// Takes the workers' trials to the journal, until no rank has a worker left.
    fn collect(
        &self,
        finished: &Receiver<Entry>,
        mut journal: Option<&mut Journal>,
        progress: Progress,
    ) -> Result<()> {
        loop {
            // A rank that waits for the others spins, so all keep to the same pace.
            let alone = self.team.size == 1;
            std::thread::sleep(if alone { Duration::ZERO } else { TICK });
            let first = finished.recv_timeout(if alone { TICK } else { Duration::ZERO });
            let busy = !matches!(first, Err(RecvTimeoutError::Disconnected));
            for entry in self.gather(first.into_iter().chain(finished.try_iter()).collect())? {
                journal.as_mut().map_or(Ok(()), |journal| journal.add(entry))?;
            }
            let done = journal.as_ref().map_or(0, |journal| journal.len());
            if self.team.any(progress(done))? {
                let kept = format!("stopped with {done} runs done; add --resume to go on from there");
                return Err(Error::Interrupted(kept));
            }
            if !self.team.any(busy)? {
                return Ok(());
            }
        }
    }

    /// Every rank's entries, on the leading one.
    fn gather(&self, entries: Vec<Entry>) -> Result<Vec<Entry>> {
        if self.team.size == 1 {
            return Ok(entries);
        }
        let mut outgoing = vec![Vec::new(); self.team.size];
        outgoing[0] = encode(&entries)?.bytes().map(f64::from).collect();
        let mut gathered = Vec::new();
        for message in self.team.exchange(outgoing)?.iter().filter(|message| !message.is_empty()) {
            gathered.extend(decode::<Vec<Entry>>(message.iter().map(|&byte| byte as u8))?);
        }
        Ok(gathered)
    }
}

impl Comparison {
    /// `None` if it was halted.
    fn attempt(&self, PendingTrial { variant, seed }: PendingTrial, halt: &AtomicBool) -> Option<Entry> {
        let detail = match self.options.seeds.iter().position(|&scored| scored == seed) {
            Some(0) => Detail::Fields,
            Some(_) => Detail::Series,
            None => Detail::None,
        };
        let variant = &self.variants[variant];
        let problem = variant.problem.for_trial(seed, &variant.scored_lags);
        let mut recorder = TrialRecorder::new(problem.describe(), self.measure, &self.sampling, detail);
        let mut see = |record: &Record| {
            recorder.see(record);
            if halt.load(Ordering::Relaxed) { Err(Error::Interrupted(String::new())) } else { Ok(()) }
        };
        let outcome = halt::catching(|| problem.run(&mut see));
        let ended = !matches!(outcome, Err(Error::Interrupted(_)));
        ended.then(|| (variant.label.clone(), seed, recorder.trial(outcome)))
    }
}

fn encode(message: &impl serde::Serialize) -> Result<String> {
    serde_json::to_string(message).map_err(|error| Error::Numerical(error.to_string()))
}

fn decode<T: serde::de::DeserializeOwned>(bytes: impl Iterator<Item = u8>) -> Result<T> {
    serde_json::from_slice(&bytes.collect::<Vec<_>>())
        .map_err(|error| Error::Numerical(format!("the ranks do not run the same enflux: {error}")))
}
