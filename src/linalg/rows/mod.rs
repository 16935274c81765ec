//! Kernels over the rows of a log.

mod columns;
mod filtering;
pub(super) mod fourth_moments;
mod samples;

pub(crate) use columns::{Columns, Vector};
pub(crate) use filtering::{FilterBank, Scatter};
pub(crate) use fourth_moments::FourthMoments;
pub(crate) use samples::SignalBlock;
