//! Stopping work in the middle of a step, for a caller that cannot wait for its end.
//!
//! The long loops call [`check`], which unwinds to the nearest [`catching`]. So no kernel needs a way out of its own.

use crate::{Error, Result};
use std::cell::OnceCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

thread_local! {
    static FLAG: OnceCell<Arc<AtomicBool>> = const { OnceCell::new() };
}

struct Halted;

/// Makes this thread's work stop whenever `flag` is set.
pub(crate) fn obey(flag: Arc<AtomicBool>) {
    FLAG.with(|own| drop(own.set(flag)));
}

/// A start handler that makes a pool's threads stop when this one does.
pub(crate) fn inherited() -> impl Fn(usize) + Send + Sync + 'static {
    let flag = FLAG.with(|own| own.get().cloned());
    move |_| flag.iter().cloned().for_each(obey)
}

#[inline]
pub(crate) fn check() {
    if FLAG.with(|own| own.get().is_some_and(|flag| flag.load(Ordering::Relaxed))) {
        resume_unwind(Box::new(Halted));
    }
}

/// What `work` had begun to change is left as it then stood.
pub(crate) fn catching<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|cause| match cause.is::<Halted>() {
        true => Err(Error::Interrupted("stopped in the middle of a step".to_owned())),
        false => resume_unwind(cause),
    })
}
