//! Several filters on the same truths and observations.
