//! Kernels over the rows of a log.

mod columns;
pub(super) mod fourth_moments;
mod pages;
mod samples;

pub(crate) use columns::{Columns, Vector};
pub(crate) use fourth_moments::FourthMoments;
pub(crate) use pages::large_zeros;
pub(crate) use samples::SignalBlock;
