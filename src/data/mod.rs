//! Plants that can be run, and the data that they give.
//!
//! A log of some sensors is a [`Recording`]. A log of the whole state is [`Transitions`], or their [`Moments`], which have
//! a fixed size. Each comes from arrays, from a [`Plant`] under an [`Exploration`], or from a
//! [file](crate::guide::log_files).
//!
//! ```
//! use lqr_pi::data::{Exploration, Moments, Transitions};
//! use lqr_pi::{LinearSystem, ndarray::array};
//!
//! let mut plant = LinearSystem::new(&array![[0.9]], &array![[1.0]])?.simulator(1);
//! let log = Transitions::collect(&mut plant, &Exploration::new(&array![[0.0]], 1.0, 1)?, 100)?;
//! assert!(Moments::from_transitions(&log)?.excitation().deficiency().is_none());
//! # Ok::<(), lqr_pi::Error>(())
//! ```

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
