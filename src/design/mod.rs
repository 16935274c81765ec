//! Controllers and filters from a model.
//!
//! Start with [`dlqr`] for a discrete model, [`lqrd`] for a continuous one under a held input, or [`lqg`] where only
//! outputs are measured. [`Controller`] and [`OutputFeedback`] run the result, and [`margins`] says how much it can
//! take. [`ServoModel`] adds loads and measured disturbances,
//! [`tracking_lqr`] follows a trajectory, [`dlqr_with_delay`] allows for dead time, and [`continuous`] has the
//! designs in continuous time. The [design guide](crate::guide::designs) has a table and worked cases.
//!
//! ```
//! use lqr_pi::design::{dlqr, margins};
//! use lqr_pi::model::{Cost, LinearSystem};
//! use lqr_pi::ndarray::array;
//!
//! let (system, one) = (LinearSystem::new(&array![[1.1]], &array![[0.1]])?, array![[1.0]]);
//! let best = dlqr(&system, &Cost::new(&one, &one)?)?;
//! assert!(margins(&system, best.gain())?.inputs()[0].phase() > 50.0);
//! # Ok::<(), lqr_pi::Error>(())
//! ```

mod constrained;
pub mod continuous;
mod delay;
mod estimator;
mod filter;
mod gap;
mod horizon;
mod lqg;
mod lqr;
mod sampled;
mod servo;
mod steady;
mod sweep;
mod tracking;
mod tracking_solver;
mod trajectory;

pub use delay::{DelayedSystem, dlqr_with_delay};
pub use estimator::{KalmanSolution, kalman, kalman_correlated};
pub use gap::relative_gap;
pub use horizon::{Schedule, finite_horizon_lqr, time_varying_lqr};
pub use lqg::{lqg, lqg_with_integrators};
pub use lqr::{LqrSolution, dlqr, stabilizing_gain};
pub use sampled::lqrd;
pub use servo::ServoModel;
pub use tracking::{Feedforward, feedforward};
pub use tracking_solver::TrackingSolver;
pub use trajectory::{TrackingPlan, Waypoint, tracking_lqr};

// Released programs find these here.
#[doc(no_inline)]
pub use crate::analysis::{
    LoopMargins, Margins, average_cost, controllability_factor, controllability_gramian,
    finite_controllability_gramian, finite_observability_gramian, gain_value, hinf_norm, margins,
    observability_factor, observability_gramian,
};
#[doc(no_inline)]
pub use crate::runtime::{Controller, DelayController, OutputFeedback};
