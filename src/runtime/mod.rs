//! Controllers and filters as they run.
//!
//! Every law is a [`ControlLaw`]: give it each sample's measurement, and apply the input that it returns. **A tick has
//! bounded work, allocates nothing, and keeps the actuator's limits.** An error leaves the law as it was.
//!
//! | Law | Measures | Made by |
//! |---|---|---|
//! | [`Controller`] | The state | Any gain |
//! | [`OutputFeedback`] | Some outputs | [`lqg`](crate::lqg), [`ServoModel`](crate::ServoModel), or your own matrices |
//! | [`FilteredLaw`] | Some outputs, which may drop out for long | [`ServoModel::with_running_filter`](crate::ServoModel::with_running_filter) |
//! | [`ConstrainedLqr`] | The state, and plans within limits | A model, a cost and [`Limits`](crate::Limits) |
//! | [`DelayController`] | The state of a plant with dead time | [`dlqr_with_delay`](crate::dlqr_with_delay) |
//! | [`PlanFollower`] | The state, along a trajectory | [`TrackingPlan::follower`](crate::TrackingPlan::follower) |
//!
//! [`KalmanFilter`] estimates the state on its own. The [guide](crate::guide::running) says how each law treats limits,
//! missing readings and a start.

pub(crate) mod actuator;
pub(crate) mod constrained;
mod controller;
mod delay;
mod filter;
mod filtered;
mod follower;
pub(crate) mod kernels;
pub(crate) mod law;
pub(crate) mod output_feedback;

pub use constrained::{ConstrainedLqr, PlanOutcome, PlanStatus};
pub use controller::Controller;
pub use delay::DelayController;
pub use filter::KalmanFilter;
pub use filtered::FilteredLaw;
pub use follower::PlanFollower;
pub use law::ControlLaw;
pub use output_feedback::OutputFeedback;

pub(crate) use controller::SetPointMap;
pub(crate) use filtered::Wiring;

use ndarray::{Array, Dimension};

/// The entries of an array that this module has built, and so knows to be in row-major order.
pub(crate) fn flat<D: Dimension>(array: &Array<f64, D>) -> &[f64] {
    array.as_slice().expect("row-major")
}

pub(crate) fn flat_mut<D: Dimension>(array: &mut Array<f64, D>) -> &mut [f64] {
    array.as_slice_mut().expect("row-major")
}

/// Room for intermediate results. It is no part of a law's state, so it always compares as equal.
#[derive(Clone, Debug)]
pub(crate) struct Scratch<T>(pub(crate) T);

impl<T> PartialEq for Scratch<T> {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}
