//! The built-in schemes, one to a file. Each turns the scaled terms into a transform.

pub(super) mod denkf;
pub(super) mod enkf;
pub(super) mod enkf_n;
pub(super) mod ensrf;
pub(super) mod letkf;
pub(super) mod pi;
