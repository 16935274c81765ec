//! What a system or a loop does: its poles, responses, margins, norms, Gramians and costs.
//!
//! Most of it is methods of [`StateSpace`](crate::StateSpace) and [`OutputFeedback`](crate::OutputFeedback). The
//! functions here are for a discrete plant under a gain.

pub(crate) mod closed_loop;
pub(crate) mod gramians;
mod margins;
mod norms;
mod performance;
mod responses;

pub use gramians::{
    controllability_factor, controllability_gramian, finite_controllability_gramian,
    finite_observability_gramian, observability_factor, observability_gramian,
};
pub use margins::{LoopMargins, Margins, margins};
pub use norms::hinf_norm;
pub use performance::{average_cost, gain_value, state_covariance};

pub(crate) use closed_loop::unrounded;
pub(crate) use performance::cost_along;
