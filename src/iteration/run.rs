//! Running until the steps settle.

use ndarray::{Array1, Array2, ArrayRef2};

use super::{ErrorInjector, Evaluation, PolicyEvaluator, PolicyImprover, PolicyIteration, Step};
use crate::error::Result;
use crate::linalg::arrays::Mapped;
use crate::linalg::check;

/// Why [`PolicyIteration::run`] stopped. A failure is an error instead.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StopReason {
    /// The gain and the value both changed by no more than the tolerance.
    Converged,
    /// The cap on iterations came first.
    IterationLimit,
}

/// The outcome of [`PolicyIteration::run`].
#[derive(Clone, Debug, PartialEq)]
pub struct Run {
    last: Step,
    reason: StopReason,
}

impl Run {
    /// Why it stopped.
    pub fn stop_reason(&self) -> StopReason {
        self.reason
    }

    /// The number of steps taken.
    pub fn iterations(&self) -> usize {
        self.last.iteration() + 1
    }

    /// The final gain: the last one evaluated after convergence, and otherwise its improvement.
    pub fn gain(&self) -> &Array2<f64> {
        self.evaluation().map_or(self.last.next_gain(), Evaluation::gain)
    }

    /// The evaluation of [`gain`](Self::gain), or `None` if that gain was not itself evaluated.
    pub fn evaluation(&self) -> Option<&Evaluation> {
        (self.reason == StopReason::Converged).then(|| self.last.evaluation())
    }

    /// The last step.
    pub fn last_step(&self) -> &Step {
        &self.last
    }
}

impl<E: PolicyEvaluator, I: PolicyImprover, J: ErrorInjector> PolicyIteration<E, I, J> {
    /// Takes [`steps`](Self::steps) until one changes the gain and the value by at most `tolerance`,
    /// or `max_iterations` have been taken.
    ///
    /// Changes are relative, in the units that give the value and G_uu unit diagonals. So the
    /// tolerance does not depend on your units.
    ///
    /// # Errors
    /// The error of a step. `tolerance` must not be negative, and `max_iterations` not zero.
    ///
    /// ```
    /// use lqr_pi::{Cost, ExactEvaluator, LinearSystem, PolicyIteration, StopReason, ndarray::array};
    ///
    /// let one = array![[1.0]];
    /// let exact = ExactEvaluator::new(&LinearSystem::new(&one, &one)?, &Cost::new(&one, &one)?)?;
    /// let run = PolicyIteration::new(exact).run(&one, 1e-12, 50)?;
    /// assert_eq!(run.stop_reason(), StopReason::Converged);
    /// # Ok::<(), lqr_pi::Error>(())
    /// ```
    pub fn run(self, first_gain: &ArrayRef2<f64>, tolerance: f64, max_iterations: usize) -> Result<Run> {
        check::non_negative("tolerance", tolerance)?;
        check::count("max_iterations", max_iterations, usize::MAX)?;
        let mut steps = self.steps(first_gain);
        let mut next = || steps.next().expect("steps end only after an error");
        let mut last = next()?;
        // A state whose value falls to zero is measured against the rounding of where it began.
        let floor = last.evaluation().value().diag().mapped(|x| f64::EPSILON * x.abs());
        for _ in 1..max_iterations {
            let previous = std::mem::replace(&mut last, next()?);
            if has_settled(&previous, &last, &floor, tolerance) {
                return Ok(Run { last, reason: StopReason::Converged });
            }
        }
        Ok(Run { last, reason: StopReason::IterationLimit })
    }
}

fn has_settled(previous: &Step, step: &Step, floor: &Array1<f64>, tolerance: f64) -> bool {
    let (now, n) = (step.evaluation(), floor.len());
    let state = |j: usize| now.value()[(j, j)].abs().max(floor[j]).sqrt();
    let input = |i: usize| now.g()[(n + i, n + i)].abs().sqrt();
    let value_change = now.value() - previous.evaluation().value();
    let gain_change = step.next_gain() - now.gain();
    value_change.indexed_iter().all(|((i, j), change)| change.abs() <= tolerance * state(i) * state(j))
        && gain_change.indexed_iter().all(|((i, j), change)| change.abs() * input(i) <= tolerance * state(j))
}
