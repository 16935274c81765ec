//! Gains from a model.

mod controller;
mod estimator;
pub(crate) mod feedback;
mod horizon;
mod lqr;
mod performance;
mod sampled;
mod tracking;

pub use controller::Controller;
pub use estimator::{KalmanSolution, controllability_gramian, kalman, observability_gramian};
pub use feedback::{OutputFeedback, lqg, lqg_with_integrators};
pub use horizon::{Schedule, finite_horizon_lqr, time_varying_lqr};
pub use lqr::{LqrSolution, dlqr, stabilizing_gain};
pub use performance::{average_cost, gain_value, relative_gap};
pub use sampled::lqrd;
pub use tracking::{Feedforward, feedforward};

pub(crate) use performance::excess_value;
