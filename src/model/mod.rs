//! Plants and costs, checked once.
//!
//! A [`LinearSystem`] is a discrete-time plant, given as such or sampled from a continuous one. An [`OutputModel`] adds
//! its sensors, and a [`Cost`] says what to minimise. [`is_controllable`] and its relatives say what feedback can do.
//! A [`StateSpace`] is a system to connect and analyse, in either time, and [`linearize`] gives its matrices.
//!
//! ```
//! use lqr_pi::model::{LinearSystem, is_controllable, is_observable};
//! use lqr_pi::ndarray::array;
//!
//! let mass = LinearSystem::from_continuous(&array![[0.0, 1.0], [0.0, 0.0]], &array![[0.0], [1.0]], 0.1)?;
//! assert!(is_controllable(&mass)? && !is_observable(&mass, &array![[0.0, 1.0]])?);
//! # Ok::<(), lqr_pi::Error>(())
//! ```

pub(crate) mod constrained;
mod cost;
mod discretize;
pub(crate) mod limits;
mod linearize;
mod output;
mod problem;
mod state_space;
mod structure;
mod system;

pub use cost::Cost;
pub use discretize::Sampler;
pub(crate) use discretize::check_held;
pub use limits::Limits;
pub use linearize::linearize;
pub use output::OutputModel;
pub use state_space::StateSpace;
pub use structure::{is_controllable, is_detectable, is_observable, is_stabilizable};
pub use system::LinearSystem;

pub(crate) use problem::{Problem, along, without_value};
pub(crate) use state_space::TimeBase;
