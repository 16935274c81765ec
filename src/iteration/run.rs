//! Running until the steps settle.

use std::fmt;

use ndarray::{Array1, Array2, ArrayRef2, s};

use super::{ErrorInjector, Evaluation, PolicyEvaluator, PolicyImprover, PolicyIteration, Step, greedy_gain};
use crate::error::Result;
use crate::linalg::arrays::Mapped;
use crate::linalg::check;
use crate::linalg::dense::largest;
use crate::linalg::symmetric::congruence;
use crate::model::along;

/// Why [`PolicyIteration::run`] stopped. A failure is an error instead.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StopReason {
    /// The gain and the value both changed by no more than the tolerance. **That is no claim that the gain is good**: short
    /// steps settle anywhere. [`Run::standing`] says where this run has settled.
    Converged,
    /// The cap on iterations came first.
    IterationLimit,
}

/// A gain counts as greedy if a full greedy step would change it by at most this fraction.
const NEARLY_GREEDY: f64 = 1e-2;
/// A value counts as that of its gain if one more step of cost would change it by at most this fraction. After T sweeps it
/// must also be this fraction of 1/T, since even a value that grows without bound changes by only 1/T.
const SUMMED: [f64; 2] = [1e-3, 0.05];

/// Where a run has ended, as far as its own last evaluation can tell. None of it holds against an error of that evaluation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Standing {
    /// The value is that of a stabilizing gain, and a full greedy step would change that gain by at most 1%.
    Optimal,
    /// A greedy step would still change it by more. The improver's steps are short, or they were too few.
    NotGreedy,
    /// The value is indefinite, or is still growing. The gain may not stabilize, or the sweeps are too few.
    ValueUnsettled,
}

/// The outcome of [`PolicyIteration::run`]. `Display` says why it stopped, and where.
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

    /// Whether the last gain that it evaluated is optimal, by that evaluation. Read this before you trust a `Converged`.
    pub fn standing(&self) -> Standing {
        let seen = self.last.evaluation();
        let (value, n) = (seen.value(), seen.value().nrows());
        let allowed = SUMMED[0].min(seen.sweeps.map_or(1.0, |sweeps| SUMMED[1] / sweeps as f64));
        let growth = along(seen.g(), seen.gain());
        let floor = f64::EPSILON * largest(value);
        let is_summed = (0..n).all(|j| growth[(j, j)].abs() <= allowed * value[(j, j)] + floor);
        if !is_summed
            || check::semidefinite("the value", &(value + Array2::from_diag(&(&value.diag() * allowed))), n)
                .is_err()
        {
            return Standing::ValueUnsettled;
        }
        // The effort of a gain for each state, in the units of that state's value.
        let effort = |gain: &Array2<f64>| {
            let form = congruence(&seen.g().slice(s![n.., n..]), gain);
            (0..n).map(|j| form[(j, j)].abs() / value[(j, j)].max(floor).max(f64::MIN_POSITIVE)).sum::<f64>()
        };
        match greedy_gain(seen.g(), n) {
            Ok(greedy)
                if effort(&(&greedy - seen.gain()))
                    <= NEARLY_GREEDY.powi(2) * effort(&greedy) + f64::EPSILON =>
            {
                Standing::Optimal
            }
            _ => Standing::NotGreedy,
        }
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

impl fmt::Display for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let stop = if self.reason == StopReason::Converged { "settled" } else { "was cut off" };
        let place = match self.standing() {
            Standing::Optimal => "at a gain that is optimal by its own evaluation",
            Standing::NotGreedy => "short of the optimum: a greedy step would still change the gain",
            Standing::ValueUnsettled => {
                "at a value that is indefinite or still growing: the gain may not stabilize"
            }
        };
        write!(f, "the run {stop} after {} steps, {place}", self.iterations())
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
    /// use lqr_pi::{Cost, ExactEvaluator, LinearSystem, PolicyIteration, StopReason, Standing, ndarray::array};
    ///
    /// let one = array![[1.0]];
    /// let exact = ExactEvaluator::new(&LinearSystem::new(&one, &one)?, &Cost::new(&one, &one)?)?;
    /// let run = PolicyIteration::new(exact).run(&one, 1e-12, 50)?;
    /// assert_eq!((run.stop_reason(), run.standing()), (StopReason::Converged, Standing::Optimal));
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
