//! The tests of the product as a user calls it. They are one program, so that they are compiled and linked once.

mod analyse;
mod common;
mod compare;
mod docs;
mod errors;
mod fields;
mod input_limits;
mod inversions;
mod layers;
mod lorenz;
mod network;
mod readers;
mod released;
mod report;
mod run;
mod stations;
mod stations_real;
