//! What holds for a cycle and for an inversion alike.
