//! Gridded files.
