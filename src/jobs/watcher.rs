//! Whoever waits for a job: a terminal, or a program.

use std::sync::atomic::{AtomicBool, Ordering};

/// How far a job has come.
#[derive(Clone, Debug)]
pub(crate) struct Progress {
    pub done: usize,
    /// `None` where it is not known beforehand.
    pub total: Option<usize>,
    /// What is counted, in the plural.
    pub things: &'static str,
    pub remark: String,
}

impl Progress {
    pub(crate) fn of(done: usize, total: usize, things: &'static str) -> Self {
        Self { done, total: Some(total), things, remark: String::new() }
    }
}

pub(crate) trait Watcher: Sync {
    fn note(&self, note: &str);
    /// A caution about the result.
    fn warn(&self, warning: &str);
    fn progress(&self, progress: Progress);
    /// Is set when the job should stop at the next place where it can.
    fn stop_flag(&self) -> &AtomicBool;

    fn should_stop(&self) -> bool {
        self.stop_flag().load(Ordering::Relaxed)
    }
}
