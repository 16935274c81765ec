//! Plants that can be run, and closing a loop around them.
//!
//! A [`Plant`] is a [`Simulator`] of a linear system, a [`NonlinearPlant`] from your own equations, or your rig.
//! [`Simulation`] closes any [`ControlLaw`](crate::ControlLaw) around one, and gives a [`LoopRun`].

mod experiment;
mod loop_run;
mod nonlinear;
mod plant;
pub(crate) mod random;
pub(crate) mod rig;
mod simulator;

pub use experiment::Simulation;
pub use loop_run::LoopRun;
pub use nonlinear::NonlinearPlant;
pub use plant::{Plant, Resettable};
pub use simulator::Simulator;

/// The largest magnitude in a run or a log. Products of two such numbers, summed over any log, stay finite.
pub(crate) const MAX_MAGNITUDE: f64 = 1e100;
