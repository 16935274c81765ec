//! Input-to-state stability of policy iteration: bounds, attacks on them, and checks of a run.

mod adversary;
mod bounds;
mod certificate;
mod envelope;
mod margins;
mod run_check;
#[cfg(feature = "proptest")]
pub mod strategies;

pub use adversary::Adversary;
pub use bounds::DistanceBound;
pub use certificate::IssCertificate;
pub use envelope::ValueEnvelope;
pub use margins::PaperMargins;
pub use run_check::{ErrorTerms, LimitedBy, RunCheck, StepCheck, Violation};
