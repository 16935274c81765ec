//! Models and gains from a log, and how far to trust them.
//!
//! | You logged | Fit | Then | Trust |
//! |---|---|---|---|
//! | Some sensors | [`identify_outputs`] | [`lqg`](crate::lqg) | [`assess`] |
//! | The whole state | [`PlantEstimate`] | [`cautious_lqr`] or [`robust_lqr`] | [`certify`](PlantEstimate::certify) |
//! | The same, and want to check the model | [`identify()`] | [`dlqr`](crate::dlqr) | [`Jackknife`] |
//! | The whole state, and want no model | [`learn()`] | | [`Jackknife`] |
//! | Nothing yet, but have a stabilizing gain | | [`AdaptiveLqr`] | Its [`events`](AdaptiveLqr::events) |
//!
//! The guides for [some outputs](crate::guide::learning) and for the [whole state](crate::guide::whole_state) compare them,
//! and each function's page has an example.

mod adaptive;
mod anderson;
mod cautious;
mod certificate;
mod confidence;
mod estimate;
mod growing_noise;
mod identify;
mod learn;
mod outputs;
mod safe_steps;
mod student;

pub use adaptive::{AdaptiveEvent, AdaptiveLqr, Proposal, Redesign};
pub use cautious::{CautiousGain, cautious_lqr};
pub use certificate::{CertifiedGain, robust_lqr};
pub use confidence::{Confidence, Jackknife};
pub use estimate::PlantEstimate;
pub use identify::{IdentifiedModel, identify};
pub use learn::{LearnedGain, Learner, learn};
pub use outputs::{
    Assessment, BackedOff, Finding, Flaw, Identification, Identifier, OrderScore, Validation, Verdict,
    assess, identify_outputs,
};
pub use safe_steps::SafeSteps;
