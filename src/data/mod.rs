//! Plants that can be run, and the data that they give.

pub(crate) mod excitation;
mod exploration;
#[cfg(feature = "csv")]
mod log;
pub(crate) mod moments;
mod plant;
pub(crate) mod random;
mod recording;
pub(crate) mod regression;
mod response;
mod simulator;
mod transitions;

pub use excitation::Excitation;
pub use exploration::Exploration;
#[cfg(feature = "csv")]
pub use log::{Column, DateOrder, DecimalMark, LogReader, LogSummary};
pub use moments::Moments;
pub use plant::Plant;
pub use recording::Recording;
pub use simulator::Simulator;
pub use transitions::Transitions;

/// The largest magnitude in a log. Products of two such numbers, summed over any log, stay finite.
const MAX_MAGNITUDE: f64 = 1e100;
