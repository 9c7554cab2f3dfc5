//! The schemes that run the model again.

pub(crate) mod gauss_newton;
