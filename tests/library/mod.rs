//! The library's own loops.
