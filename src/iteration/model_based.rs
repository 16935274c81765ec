//! Evaluators that know the model.

use ndarray::ArrayRef2;

use super::{Evaluation, MAX_SWEEPS, PolicyEvaluator, sweep_from_zero};
use crate::error::Result;
use crate::linalg::check;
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
        Evaluation::from_theta(gain, value, theta)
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
        Ok(Evaluation::from_theta(gain, value, theta)?.after_sweeps(self.sweeps))
    }
}
