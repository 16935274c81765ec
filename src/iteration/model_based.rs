//! Evaluators that know the model.

use ndarray::{Array2, ArrayRef2};

use super::{Evaluation, MAX_SWEEPS, PolicyEvaluator, sweep_from_zero};
use crate::error::Result;
use crate::linalg::arrays::{Mapped, matrix_from_fn};
use crate::linalg::check;
use crate::linalg::dense::{largest, norm};
use crate::linalg::symmetric::symmetrized;
use crate::model::{Cost, LinearSystem, Problem};

/// Evaluates a gain by solving its Lyapunov equation.
///
/// A gain that does not stabilize gives [`NotStabilizing`](crate::Error::NotStabilizing). Built on
/// a wrong model or wrong weights, it is the paper's inexact evaluator for those errors.
#[derive(Clone, Debug)]
pub struct ExactEvaluator {
    problem: Problem,
}

impl ExactEvaluator {
    /// An evaluator for this plant and cost.
    ///
    /// # Errors
    /// Their sizes must match.
    pub fn new(system: &LinearSystem, cost: &Cost) -> Result<Self> {
        Ok(Self { problem: Problem::new(system, cost)? })
    }
}

impl PolicyEvaluator for ExactEvaluator {
    fn evaluate(&mut self, gain: &ArrayRef2<f64>) -> Result<Evaluation> {
        let value = self.problem.value(gain)?;
        let theta = self.problem.theta(&value);
        Evaluation::of_checked(gain, value, theta)
    }
}

/// Evaluation stopped early: T sweeps of P ← L_Kᵀ Θ(P) L_K from zero, on the model.
///
/// It is what [`OptimisticEvaluator`](crate::OptimisticEvaluator) gives on unlimited data. Like it,
/// it accepts any gain, and gives [`SweepsDiverged`](crate::Error::SweepsDiverged) only on overflow.
#[derive(Clone, Debug)]
pub struct SweepEvaluator {
    problem: Problem,
    sweeps: usize,
}

impl SweepEvaluator {
    /// An evaluator that makes this many sweeps.
    ///
    /// # Errors
    /// The sizes must match, and `sweeps` must be from 1 to 10⁶.
    pub fn new(system: &LinearSystem, cost: &Cost, sweeps: usize) -> Result<Self> {
        Ok(Self { problem: Problem::new(system, cost)?, sweeps: check::count("sweeps", sweeps, MAX_SWEEPS)? })
    }
}

impl PolicyEvaluator for SweepEvaluator {
    fn evaluate(&mut self, gain: &ArrayRef2<f64>) -> Result<Evaluation> {
        check::matrix("gain", gain, self.problem.gain_shape())?;
        let (value, theta) = sweep_from_zero(gain, self.sweeps, |value| self.problem.theta(value))?;
        Ok(Evaluation::of_checked(gain, value, theta)?.after_sweeps(self.sweeps))
    }
}

/// The Q-function's matrix Θ = W + γ [A B]ᵀ P [A B] of any `value` P.
///
/// # Errors
/// The sizes must match, and the value must be finite and symmetric.
pub fn theta_of(system: &LinearSystem, cost: &Cost, value: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    check::symmetric("value", value, system.state_dim())?;
    check::result("Θ", Problem::new(system, cost)?.theta(&symmetrized(value)))
}

/// How far an evaluation is from the exact one of its gain: the larger of the relative errors of P and of G.
///
/// Both are in the Frobenius norm, in the units that give the exact Θ a unit diagonal. Unlike a test of the gains alone, it
/// tells Θ from G, and G from its multiples.
///
/// # Errors
/// The sizes must match, and the gain must stabilize.
///
/// ```
/// use lqr_pi::{Cost, Evaluation, ExactEvaluator, LinearSystem, PolicyEvaluator, evaluation_error, ndarray::array};
///
/// let one = array![[1.0]];
/// let (system, cost) = (LinearSystem::new(&one, &one)?, Cost::new(&one, &one)?);
/// let exact = ExactEvaluator::new(&system, &cost)?.evaluate(&one)?;
/// assert_eq!(evaluation_error(&system, &cost, &exact)?, 0.0);
/// // G is [1 2; 2 3], and Θ has P = 2 more in its corner.
/// let mistaken = Evaluation::new(&one, exact.value(), &exact.theta())?;
/// assert!((evaluation_error(&system, &cost, &mistaken)? - 2.0 / 18f64.sqrt()).abs() < 1e-15);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
pub fn evaluation_error(system: &LinearSystem, cost: &Cost, evaluation: &Evaluation) -> Result<f64> {
    let exact = ExactEvaluator::new(system, cost)?.evaluate(evaluation.gain())?;
    let units = exact.theta().diag().mapped(|x| if x > 0.0 { x.sqrt() } else { 1.0 });
    let size =
        |form: &Array2<f64>| norm(&matrix_from_fn(form.dim(), |(i, j)| form[(i, j)] / units[i] / units[j]));
    let relative = |found: &Array2<f64>, exact: &Array2<f64>| {
        size(&(found - exact)) / Some(size(exact)).filter(|&size| size > 0.0).unwrap_or(1.0)
    };
    check::scalar_result(
        "the error",
        largest(&[relative(evaluation.value(), exact.value()), relative(evaluation.g(), exact.g())]),
    )
}
