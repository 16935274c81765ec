//! Checked problem data.

mod cost;
mod discretize;
mod output;
mod problem;
mod structure;
mod system;

pub use cost::Cost;
pub use output::OutputModel;
pub use structure::{is_controllable, is_detectable, is_observable, is_stabilizable};
pub use system::LinearSystem;

pub(crate) use problem::{Problem, along, without_value};
