//! From a recording of outputs to a model, and to the risk of a controller.
//!
//! Everything here works on [`Signals`](signals::Signals), which are centred and scaled, and passes over
//! the rows in memory that does not grow with them.

mod assess;
mod autoregression;
mod identified;
mod identifier;
mod lagged;
mod posterior;
mod prediction_error;
mod predictor;
mod signals;
mod subspace;
mod validation;

pub(super) use assess::risk_of_hidden_states;
pub use assess::{Assessment, assess};
pub use identified::{Identification, OrderScore};
pub use identifier::{Identifier, identify_outputs};
pub use validation::{Finding, Validation};

/// The variance of a noise that every fit assumes on top of each scaled signal. It keeps the fits of
/// noise-free data regular, and is well above the rounding of the sums of products.
const NOISE_FLOOR: f64 = 1e-12;
