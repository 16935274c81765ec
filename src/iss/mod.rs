//! Input-to-state stability of policy iteration: bounds, attacks on them, and checks of a run.
//!
//! [`ValueEnvelope`] is the bound to pick. [`IssCertificate`] is looser, but has closed forms and the radius below which
//! nothing destabilizes. [`ContinuousCertificate`] is its form in continuous time. [`Adversary`] seeks the worst errors. The [robustness guide](crate::guide::robustness) has the
//! proofs.
//!
//! ```
//! use lqr_pi::{Cost, LinearSystem, iss::ValueEnvelope, ndarray::array};
//!
//! let one = array![[1.0]];
//! let envelope = ValueEnvelope::new(&LinearSystem::new(&one, &one)?, &Cost::new(&one, &one)?, &array![[0.2]])?;
//! // With errors of up to 0.1, three steps bring the loss below 1%.
//! assert!(envelope.steps_to_reach(0.01, 0.1)? <= 3);
//! # Ok::<(), lqr_pi::Error>(())
//! ```

mod adversary;
mod baseline;
mod bounds;
mod certificate;
mod continuous;
mod envelope;
mod margins;
mod run_check;
#[cfg(feature = "proptest")]
pub mod strategies;

pub use adversary::Adversary;
pub use bounds::DistanceBound;
pub use certificate::IssCertificate;
pub use continuous::ContinuousCertificate;
pub use envelope::ValueEnvelope;
pub use margins::PaperMargins;
pub use run_check::{ErrorTerms, LimitedBy, RunCheck, StepCheck, Violation};
