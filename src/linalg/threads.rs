//! OpenBLAS's own threads, which must stay idle: its rounding depends on how many of them share a call.

use std::cell::Cell;
use std::ffi::c_int;
use std::sync::{Mutex, PoisonError};

unsafe extern "C" {
    fn openblas_set_num_threads(threads: c_int);
}

thread_local! {
    static PINNED: Cell<bool> = const { Cell::new(false) };
}

/// Makes OpenBLAS do this thread's calls on this thread. After the first time it only reads a flag.
///
/// An OpenMP build of OpenBLAS keeps a count for each thread. So call this before any BLAS or LAPACK, such as
/// ndarray's `dot` and all of ndarray-linalg, and inside a parallel loop's closure rather than before the loop.
#[inline]
pub(crate) fn pin_blas() {
    if !PINNED.replace(true) {
        static SETTING: Mutex<()> = Mutex::new(());
        let _alone = SETTING.lock().unwrap_or_else(PoisonError::into_inner);
        // SAFETY: a foreign call that takes a number. It frees the idle threads' buffers with no lock of its
        // own, and so is made by one thread at a time.
        unsafe { openblas_set_num_threads(1) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{cholesky_of_identity_plus, eigh, inverse, principal_root, tridiagonalise};
    use ndarray::Array2;

    #[test]
    fn every_wrapper_pins_the_thread_that_calls_it() {
        let wrappers: [fn(Array2<f64>); 5] = [
            |matrix| drop(eigh(matrix)),
            |mut matrix| drop(cholesky_of_identity_plus(&mut matrix)),
            |mut matrix| drop(tridiagonalise(&mut matrix)),
            |matrix| drop(inverse(matrix)),
            |matrix| drop(principal_root(matrix)),
        ];
        for wrapper in wrappers {
            let on_a_new_thread = std::thread::spawn(move || {
                assert!(!PINNED.get());
                wrapper(Array2::eye(3));
                assert!(PINNED.get());
            });
            on_a_new_thread.join().unwrap();
        }
    }
}
