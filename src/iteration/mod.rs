//! Policy iteration: one driver, and the parts that it composes.

mod driver;
mod evaluation;
mod guarded;
mod improvers;
mod injectors;
mod lstdq;
mod model_based;
mod optimistic;
mod run;
mod traits;

pub use driver::{PolicyIteration, Step, Steps};
pub use evaluation::Evaluation;
pub use guarded::GuardedEvaluator;
pub use improvers::{Damped, Greedy, NaturalGradient, ProjectedGreedy};
pub use injectors::{ConstantError, ErrorFn, NoError, RandomError, VanishingError};
pub use lstdq::LstdqEvaluator;
pub use model_based::{ExactEvaluator, SweepEvaluator};
pub use optimistic::OptimisticEvaluator;
pub use run::{Run, StopReason};
pub use traits::{ErrorInjector, PolicyEvaluator, PolicyImprover};

pub(crate) use guarded::Guard;
pub(crate) use improvers::greedy_gain;
pub(crate) use injectors::JUST_INSIDE;
pub(crate) use optimistic::{MAX_SWEEPS, sweep_from_zero};
