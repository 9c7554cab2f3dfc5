//! Ctrl-C and SIGTERM, for the commands that can stop cleanly.

use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::flag;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

/// A flag that either signal sets. A second Ctrl-C ends the process at once.
pub(super) fn stop_flag() -> Arc<AtomicBool> {
    let stop = Arc::new(AtomicBool::new(false));
    // Where a handler cannot be set, the signal ends the process, and that is survived too.
    let _ = flag::register_conditional_default(SIGINT, stop.clone());
    for signal in [SIGINT, SIGTERM] {
        let _ = flag::register(signal, stop.clone());
    }
    stop
}

/// Makes a write beyond `ulimit -f` an error, like a full disk, in place of the end of the process.
pub(super) fn survive_file_size_limit() {
    let _ = flag::register(SIGXFSZ, Arc::default());
}
