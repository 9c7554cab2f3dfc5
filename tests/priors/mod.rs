//! Priors, for every kind of model.
