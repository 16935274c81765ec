//! The data that a plant gives.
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
mod recording;
pub(crate) mod regression;
mod response;
pub(crate) mod transitions;
mod waveform;

pub use excitation::Excitation;
pub use exploration::Exploration;
#[cfg(feature = "csv")]
pub use log::{Column, DateOrder, DecimalMark, LogReader, LogSummary};
pub use moments::Moments;
pub use recording::Recording;
pub use transitions::Transitions;

use crate::simulation::MAX_MAGNITUDE;
// Released programs find these here.
#[doc(no_inline)]
pub use crate::simulation::{Plant, Simulator};
