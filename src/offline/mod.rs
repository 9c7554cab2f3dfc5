//! One analysis of another model's ensemble, files in and files out.
