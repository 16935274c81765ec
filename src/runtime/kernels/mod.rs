//! The arithmetic of a tick, on slices and with `core` only. Matrices are in row-major order.
//!
//! Each file needs only `Real` and its siblings, so that it also compiles for a microcontroller in either precision, and
//! in the 2021 edition.

pub(crate) mod actuator;
pub(crate) mod kalman;
pub(crate) mod planner;
pub(crate) mod vectors;

type Real = f64;
