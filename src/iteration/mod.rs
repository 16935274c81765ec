//! Policy iteration: one driver, and the parts that it is built from.
//!
//! Each step of [`PolicyIteration`] evaluates a gain with a [`PolicyEvaluator`], adds the error of an [`ErrorInjector`],
//! and takes the next gain from a [`PolicyImprover`]. [`ExactEvaluator`] alone gives the exact procedure of Pang and Jiang,
//! an injector the inexact one, and [`OptimisticEvaluator`] O-LSPI. [`KleinmanEvaluator`] and [`IntegralEvaluator`] take the
//! same driver to continuous time.
//!
//! ```
//! use lqr_pi::iteration::{ExactEvaluator, PolicyIteration};
//! use lqr_pi::{Cost, LinearSystem, ndarray::array};
//!
//! let one = array![[1.0]];
//! let evaluator = ExactEvaluator::new(&LinearSystem::new(&one, &one)?, &Cost::new(&one, &one)?)?;
//! let run = PolicyIteration::new(evaluator).run(&one, 1e-12, 20)?;
//! assert!((run.gain()[[0, 0]] - 0.618_033_988_75).abs() < 1e-11);
//! # Ok::<(), lqr_pi::Error>(())
//! ```

mod continuous;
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

pub use continuous::{IntegralEvaluator, KleinmanEvaluator};
pub use driver::{PolicyIteration, Step, Steps};
pub use evaluation::Evaluation;
pub use guarded::GuardedEvaluator;
pub use improvers::{Damped, Greedy, NaturalGradient, PolicyGradient, ProjectedGreedy};
pub use injectors::{ConstantError, ErrorFn, NoError, RandomError, VanishingError};
pub use lstdq::LstdqEvaluator;
pub use model_based::{ExactEvaluator, SweepEvaluator, evaluation_error, theta_of};
pub use optimistic::OptimisticEvaluator;
pub use run::{Run, Standing, StopReason};
pub use traits::{ErrorInjector, PolicyEvaluator, PolicyImprover};

pub(crate) use evaluation::effective_norm;
pub(crate) use guarded::Guard;
pub(crate) use improvers::greedy_gain;
pub(crate) use injectors::JUST_INSIDE;
pub(crate) use optimistic::{MAX_SWEEPS, sweep_from_zero};
