//! The guard that keeps sweeps on a short log from diverging.

use ndarray::{Array2, ArrayRef2};

use super::optimistic::FittedTheta;
use super::{Evaluation, MAX_SWEEPS, PolicyEvaluator};
use crate::data::Moments;
use crate::data::regression::{Basis, Origin, Regression};
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::dense::largest;
use crate::linalg::symmetric::{CholeskyFactor, map_spectrum};
use crate::model::{Cost, along};

/// A value this many times the stage cost has lost the stage cost in its rounding.
const DIVERGED: f64 = 1e20;

/// Θ̂(P) with the negative eigenvalues of D̂(P) set to zero, in centred and whitened variables.
#[derive(Clone, Debug)]
pub(crate) struct Guard {
    fitted: FittedTheta,
}

impl Guard {
    pub(crate) fn new(moments: &Moments, cost: &Cost) -> Result<Self> {
        Ok(Self { fitted: FittedTheta::new(moments, cost, || Regression::affine(moments, Origin::Mean))? })
    }

    /// Back to the user's variables.
    pub(crate) fn restore(&self) -> &Basis {
        &self.fitted.regression.restore
    }

    /// Zero, unless the cost is blind in some direction. Value iteration from zero would then
    /// leave an unseen mode unstable, while from a positive value it finds the stabilizing solution.
    pub(crate) fn first_value(&self) -> Array2<f64> {
        let (weight, n) = (&self.fitted.weight, self.fitted.regression.gain_shape.1);
        Array2::eye(n) * if CholeskyFactor::new(weight).is_some() { 0.0 } else { largest(weight) }
    }

    /// Θ̂(P) at sweep number `sweep`.
    pub(crate) fn theta(&self, value: &ArrayRef2<f64>, sweep: usize) -> Result<Array2<f64>> {
        let FittedTheta { regression, weight, discount } = &self.fitted;
        let bounded = largest(value) <= DIVERGED * largest(weight);
        bounded.then_some(()).ok_or(Error::SweepsDiverged { sweep })?;
        Ok(map_spectrum(&regression.propagate(value), |x| discount * x.max(0.0))? + weight)
    }
}

/// O-LSPI's evaluator with the guard of [`learn`](crate::learn), as a part for
/// [`PolicyIteration`](crate::PolicyIteration).
///
/// The true D(P) = Θ(P) − W is positive semidefinite, but its estimate from a short log often is
/// not. This evaluator centres and whitens the data, sets the negative eigenvalues of the estimate
/// to zero, and damps each sweep by a half. Each evaluation continues from the last value, so with
/// one sweep and [`Greedy`](crate::Greedy) it is value iteration, and any first gain will do.
///
/// ```
/// use lqr_pi::*;
/// use ndarray::array;
///
/// let one = array![[1.0]];
/// let (system, cost) = (LinearSystem::new(&array![[0.9]], &one)?.with_noise(&one)?, Cost::new(&one, &one)?);
/// let moments = Moments::collect(&mut system.simulator(1), &Exploration::new(&array![[0.0]], 1.0, 1)?, 10_000)?;
/// let run = PolicyIteration::new(GuardedEvaluator::new(&moments, &cost, 1)?).run(&array![[-5.0]], 0.0, 100)?;
/// assert!(relative_gap(&system, &cost, run.gain())? < 0.01);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct GuardedEvaluator {
    guard: Guard,
    value: Array2<f64>,
    sweeps: usize,
}

impl GuardedEvaluator {
    /// An evaluator that makes this many sweeps for each gain.
    ///
    /// # Errors
    /// As for [`OptimisticEvaluator::new`](crate::OptimisticEvaluator::new).
    pub fn new(moments: &Moments, cost: &Cost, sweeps: usize) -> Result<Self> {
        let (sweeps, guard) = (check::count("sweeps", sweeps, MAX_SWEEPS)?, Guard::new(moments, cost)?);
        Ok(Self { value: guard.first_value(), guard, sweeps })
    }
}

impl PolicyEvaluator for GuardedEvaluator {
    fn evaluate(&mut self, gain: &ArrayRef2<f64>) -> Result<Evaluation> {
        let (policy, mut value) = (self.guard.fitted.whiten(gain)?, self.value.clone());
        for sweep in 0..self.sweeps {
            value = (along(&self.guard.theta(&value, sweep)?, &policy) + value) / 2.0;
        }
        let evaluation = self.guard.fitted.restore(gain, &value, &self.guard.theta(&value, self.sweeps)?)?;
        self.value = value;
        Ok(evaluation)
    }
}
