//! The three traits of a step.

use ndarray::{Array2, ArrayRef2};

use super::Evaluation;
use crate::error::Result;

/// Finds, or estimates, the value of a gain.
///
/// See [`ExactEvaluator`](crate::ExactEvaluator) and [`OptimisticEvaluator`](crate::OptimisticEvaluator).
///
/// ```
/// use lqr_pi::*;
/// use ndarray::{Array2, ArrayRef2, array};
///
/// /// Counts the evaluations of another evaluator.
/// struct Counted(ExactEvaluator, usize);
///
/// impl PolicyEvaluator for Counted {
///     fn evaluate(&mut self, gain: &ArrayRef2<f64>) -> Result<Evaluation> {
///         self.1 += 1;
///         self.0.evaluate(gain)
///     }
/// }
///
/// let one = array![[1.0]];
/// let (system, cost) = (LinearSystem::new(&array![[0.9]], &one)?.with_noise(&one)?, Cost::new(&one, &one)?);
/// let mut counted = Counted(ExactEvaluator::new(&system, &cost)?, 0);
/// assert_eq!(PolicyIteration::new(&mut counted).steps(&one).take(3).count(), 3);
/// assert_eq!(counted.1, 3);
/// # Ok::<(), Error>(())
/// ```
pub trait PolicyEvaluator {
    /// Evaluates the policy u = −gain · x.
    ///
    /// # Errors
    /// Whatever prevents it, such as a gain that does not stabilize.
    fn evaluate(&mut self, gain: &ArrayRef2<f64>) -> Result<Evaluation>;
}

/// Chooses the next gain from an evaluation. See [`Greedy`](crate::Greedy).
///
/// ```
/// use lqr_pi::*;
/// use ndarray::{Array2, ArrayRef2, array};
///
/// /// The greedy gain, in the steps of a fixed-point controller.
/// struct Quantized;
///
/// impl PolicyImprover for Quantized {
///     fn improve(&mut self, evaluation: &Evaluation) -> Result<Array2<f64>> {
///         Ok((Greedy.improve(evaluation)? * 16.0).round() / 16.0)
///     }
/// }
///
/// let one = array![[1.0]];
/// let (system, cost) = (LinearSystem::new(&array![[0.9]], &one)?.with_noise(&one)?, Cost::new(&one, &one)?);
/// let iteration = PolicyIteration::new(ExactEvaluator::new(&system, &cost)?).improver(Quantized);
/// assert_eq!(iteration.run(&one, 0.0, 5)?.gain(), array![[9.0 / 16.0]]);
/// # Ok::<(), Error>(())
/// ```
pub trait PolicyImprover {
    /// The next m × n gain. The evaluation includes any injected error.
    ///
    /// # Errors
    /// Whatever prevents it, such as a singular G_uu.
    fn improve(&mut self, evaluation: &Evaluation) -> Result<Array2<f64>>;
}

/// Supplies the error ΔG that is added to each evaluation. See [`RandomError`](crate::RandomError).
///
/// ```
/// use lqr_pi::*;
/// use ndarray::{Array2, array};
///
/// /// Overstates all of G by a tenth, which leaves the greedy gain as it is.
/// struct Inflated;
///
/// impl ErrorInjector for Inflated {
///     fn disturbance(&mut self, _: usize, evaluation: &Evaluation) -> Result<Array2<f64>> {
///         Ok(evaluation.g() / 10.0)
///     }
/// }
///
/// let one = array![[1.0]];
/// let (system, cost) = (LinearSystem::new(&array![[0.9]], &one)?.with_noise(&one)?, Cost::new(&one, &one)?);
/// let iteration = PolicyIteration::new(ExactEvaluator::new(&system, &cost)?).injector(Inflated);
/// assert!(relative_gap(&system, &cost, iteration.run(&one, 0.0, 8)?.gain())? < 1e-20);
/// # Ok::<(), Error>(())
/// ```
pub trait ErrorInjector {
    /// A finite, symmetric matrix of the shape of G. `iteration` counts from 0.
    ///
    /// # Errors
    /// Whatever prevents it.
    fn disturbance(&mut self, iteration: usize, evaluation: &Evaluation) -> Result<Array2<f64>>;
}

macro_rules! forward {
    ($($pointer:ty),*) => {$(
        impl<T: PolicyEvaluator + ?Sized> PolicyEvaluator for $pointer {
            fn evaluate(&mut self, gain: &ArrayRef2<f64>) -> Result<Evaluation> {
                (**self).evaluate(gain)
            }
        }

        impl<T: PolicyImprover + ?Sized> PolicyImprover for $pointer {
            fn improve(&mut self, evaluation: &Evaluation) -> Result<Array2<f64>> {
                (**self).improve(evaluation)
            }
        }

        impl<T: ErrorInjector + ?Sized> ErrorInjector for $pointer {
            fn disturbance(&mut self, iteration: usize, evaluation: &Evaluation) -> Result<Array2<f64>> {
                (**self).disturbance(iteration, evaluation)
            }
        }
    )*};
}

forward!(&mut T, Box<T>);
