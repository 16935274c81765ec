//! The three traits of a step.

use ndarray::{Array2, ArrayRef2};

use super::Evaluation;
use crate::error::Result;

/// Finds, or estimates, the value of a gain.
///
/// See [`ExactEvaluator`](crate::ExactEvaluator) and [`OptimisticEvaluator`](crate::OptimisticEvaluator).
pub trait PolicyEvaluator {
    /// Evaluates the policy u = −gain · x.
    ///
    /// # Errors
    /// Whatever prevents it, such as a gain that does not stabilize.
    fn evaluate(&mut self, gain: &ArrayRef2<f64>) -> Result<Evaluation>;
}

/// Chooses the next gain from an evaluation. See [`Greedy`](crate::Greedy).
pub trait PolicyImprover {
    /// The next m × n gain. The evaluation includes any injected error.
    ///
    /// # Errors
    /// Whatever prevents it, such as a singular G_uu.
    fn improve(&mut self, evaluation: &Evaluation) -> Result<Array2<f64>>;
}

/// Supplies the error ΔG that is added to each evaluation. See [`RandomError`](crate::RandomError).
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
