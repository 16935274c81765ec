//! From a recording of outputs to a model, and to the risk of a controller.
//!
//! Everything here works on [`Signals`](signals::Signals), which are centred and scaled, and passes over
//! the rows in memory that does not grow with them. Only a log that needs mending is copied.

mod assess;
mod autoregression;
mod back_off;
mod exploration;
mod first_states;
mod identified;
mod identifier;
mod lagged;
mod posterior;
mod prediction_error;
mod predictor;
mod screening;
mod signals;
mod subspace;
mod validation;
mod verdict;

pub(super) use assess::risk_of_hidden_states;
pub use assess::{Assessment, assess};
pub use back_off::BackedOff;
pub use identified::{Identification, OrderScore};
pub use identifier::{Identifier, identify_outputs};
pub use screening::Flaw;
pub use validation::{Finding, Validation};
pub use verdict::Verdict;

/// The variance of a noise that every fit assumes on top of each scaled signal. It keeps the fits of
/// noise-free data regular, and is well above the rounding of the sums of products.
const NOISE_FLOOR: f64 = 1e-12;
