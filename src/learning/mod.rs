//! Models and gains from a log, and how far to trust them.
//!
//! | You logged | Fit | Then | Trust |
//! |---|---|---|---|
//! | Some sensors | [`identify_outputs`] | [`lqg`](crate::lqg) | [`assess`] |
//! | The whole state | [`identify()`] | [`dlqr`](crate::dlqr) | [`Jackknife`] |
//! | The whole state, and want no model | [`learn()`] | | [`Jackknife`] |
//!
//! The [learning guide](crate::guide::learning) compares them, and each function's page has an example.

mod anderson;
mod confidence;
mod identify;
mod learn;
mod outputs;
mod student;

pub use confidence::{Confidence, Jackknife};
pub use identify::{IdentifiedModel, identify};
pub use learn::{LearnedGain, Learner, learn};
pub use outputs::{
    Assessment, BackedOff, Finding, Flaw, Identification, Identifier, OrderScore, Validation, Verdict,
    assess, identify_outputs,
};
