//! Gains from a log, and how far to trust them.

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
    Assessment, Finding, Identification, Identifier, OrderScore, Validation, assess, identify_outputs,
};
