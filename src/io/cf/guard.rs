//! The `netcdf` crate panics on what it cannot decode. Here that becomes an error about the file.

use crate::{Error, Result};
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::path::Path;
use std::sync::Once;

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Runs `work`, which reads the NetCDF file at `path`. Panics on other threads are printed as ever.
pub(crate) fn guarded<T>(path: &Path, work: impl FnOnce() -> Result<T>) -> Result<T> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let print = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !IS_GUARDED.get() {
                print(panic);
            }
        }));
    });
    let was_guarded = IS_GUARDED.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(work));
    IS_GUARDED.set(was_guarded);
    outcome.unwrap_or_else(|cause| {
        let cause = cause.downcast_ref::<String>().map_or("no reason given", String::as_str);
        let remedy = "write it with names in UTF-8, and attributes of one dimension at most";
        Err(Error::input(path, format!("cannot be decoded as NetCDF; {remedy} ({cause})")))
    })
}
