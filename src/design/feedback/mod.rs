//! Controllers that see only the outputs.

mod closed_loop;
mod law;
mod lqg;

pub use law::OutputFeedback;
pub use lqg::{lqg, lqg_with_integrators};

pub(crate) use closed_loop::{ClosedLoop, OpenLoop};
#[cfg(feature = "serde")]
pub(crate) use law::LawMatrices;
